"""`describe`: each site summarises its columns, in one round unless it has secure sums."""

import math
from collections.abc import Iterator, Mapping, Sequence

from compute.describe.comparison import student_reach, wilson_interval
from coordinator.design.levels import Levels, among, ordered_levels
from coordinator.design.miscoding.categories import category_faults
from coordinator.design.miscoding.design_facts import warn_of_coding
from coordinator.plan import Findings, Plan, Sites, Steps
from coordinator.plans.describe.columns import Column
from coordinator.plans.describe.details import ColumnDetails, DescribeDetails, Figures
from coordinator.plans.describe.doubts import coding_faults, warn_of_gaps
from coordinator.plans.describe.protected import MOST_COLUMNS_IN_TOTALS, Protected, describe_protected
from protocol.errors import DataError, SpecError
from protocol.failures import Failure
from protocol.methods.describe import (
    MOST_COLUMNS,
    ColumnSummaries,
    ColumnSummary,
    DescribeColumns,
    DescribeSpec,
)
from protocol.result import Estimate
from protocol.spelling import column_key, level_key
from protocol.wording import did_you_mean, listing, quoted

Replies = Mapping[str, ColumnSummaries]
Declared = Mapping[str, Sequence[str]]
"""The job's `levels`, by the column's key."""


def plan_describe(spec: DescribeSpec, sites: Sites) -> Plan:
    sites.require(1)
    task = DescribeColumns.of(spec)
    first = yield from sites.ask_all(task)
    declared = {column_key(name): labels for name, labels in spec.levels.items()}
    ordered = {key: order for key, own in task.selection.derived.items() if (order := own.node.level_order)}
    plain = {site: reply for site, reply in first.items() if reply.deferred is None}
    protected = yield from _ask_protected(first, spec.by, declared, sites)
    sites.require(1)
    replies = {**plain, **protected.wholes}
    _report_rows(replies, sites)
    columns = _columns(_names(first), plain, protected, declared, ordered)
    _require_known(spec, columns)
    groups = _groups(spec.by, replies, declared, sites) if spec.by else {}
    described = {column.name: column.details(groups) for column in columns}
    warn_of_coding([fault for column in columns for fault in coding_faults(column)], sites, len(columns))
    warn_of_gaps(described, sites)
    sizes = [(level_key(label), rows) for reply in replies.values() for label, rows in reply.groups.items()]
    details = DescribeDetails(
        by=spec.by,
        groups={label: sum(rows for own, rows in sizes if own == key) for key, label in groups.items()},
        columns=described,
    )
    estimates = [row for name, own in described.items() for row in _estimates(name, own, spec.alpha)]
    return Findings(estimates, details=details)


def _report_rows(replies: Replies, sites: Sites) -> None:
    for name, reply in replies.items():
        sites.note(name, n=reply.rows, dropped=reply.dropped)
        sites.note_flow(name, reply.flow, reply.suppression)
        if reply.suppression:
            sites.suppressions[name] = reply.suppression
    if wide := [name for name, reply in replies.items() if reply.truncated]:
        sites.warn(
            "columns_withheld",
            f"Only the first {MOST_COLUMNS} columns of {quoted(wide)} are described. Use `columns`.",
        )


def _names(replies: Replies) -> dict[str, str]:
    """Of all columns that some site gives, by key, as the first such site spells them."""
    names: dict[str, str] = {}
    for reply in replies.values():
        for name in reply.deferred or (own.name for own in reply.columns):
            names.setdefault(column_key(name), name)
    return names


def _ask_protected(first: Replies, by: str | None, declared: Declared, sites: Sites) -> Steps[Protected]:
    deferring = {site: reply for site, reply in first.items() if reply.deferred is not None}
    if not deferring:
        return Protected({}, {}, {})
    names = list(_names(deferring).values())
    if skipped := names[MOST_COLUMNS_IN_TOTALS:]:
        sites.warn(
            "columns_withheld",
            f"Sites with secure sums describe at most {MOST_COLUMNS_IN_TOTALS} columns in a job, and so not "
            f"{quoted(skipped)}. List those in `columns`.",
        )
    return (yield from describe_protected(deferring, names[:MOST_COLUMNS_IN_TOTALS], by, declared, sites))


