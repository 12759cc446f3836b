"""Describe the sites that have secure sums, one column at a time.

For each column such a site answers alone if it is large and then loses no row, and otherwise joins the group.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from coordinator.plan import Sites, Steps
from coordinator.secure import Reply
from protocol.failures import Failure
from protocol.methods.describe import (
    MOST_GROUPS,
    MOST_LEVELS,
    ColumnFacts,
    ColumnSummaries,
    ColumnSummary,
    Counts,
    DescribeOneColumn,
    Numbers,
)
from protocol.methods.design import Cell, DesignFacts
from protocol.spelling import column_key, level_key

MOST_COLUMNS_IN_TOTALS = 50
"""Each takes some rounds, and is one more total that later ones must stay clear of."""


@dataclass(frozen=True)
class Asked:
    """The answers about one column."""

    task: DescribeOneColumn
    replies: Mapping[str, Reply]
    """By site, or by the group's name."""
    members: list[str]

    @property
    def facts(self) -> dict[str, DesignFacts]:
        return {name: reply.facts for name, reply in self.replies.items() if isinstance(reply, ColumnFacts)}

    @property
    def rows(self) -> int:
        return sum(facts.rows + facts.dropped for facts in self.facts.values())


@dataclass(frozen=True)
class Protected:
    wholes: Mapping[str, ColumnSummaries]
    """For each site that has a line in the result, its rows and groups, with no column."""
    columns: Mapping[str, Mapping[str, ColumnSummaries]]
    """By the column's key, then by site: a reply that holds this column alone."""
    members: Mapping[str, Sequence[str]]
    """Of the group, by the column's key."""


def describe_protected(
    names: Collection[str], columns: Sequence[str], by: str | None, categorical: Collection[str], sites: Sites
) -> Steps[Protected]:
    def ask(column: str, is_category: bool, by: str | None) -> Steps[Asked]:
        task = DescribeOneColumn.of(column, is_category, by, sites.selection)
        return Asked(task, *(yield from sites.ask_aside([n for n in names if n in sites.active], task)))

    grouping, ungrouped = (yield from ask(by, True, None)) if by else None, None
    if grouping and (ungrouped := _why_ungrouped(grouping)):
        grouping = by = None
    asked = {}
    for name in columns:
        key = column_key(name)
        is_grouping = by is not None and key == column_key(by)
        asked[key] = grouping if grouping and is_grouping else (yield from ask(name, key in categorical, by))
    census = grouping or max(asked.values(), key=lambda own: own.rows, default=None)
    if census is None:
        return Protected({}, {}, {})
    _report(census, list(asked.values()), sites)
    wholes = {name: _whole(facts, bool(grouping), ungrouped) for name, facts in census.facts.items()}
    return Protected(
        wholes,
        {
            key: {site: _reply(own.task, reply, wholes.get(site)) for site, reply in own.replies.items()}
            for key, own in asked.items()
        },
        {key: own.members for key, own in asked.items()},
    )


def _why_ungrouped(grouping: Asked) -> Failure | None:
    if any(len(facts.terms[0]) > MOST_GROUPS for facts in grouping.facts.values()):
        return Failure(code="too_many_levels", columns=(grouping.task.column.column,))
    failures = (reply for reply in grouping.replies.values() if isinstance(reply, Failure))
    return None if grouping.facts else next(failures, None)


def _report(census: Asked, asked: Sequence[Asked], sites: Sites) -> None:
    """The sites as they answered for the column that had the most rows, or for the groups."""
    if census.members:
        sites.unite(census.members)
    helped = {name for own in asked for name in (*own.facts, *own.members)}
    for name, reply in census.replies.items():
        if isinstance(reply, Failure) and name not in helped:
            if reply.status:
                sites.leave_out(name, reply)
            else:
                sites.exclude(name, reply.code, reply.sentence)


def _whole(facts: DesignFacts, is_grouping: bool, ungrouped: Failure | None) -> ColumnSummaries:
    if not is_grouping:
        return ColumnSummaries(
            rows=facts.rows + facts.dropped,
            suppression=facts.suppression,
            ungrouped=ungrouped,
            flow=facts.flow,
        )
    (labels,), (cells,) = facts.levels.values(), facts.terms
    groups = {_label(cell.levels[0], labels): cell.rows for cell in cells}
    return ColumnSummaries(
        rows=facts.rows, dropped=facts.dropped, suppression=facts.suppression, groups=groups, flow=facts.flow
    )


def _label(key: str, labels: Sequence[str]) -> str:
    return next((label for label in labels if level_key(label) == key), key)


def _reply(task: DescribeOneColumn, reply: Reply, whole: ColumnSummaries | None) -> ColumnSummaries:
    """As a site without secure sums would have sent it."""
    name = task.column.column
    if isinstance(reply, ColumnFacts) and _is_too_wide(task, reply.facts):
        reply = Failure(code="too_many_levels", columns=(name,))
    if not isinstance(reply, ColumnFacts):
        assert isinstance(reply, Failure)
        return ColumnSummaries(columns=(ColumnSummary(name=name, failure=reply),))
    facts = reply.facts
    suppressed = facts.suppression.rows if facts.suppression else 0
    missing = max(facts.dropped - (whole.dropped if whole else 0), 0)
    column = ColumnSummary.model_validate(
        {"name": name, "missing": missing, "suppressed": suppressed, **_figures(task, reply)}
    )
    return ColumnSummaries(rows=facts.rows + facts.dropped + suppressed, columns=(column,))


def _is_too_wide(task: DescribeOneColumn, facts: DesignFacts) -> bool:
    groups = {cell.levels[-1] for cell in facts.terms[0]} if task.by else ()
    levels = {cell.levels[0] for cell in facts.terms[0]} if task.column.name in facts.levels else ()
    return len(groups) > MOST_GROUPS or len(levels) > MOST_LEVELS


def _figures(task: DescribeOneColumn, reply: ColumnFacts) -> dict[str, object]:
    facts, name = reply.facts, task.column.name
    (cells,) = facts.terms
    groups = [cell.levels[-1] if task.by else None for cell in cells]
    if name in facts.levels:
        tables: dict[str | None, dict[str, int]] = {}
        for group, cell in zip(groups, cells, strict=True):
            tables.setdefault(group, {})[_label(cell.levels[0], facts.levels[name])] = cell.rows
        return {"counts": [Counts(group=group, rows=rows) for group, rows in tables.items()]}
    if all(map(_is_flag, cells)):
        labels = ("no", "yes") if name in facts.yes_no else ("0", "1")
        counts = [
            Counts(group=group, rows=_sides(cell, labels)) for group, cell in zip(groups, cells, strict=True)
        ]
        return {"counts": counts, "is_flag": name not in facts.yes_no}
    numbers = [
        Numbers(group=group, rows=cell.rows, mean=cell.mean, squares=cell.squares, blocks=blocks)
        for group, cell, blocks in zip(groups, cells, reply.blocks, strict=True)
    ]
    return {"grid": reply.grid, "numbers": numbers}


def _is_flag(cell: Cell) -> bool:
    ones = cell.rows * cell.mean
    is_whole = abs(ones - round(ones)) < 1e-6 and 0 <= round(ones) <= cell.rows
    return is_whole and math.isclose(cell.squares, ones * (1 - cell.mean), rel_tol=1e-9, abs_tol=1e-12)


def _sides(cell: Cell, labels: tuple[str, str]) -> dict[str, int]:
    ones = round(cell.rows * cell.mean)
    return {label: rows for label, rows in zip(labels, (cell.rows - ones, ones), strict=True) if rows}
