"""Tell the analyst how many patients the sites' policies cost, and whether the outcome chose them."""

from collections.abc import Iterable, Mapping

from coordinator.plan import Sites
from protocol.methods.design import DesignFacts
from protocol.result import SiteReport
from protocol.wording import listing, quoted

_BY_OUTCOME = ("no_events", "too_few_events", "separation", "rare_outcome", "constant_outcome")
_RENEWAL = "The operators can renew their allowance, with `fedinfer agent renew`."
_SMALLER = "A model with fewer terms needs fewer rows."
_REMEDIES = {
    "min_rows": "A site with very few patients can join only if its operator lowers `min_rows`.",
    "max_parameter_share": _SMALLER,
    "max_row_share": "The log of a skewed column, or a smaller model, keeps rows that now stand out.",
    "max_power_share": "A lower power, or a log, keeps the most extreme rows.",
    "max_power": "Use a lower power.",
    "max_steepness": (
        "Check the published studies and offsets, and look for a term that predicts the outcome perfectly."
    ),
    "near_duplicates": (
        "Some rows only hide a difference from an earlier analysis, which an operator can forget with "
        "`fedinfer agent renew`."
    ),
    "max_transforms": _RENEWAL,
    "max_cutoffs": _RENEWAL,
    "min_cutoff_gap": "Use the very cut-offs of earlier jobs, or ones that lie further apart.",
    "narrow_condition": "Drop a condition that leaves out almost no one, and keep to one of `>` and `>=`.",
    "second_time_scale": "Write the times of entry and exit as the earlier job did.",
    "narrow_expression": "A condition on several columns must leave some rows on each side.",
    "term_not_in_total": "For protected sites, put a category or a spline in place of such a term.",
    "max_summaries": _RENEWAL,
    "max_curves": _RENEWAL,
    "max_row_sets": _RENEWAL,
    "protected": (
        "A protected site takes part in `pooled`, `describe`, `survival` and `validate`, together with other "
        "such sites."
    ),
    "min_peers": "More protected sites, which name each other as `peers`, could form a secure sum.",
    "not_in_total": "Protected sites need one row for each patient, and no `cluster` or `weights`.",
    "not_in_study": "Propose the job in a study, and wait until the operators have approved it.",
    "data_not_approved": "The operators can approve the study again, on the data as they are now.",
    "identifiers": "Take the identifier out of the formula.",
}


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
            f"{_sites(lost)} ({listing(map(repr, lost), 6)}) gave no rows because of their outcomes, such "
            "as too few events. The rest are not typical, so the estimates are biased, above all a "
            "baseline risk."
        )
    partial = {
        name: found.by_outcome
        for name, found in sites.suppressions.items()
        if found.by_outcome and name in sites.active
    }
    if partial:
        columns = sorted({column for named in partial.values() for column in named})
        causes.append(
            f"{_sites(partial)} left out a group with too few of one outcome, or a patient with an extreme "
            f"one. The estimates for {quoted(columns)} may be biased, most of all for rare levels."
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
    costs += [f"all patients of {_sites(uncounted)} that gave no count"] if uncounted else []
    rules = {rule for found in sites.suppressions.values() for rule in found.rules} | {
        report.code for report in refusing
    }
    columns = {
        column for found in sites.suppressions.values() for column in (*found.columns, *found.by_outcome)
    }
    columns.update(
        column
        for report in refusing
        if report.code == "min_cell"
        for column in sites.failures[report.name].columns
    )
    remedies = [remedy for rule, remedy in _REMEDIES.items() if rule in rules]
    if rare := sorted(columns - sites.outcomes):
        remedies.insert(
            0,
            f"Some sites have groups too small to summarise in {quoted(rare)}. Dropping such a term, or "
            "merging its rare levels, would bring those patients back.",
        )
    elif "min_cell" in rules:
        remedies.insert(
            0,
            "Some sites have a count too small to report, of events or of missing values. Only a lower "
            "`min_cell` there would bring those patients back.",
        )
    remedies = list(dict.fromkeys(remedies)) or ["Only the sites' operators can bring them back."]
    sites.warn("patients_suppressed", f"The sites' policies cost {listing(costs)}. {' '.join(remedies)}")


def _sites(names: Iterable[str]) -> str:
    count = len(list(names))
    return f"{count} site{'s' * (count > 1)}"


def warn_of_scaled_errors(facts: Mapping[str, DesignFacts], sites: Sites) -> None:
    """For a plan that relies on the sites' sandwich variances."""
    if scaled := [name for name in sites.active if name in facts and facts[name].few_events]:
        sites.warn(
            "sandwich_withheld",
            f"At {quoted(scaled)} some level has only one or two of an outcome, and a sandwich variance "
            "would describe those patients. Such a site gives its model's variance instead, scaled for "
            "counts. That allows for overdispersion, but not for a variance that differs between groups.",
        )
