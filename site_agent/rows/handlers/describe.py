"""The site's half of `describe`."""

import math
from collections import Counter
from typing import Any

from compute.describe.grid import grid_for
from protocol.failures import Failure
from protocol.methods.describe import (
    MOST_COLUMNS,
    MOST_GROUPS,
    MOST_LEVELS,
    ColumnFacts,
    ColumnSummaries,
    ColumnSummary,
    Counts,
    DescribeColumns,
    DescribeOneColumn,
    Numbers,
)
from protocol.methods.design import DescribeDesign
from protocol.spelling import column_key, level_key
from site_agent.guards.blurring.column_release import released_counts, released_numbers
from site_agent.guards.faults import SiteFault
from site_agent.guards.policy import Policy
from site_agent.rows.access import Rows
from site_agent.rows.column_access import Cleared, ColumnAccess
from site_agent.rows.handlers.design import describe_design, spelled_levels
from site_agent.rows.totals.column_totals import Shape

_FLAG = ("0", "1")


def deferred_columns(task: DescribeColumns, rows: Rows) -> ColumnSummaries:
    """The answer of a site with secure sums, for which no row is read."""
    return ColumnSummaries(deferred=_asked(task, rows)[:MOST_COLUMNS])


def describe_columns(task: DescribeColumns, rows: Rows) -> ColumnSummaries:
    names, selection = _asked(task, rows), task.selection
    if rows.count() < (rows.policy.min_rows if rows.policy else 1):
        raise SiteFault("min_rows")
    access, grouping, ungrouped = rows.single_columns(selection), None, None
    cohort = access.cohort()
    if task.by is not None:
        try:
            grouping = access.grouping(task.by, MOST_GROUPS)
        except SiteFault as fault:
            ungrouped = _of_one_column(fault)
    whole = grouping or cohort
    return ColumnSummaries(
        rows=whole.profile.rows if whole else rows.count(),
        flow=rows.flow(cohort.profile.model) if cohort else (),
        dropped=grouping.incomplete if grouping else 0,
        suppression=whole.clearance.suppression if whole else None,
        groups=_sizes(grouping) if grouping else {},
        ungrouped=ungrouped,
        columns=tuple(_attempted(name, task, access, grouping, rows.policy) for name in names[:MOST_COLUMNS]),
        truncated=len(names) > MOST_COLUMNS,
    )


def describe_one_column(task: DescribeOneColumn, rows: Rows) -> ColumnFacts:
    shape = Shape(task, describe_design(DescribeDesign(model=task.model), rows))
    if shape.grid is None:
        return ColumnFacts(facts=shape.facts)
    return shape.released(
        shape.tallies(rows, rows.guard.usable(task.model)), rows.policy, rows.guard.secret()
    )


def _asked(task: DescribeColumns, rows: Rows) -> tuple[str, ...]:
    known = [name for name in rows.column_names if column_key(name) not in task.selection.derived]
    known += [factor.column for factor in task.derived]
    return task.columns or tuple(name for name in known if task.by is None or not _same(name, task.by))


def _attempted(
    name: str, task: DescribeColumns, access: ColumnAccess, grouping: Cleared | None, policy: Policy | None
) -> ColumnSummary:
    try:
        if grouping and _same(name, grouping.factor.column):
            column = grouping
        else:
            is_category = any(_same(name, other) for other in task.categorical)
            column = access.column(name, is_category, grouping.factor if grouping else None)
        suppression = column.clearance.suppression
        hidden = policy.min_cell if policy and not column.is_summed else 0
        return ColumnSummary(
            name=name,
            missing=max(column.incomplete - (grouping.incomplete if grouping else 0), 0),
            suppressed=hidden + (suppression.rows if suppression else 0),
            **(_commonest(column, hidden) if hidden else _figures(column, access, policy)),
        )
    except SiteFault as fault:
        failure = _of_one_column(fault)
        # Of a column with too few values, the policy alone tells how many rows must lack one.
        is_sparse = failure.code == "min_rows" and failure.columns
        whole = grouping.profile.rows if grouping else access.count()
        sparse = max(whole - policy.min_rows + 1, 0) if policy and is_sparse else 0
        empty = failure.code in ("empty_column", "no_rows")
        return ColumnSummary(name=name, failure=failure, missing=whole if empty else sparse)


def _figures(column: Cleared, access: ColumnAccess, policy: Policy | None) -> dict[str, Any]:
    profile, factor = column.profile, column.factor
    groups = sorted(profile.levels[column.by]) if column.by else []
    parts: list[str | None] = [*groups] or [None]
    if factor in profile.levels:
        labels = spelled_levels(profile, factor)
        if len(labels) > min(MOST_LEVELS, max(profile.rows / 2, 10)):
            raise SiteFault("too_many_levels", factor.column)
        counts = access.count_levels(profile.model, column.usable, groups, list(map(level_key, labels)))
        return {"counts": released_counts(counts, parts, labels)}
    tally = profile.numbers[factor]
    if tally.low in (0, 1) and tally.high in (0, 1) and _is_flag(tally.rows, tally.mean, tally.squares):
        counts = access.count_levels(profile.model, column.usable, groups, _FLAG)
        return {"counts": released_counts(counts, parts, _FLAG), "is_flag": True}
    grid = grid_for(tally.mean, math.sqrt(tally.squares / tally.rows))
    return {
        "grid": grid,
        "numbers": released_numbers(
            access.count_numbers(profile.model, column.usable, groups, grid), parts, policy, access.secret()
        ),
    }


def _commonest(column: Cleared, hidden: int) -> dict[str, Any]:
    """As if the other rows had been left out, with enough of these to make `hidden`."""
    profile, factor = column.profile, column.factor
    if (rows := profile.rows - hidden) < hidden:
        raise SiteFault("min_cell", factor.column)
    if factor in profile.levels:
        ((key, _),) = profile.levels[factor].most_common(1)
        label = next(label for label in spelled_levels(profile, factor) if level_key(label) == key)
        return {"counts": (Counts(rows={label: rows}),)}
    ((value, _),) = (profile.numbers[factor].counts or Counter()).most_common(1)
    if value in (0, 1):
        return {"counts": (Counts(rows={_FLAG[int(value)]: rows}),), "is_flag": True}
    return {"grid": grid_for(value, 0), "numbers": (Numbers(rows=rows, mean=value, squares=0),)}


def _is_flag(rows: int, mean: float, squares: float) -> bool:
    """Values between 0 and 1 have the largest variance that their mean allows only at those two ends."""
    return math.isclose(squares, rows * mean * (1 - mean), rel_tol=1e-9)


def _sizes(grouping: Cleared) -> dict[str, int]:
    counts = grouping.profile.levels[grouping.factor]
    return {label: counts[level_key(label)] for label in spelled_levels(grouping.profile, grouping.factor)}


def _of_one_column(fault: SiteFault) -> Failure:
    """A fault of the site as a whole, such as changed data, ends the task."""
    if fault.failure.status == "failed":
        raise fault
    return fault.failure


def _same(first: str, second: str) -> bool:
    return column_key(first) == column_key(second)
