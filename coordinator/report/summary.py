"""A result in plain words."""

from typing import Any

from coordinator.report.base import Report
from coordinator.report.display import is_baseline
from protocol.result import Estimate, Result
from protocol.wording import listing

_MOST_FINDINGS = 6


def headline(report: Report[Any]) -> str:
    where = "; ".join(report.job.get("where") or ())
    return " | ".join(filter(None, [report.result.method, *report.headline(), where and f"where {where}"]))


def basis(result: Result) -> str:
    used = [site for site in result.sites if site.status == "used"]
    rows = sum(site.n or 0 for site in used)
    some, every = (sum(len(site.members or [site]) for site in sites) for sites in (used, result.sites))
    count = f"{some}" if some == every else f"{some} of {every}"
    if not rows:
        return f"This rests on {count if used else 'published'} studies."
    return f"This rests on {rows:,} rows at {count} site{'s' * (every > 1)}."


def findings(report: Report[Any]) -> list[str]:
    """A sentence for each clear effect, and one for the rest."""
    if own := report.sentences():
        return own
    estimates = report.result.estimates
    rows = [row for row in estimates if not is_baseline(row.term)] or estimates
    splines = list(dict.fromkeys(filter(None, map(report.spline_of, rows))))
    rows = [row for row in rows if not report.spline_of(row)]
    if len(rows) == 1 and rows[0].estimate is not None and not splines:
        return [_finding(rows[0], report)]
    tested = [row for row in rows if row.lower is not None and row.upper is not None]
    clear = [row for row in tested if _excludes_zero(row)]
    sentences = [_finding(row, report) for row in clear[:_MOST_FINDINGS]]
    if splines:
        sentences.append(
            f"The coefficients of {listing(splines)} describe a curve together, and not one by one."
        )
    groups = {
        "The interval also excludes no effect for {}.": clear[_MOST_FINDINGS:],
        "The data leave the direction open for {}.": [row for row in tested if not _excludes_zero(row)],
        "The model keeps {}, with no interval.": [row for row in rows if row.estimate and row.lower is None],
        "The model leaves out {}.": [row for row in rows if row.estimate == 0 and row.lower is None],
        "There is no estimate for {}.": [row for row in rows if row.estimate is None],
    }
    return sentences + [
        form.format(listing((row.term for row in found), 8)) for form, found in groups.items() if found
    ]


def _excludes_zero(row: Estimate) -> bool:
    return (row.lower or 0) > 0 or (row.upper or 0) < 0


def _finding(row: Estimate, report: Report[Any]) -> str:
    display = report.display
    ends = f"{display.number(row.lower)} to {display.number(row.upper)}"
    figures = "" if row.lower is None else f" ({display.level} interval {ends}{report.qualification(row)})"
    return f"{report.finding(row, figures)}."
