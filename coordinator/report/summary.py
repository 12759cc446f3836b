"""A result in plain words. Which terms it quotes never depends on their estimates."""

from collections.abc import Iterator
from typing import Any

from coordinator.report.base import Report
from coordinator.report.display import counted
from coordinator.report.tables import p_phrase
from protocol.formula.naming import factors_of, is_about, without_level
from protocol.result import Estimate, Result
from protocol.wording import listing

_MOST_FINDINGS = 6
_MOST_EXPOSED = 20


def title(report: Report[Any]) -> str:
    return str(report.job.get("title") or report.title())


def headline(report: Report[Any]) -> str:
    where = "; ".join(report.job.get("where") or ())
    return " | ".join(filter(None, [report.result.method, *report.headline(), where and f"where {where}"]))


def site_counts(result: Result) -> tuple[int, int]:
    """Those that were used, and those that were asked."""
    used = [site for site in result.sites if site.status == "used"]
    return sum(len(s.members or [s]) for s in used), sum(len(s.members or [s]) for s in result.sites)


def size(report: Report[Any], source: str = "") -> str:
    """Such as `19,435 rows with 4,370 events at 36 sites`. `source` says where those rows are from."""
    some, every = site_counts(report.result)
    if not (rows := sum(site.n or 0 for site in report.used_sites)):
        given = some or len(report.job.get("studies") or report.job.get("externals") or ())
        return counted(given, "published study") if given else "published studies"
    sites = counted(some, "site") if some == every else f"{some} of {counted(every, 'site')}"
    published = sum(not study.get("site") for study in report.job.get("externals") or ())
    more = f", and {counted(published, 'published study')}" * bool(published)
    return f"{counted(rows, 'row')}{with_events(report)} at {sites}{source}{more}"


def with_events(report: Report[Any]) -> str:
    if not (events := report.events()):
        return ""
    text = counted(sum(events.values()), "event")
    if report.details.imputation:
        return f" (with {text} in the complete ones)"
    is_whole = len(events) == len(report.used_sites)
    return f" with {text}" if is_whole else f" (with {text} in those of {listing(events, 3)})"


def basis(report: Report[Any]) -> str:
    return f"This rests on {size(report)}."


def findings(report: Report[Any]) -> list[str]:
    """The exposure, whatever it shows. Without one, the model's first terms."""
    if own := report.sentences():
        return own
    exposed = report.exposed()
    chosen, most = (exposed, _MOST_EXPOSED) if exposed else (report.ordered_terms(), _MOST_FINDINGS)
    splines = list(dict.fromkeys(filter(None, map(report.spline_of, chosen))))
    rows = [row for row in chosen if not report.spline_of(row)]
    left_out = [row for row in rows if row.estimate == 0 and row.lower is None]
    stated = [row for row in rows if row.estimate is not None and (row.estimate or row.lower is not None)]
    sentences = [_finding(row, report) for row in stated[:most]]
    sentences += caveats(stated[:most], report)
    if splines:
        sentences.append(f"The coefficients of {listing(splines)} describe a curve, and not one effect each.")
    groups = {
        "The table also has {}.": stated[most:],
        "The model leaves out {}.": left_out,
        "There is no estimate for {}.": [row for row in rows if row.estimate is None],
    }
    sentences += [
        form.format(listing((report.label(row.term) for row in found), 8))
        for form, found in groups.items()
        if found
    ]
    return [*sentences, *report.further_findings()]


def caveats(rows: list[Estimate], report: Report[Any]) -> Iterator[str]:
    """Where a quoted figure is not the whole effect of its variable."""
    if not (design := report.design):
        return
    variables = {term: set(map(without_level, factors_of(term))) for term in design.terms}
    quoted = [row.term for row in rows if row.term in variables]
    partners = {
        name
        for term in quoted
        for product in variables.values()
        if variables[term] < product
        for name in product - variables[term]
    }
    if partners:
        yield (
            "With an interaction, a term's own figure is for patients in whom the other term is 0, or at its "
            "reference level."
        )
    for label, knots in design.knots.items():
        if label in partners and label.startswith(("ns(", "bs(")):
            yield f"For {label} that is its lowest knot, {knots[0]:.10g}."
    alone = dict.fromkeys(name for own in variables.values() if len(own) == 1 for name in own)
    names = (report.job.get("exposure") or quoted) if quoted else ()
    for shared in dict.fromkeys(tuple(term for term in alone if is_about(term, name)) for name in names):
        if len(shared) > 1:
            yield f"The terms {listing(shared, 8)} change together, so none is an effect by itself."


def _finding(row: Estimate, report: Report[Any]) -> str:
    test = "" if row.p_value is None else f"; {p_phrase(row.p_value)}"
    figures = (
        "" if row.lower is None else report.display_of(row).bracket(row, test + report.qualification(row))
    )
    return f"{report.finding(row, figures or ', with no interval')}."