def _columns(
    names: Mapping[str, str], plain: Replies, protected: Protected, declared: Declared, ordered: Declared
) -> list[Column]:
    by_key = {site: {column_key(own.name): own for own in reply.columns} for site, reply in plain.items()}

    def column(key: str, name: str) -> Column:
        lacking = ColumnSummary(name=name, failure=Failure(code="unknown_column"))
        # A site that has too many columns may have this one too.
        summaries = {
            s: own.get(key, lacking) for s, own in by_key.items() if key in own or not plain[s].truncated
        }
        later = protected.columns.get(key, {})
        if key not in protected.columns and len(protected.columns) < MOST_COLUMNS_IN_TOTALS:
            summaries |= dict.fromkeys(protected.wholes, lacking)
        summaries |= {site: reply.columns[0] for site, reply in later.items()}
        found = [label for own in summaries.values() for part in own.counts for label in part.rows]
        order = declared.get(key) or among(ordered.get(key, ()), found)
        return Column(name, {**plain, **later}, summaries, order, protected.members.get(key, ()))

    return [column(key, name) for key, name in names.items()]


def _require_known(spec: DescribeSpec, columns: Sequence[Column]) -> None:
    names = [column.name for column in columns] + ([spec.by] if spec.by else [])
    for name in spec.levels:
        if column_key(name) not in map(column_key, names):
            hint = did_you_mean(name, names)
            raise SpecError(f"`levels` names the column {name!r}, which is not described.{hint}")
    # Without `columns`, the names are the sites' own, and one site's slip must not end the job.
    for column in columns if spec.columns else ():
        failures = [own.failure for own in column.summaries.values()]
        if failures and all(failure and failure.code == "unknown_column" for failure in failures):
            near = [failure.suggestion for failure in failures if failure and failure.suggestion]
            raise DataError(f"No site has the column {column.name!r}.{did_you_mean(column.name, near)}")


def _groups(by: str, replies: Replies, declared: Declared, sites: Sites) -> Levels:
    labels = {site: list(reply.groups) for site, reply in replies.items() if reply.groups}
    causes: dict[str, list[str]] = {}
    for site, reply in replies.items():
        if reply.ungrouped:
            causes.setdefault(reply.ungrouped.sentence, []).append(site)
    explained = listing(f"{quoted(names)} ({cause})" for cause, names in causes.items())
    if not labels:
        raise DataError(f"No site can split its rows by {by!r}: {explained}. Choose another `by`.")
    if causes:
        sites.warn(
            "site_used_in_part", f"These sites are in the overall figures, but in no group: {explained}."
        )
    found = [label for own in labels.values() for label in own]
    order = declared.get(column_key(by)) or among(sites.selection.factor(by).node.level_order, found)
    warn_of_coding(category_faults(by, labels, order), sites)
    return ordered_levels({level_key(x): x for own in reversed(labels.values()) for x in own}, order)


def _estimates(name: str, column: ColumnDetails, alpha: float) -> Iterator[Estimate]:
    figures = column.overall
    if figures is None or not figures.n:
        yield Estimate(term=name)
    elif figures.counts is None:
        yield _mean(name, figures, alpha)
    elif column.kind == "binary":
        yield _share(name, figures.counts["1"], figures, alpha)
    else:
        yield from (_share(f"{name}[{x}]", count, figures, alpha) for x, count in figures.counts.items())


def _mean(term: str, figures: Figures, alpha: float) -> Estimate:
    if figures.mean is None or figures.sd is None:
        return Estimate(term=term, estimate=figures.mean)
    mean, se = figures.mean, figures.sd / math.sqrt(figures.n)
    reach = se * student_reach(figures.n, alpha)
    return Estimate(term=term, estimate=mean, se=se, lower=mean - reach, upper=mean + reach)


def _share(term: str, count: int, figures: Figures, alpha: float) -> Estimate:
    """Rows are often suppressed for their level, so the interval allows that all had this one, or none."""
    share, rows = count / figures.n, figures.n + figures.suppressed
    return Estimate(
        term=term,
        estimate=share,
        se=math.sqrt(share * (1 - share) / figures.n),
        lower=wilson_interval(count, rows, alpha)[0],
        upper=wilson_interval(count + figures.suppressed, rows, alpha)[1],
    )
