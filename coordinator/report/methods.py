"""The methods paragraph: what every job on rows has in common, around the method's own sentences."""

from collections.abc import Iterator
from typing import Any

from coordinator.details import SamplingDetails
from coordinator.report import summary
from coordinator.report.base import Report
from coordinator.report.display import all_of, counted
from coordinator.report.hazards import hazard_methods
from coordinator.report.setting import coding_sentences
from protocol.wording import listing


def methods_paragraphs(report: Report[Any]) -> list[str]:
    """The data and their coding, the analysis, and the software."""
    parts = (_data(report), [*report.methods(), *_assumption(report)], _software(report))
    return list(filter(None, map(" ".join, parts)))


def model_sentences(report: Report[Any], where: str, cox: str) -> Iterator[str]:
    """`where` says on which rows the model was fitted, and `cox` what that makes of a baseline hazard."""
    formula = report.job["formula"]
    yield f"We fitted a {report.model_name()}, {formula}, {where}."
    if report.job.get("family") == "cox":
        strata = ", and also by the formula's strata" * ("strata(" in formula.replace(" ", ""))
        yield f"{cox}{strata}. Tied event times were handled by Efron's method."
        yield from hazard_methods(report.details)


def variance_sentences(report: Report[Any], variance: str | None, whose: str) -> Iterator[str]:
    sampling: SamplingDetails | None = getattr(report.details, "sampling", None)
    if sampling and sampling.weights:
        yield f"Rows were weighted by the sampling weights in {sampling.weights}."
    if sampling and sampling.cluster:
        clusters = counted(sampling.clusters or 0, "cluster")
        yield f"{whose} are cluster-robust (sandwich), over {clusters} of {sampling.cluster} within sites."
    elif variance == "robust":
        kind = "Lin–Wei sandwich" if report.job.get("family") == "cox" else "sandwich"
        yield f"{whose} are robust ({kind}), and take the rows as independent."
    elif variance:
        yield f"{whose} are model-based, and take the rows as independent."
    if any(warning.code == "sandwich_withheld" for warning in report.result.warnings):
        yield "Some sites' disclosure rules withheld the sandwich, as the warning says."


def _data(report: Report[Any]) -> Iterator[str]:
    job, used = report.job, report.used_sites
    dataset = f", from the dataset {job['dataset']}" if job.get("dataset") and used else ""
    yield f"The analysis used {summary.size(report, dataset)}."
    if not used:
        yield from _contrasts(report)
        return
    if lost := [site.name for site in report.result.sites if site.status != "used"]:
        yield f"It left out {listing(lost, 8)}, as the table of sites explains."
    if where := job.get("where"):
        yield f"Rows were eligible if {all_of(where)}."
    if derived := job.get("derive"):
        yield f"Derived variables were {'; '.join(f'{name} = {text}' for name, text in derived.items())}."
    yield from _coding(report)
    yield from _contrasts(report)
    yield from _missing(report)
    yield "No row left a site: each sent only summaries."
    if members := [name for site in used for name in site.members or ()]:
        yield f"Of the sites, {len(members)} sent theirs only as a secure sum, and are reported as one."
    if suppressed := sum(site.suppressed or 0 for site in used):
        yield (
            f"The sites' disclosure control left out about {counted(suppressed, 'row')} that a summary could "
            "have singled out."
        )


def _missing(report: Report[Any]) -> Iterator[str]:
    counts = [site.dropped for site in report.used_sites if site.dropped is not None]
    is_rounded = any(site.suppressed for site in report.used_sites)
    dropped = "about " * is_rounded + counted(sum(counts), "row")
    if imputed := report.details.imputation:
        yield (
            f"Missing covariates in {counted(sum(imputed.rows.values()), 'row')} were imputed "
            f"{imputed.imputations} times within each site, by chained equations that included the outcome, "
            "on the assumption that they are missing at random. The variance follows Rubin's rules."
        )
        if sum(counts):
            yield f"That still left out {dropped} with a missing value."
    elif sum(counts):
        yield f"Only complete cases were used, which left out {dropped} with a missing value."
    elif counts and report.design:
        yield "Only complete cases could be used, and no site reported an incomplete one."


def _coding(report: Report[Any]) -> Iterator[str]:
    if not (design := report.design):
        return
    yield from coding_sentences(design)
    coded = [c for c in design.levels if any(f"{c}[T." in t or f"C({c})[T." in t for t in design.terms)]
    if coded and report.is_regression:
        references = listing((f"{design.levels[column][0]!r} for {column}" for column in coded), 40)
        yield f"The reference level{'s are' if len(coded) > 1 else ' is'} {references}."


def _contrasts(report: Report[Any]) -> Iterator[str]:
    for name, weights in (report.job.get("contrasts") or {}).items():
        total = " + ".join(f"{weight:g} × {term}" for term, weight in weights.items()).replace("+ -", "− ")
        yield f"The contrast {name!r} is {total}."


def _assumption(report: Report[Any]) -> list[str]:
    return [f"The method assumes that {assumption}."] if (assumption := report.assumption()) else []


def _software(report: Report[Any]) -> Iterator[str]:
    made = report.result.provenance
    rounds = f", in {counted(made.rounds, 'round')} of messages" * bool(made.rounds)
    yield (
        f"It was computed with fedinfer {made.version} (method {report.result.method}, seed "
        f"{made.seed}){rounds}."
    )
    if citation := report.citation():
        yield f"Source of the method: {citation}"
