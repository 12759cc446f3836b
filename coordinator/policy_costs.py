"""Tell the analyst how many patients the sites' policies cost, and whether the outcome chose them."""

from collections.abc import Iterable, Mapping

from coordinator.plan import Sites
from protocol.methods.design import DesignFacts
from protocol.result import SiteReport
from protocol.wording import listing, quoted

_BY_OUTCOME = ("no_events", "too_few_events", "separation", "rare_outcome", "constant_outcome")
_REMEDIES = {
    "min_rows": "Some patients are too few at their site to be used, unless its operator lowers `min_rows`.",
    "max_row_share": (
        "Some patients have such extreme values that a summary would describe them (rule `max_row_share`). "
        "The log of a skewed column, or a smaller model, would keep them."
    ),
    "max_power_share": (
        "Some patients would dominate a power or a product of columns (rule `max_power_share`). A lower "
        "power, or a log, would keep them."
    ),
    "near_duplicates": (
        "Some patients were left out only so that subtracting an earlier analysis singles no one out (rule "
        "`near_duplicates`). An operator can clear that record with `fedinfer agent renew`."
    ),
}
"""For the rules by which a site that takes part leaves out some of its rows."""


def account_for_policies(sites: Sites, own_baselines: bool) -> None:
    """With `own_baselines`, a site that has no events adds exactly nothing, and leaving it out is no bias."""
    for name, report in sites.reports.items():
        lost = sites.suppressions[name].rows if name in sites.suppressions else 0
        if report.status == "refused":
            lost += report.n or (sites.failures[name].rows if name in sites.failures else 0) or 0
        sites.note(name, suppressed=lost or None)
    _warn_of_outcomes(sites, own_baselines)
    _warn_of_cost(sites)


def _warn_of_outcomes(sites: Sites, own_baselines: bool) -> None:
    def is_by_outcome(report: SiteReport) -> bool:
        if report.status == "refused" and (failure := sites.failures.get(report.name)):
            # An older agent names an outcome within a treatment arm as `outcome:treatment`.
            named = (part for column in failure.columns for part in (column, *column.split(":")))
            return failure.code in (
                "min_cell",
                "max_row_share",
                "max_power_share",
                "protected",
            ) and not sites.outcomes.isdisjoint(named)
        return report.code in _BY_OUTCOME and not (own_baselines and report.code == "no_events")

    causes = []
    if lost := [name for name, report in sites.reports.items() if is_by_outcome(report)]:
        causes.append(
            f"{_sites(lost)} ({listing(map(repr, lost), 6)}) could not take part because of the outcomes "
            "there, such as too few events. The sites that remain are then not typical, so the estimates "
            "are biased, above all a baseline risk."
        )
    partial = {
        name: found.by_outcome
        for name, found in sites.suppressions.items()
        if found.by_outcome and name in sites.active
    }
    if partial:
        columns = sorted({column for named in partial.values() for column in named})
        causes.append(
            f"{_sites(partial)} left out a group in which too few patients have one of the outcomes, or a "
            f"patient with an extreme outcome. The estimates for {quoted(columns)} may be biased, most of "
            "all for rare levels."
        )
    if causes:
        remedy = "A commoner outcome, merged levels or a lower `min_cell` at the sites would avoid it."
        sites.warn("selected_on_outcome", " ".join([*causes, remedy]))


def _warn_of_cost(sites: Sites) -> None:
    reports = sites.reports.values()
    refusing = [report for report in reports if report.status == "refused"]
    if not refusing and not sites.suppressions:
        return
    lost = sum(report.suppressed or 0 for report in reports)
    total = lost + sum(report.n or 0 for report in reports if report.status != "refused")
    uncounted = [report.name for report in refusing if not report.suppressed]
    costs = [f"about {lost:,} of {total:,} patients with complete data ({lost / total:.1%})"] if lost else []
    costs += [f"all the patients of {_sites(uncounted)}, whose number is not known"] if uncounted else []
    advice = _advice_on_rows(sites)
    advice += ["The warning `sites_left_out` says why a site refused."] * bool(refusing)
    sites.warn(
        "patients_suppressed",
        " ".join([f"To protect privacy, the sites' policies left out {listing(costs)}.", *advice]),
    )


def _advice_on_rows(sites: Sites) -> list[str]:
    found = sites.suppressions.values()
    rules = {rule for own in found for rule in own.rules}
    columns = {column for own in found for column in (*own.columns, *own.by_outcome)}
    advice = []
    if rare := sorted(columns - sites.outcomes):
        advice.append(
            f"Some groups in {quoted(rare)} have too few patients at a site to be summarised. Dropping such "
            "a term, or merging its rare levels, would bring those patients back."
        )
    elif "min_cell" in rules:
        advice.append(
            "Some sites have too few events, or too few missing values, to report their number (rule "
            "`min_cell`). Only their operators can bring those patients back, by lowering `min_cell`."
        )
    return advice + [remedy for rule, remedy in _REMEDIES.items() if rule in rules]


def _sites(names: Iterable[str]) -> str:
    count = len(list(names))
    return f"{count} site{'s' * (count > 1)}"


def warn_of_scaled_errors(facts: Mapping[str, DesignFacts], sites: Sites) -> None:
    """For a plan that relies on the sites' sandwich variances."""
    if scaled := [name for name in sites.active if name in facts and facts[name].few_events]:
        sites.warn(
            "sandwich_withheld",
            f"At {quoted(scaled)}, some level has only one or two patients with one of the outcomes, and "
            "robust (sandwich) standard errors would describe those patients. Such a site gives model-based "
            "standard errors instead. For counts these allow for overdispersion, but not for a variance "
            "that differs between groups.",
        )
