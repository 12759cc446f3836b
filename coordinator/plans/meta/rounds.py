"""`meta`: every site fits the same regression, or the job brings published estimates."""

from collections.abc import Mapping

from coordinator.design.agreement import AMPLE_PER_COEFFICIENT, Agreement
from coordinator.design.rounds import agree_design
from coordinator.details import EstimateAndError
from coordinator.hazards.rounds import with_hazards
from coordinator.imputation.rounds import ask_fits, prepare_imputation
from coordinator.inference.sampling import Support, corrected_fits, sampling_details
from coordinator.plan import Findings, Plan, Sites
from coordinator.plans.meta.findings import LEAST_SITES, BySite, combine
from coordinator.plans.rifl.site_checks import leave_out_small, trusted_fits
from coordinator.policy_costs import warn_of_scaled_errors
from protocol.errors import TooFewSitesError
from protocol.methods.fit import OUTCOMES, FitModel, ModelFit, default_variance
from protocol.methods.meta import MetaSpec
from protocol.wording import quoted

EFFECT = "effect"


def plan_meta(spec: MetaSpec, sites: Sites) -> Plan:
    if spec.family is None or spec.formula is None:
        return _combine_studies(spec, sites)
    agreement = yield from agree_design(
        spec.formula, OUTCOMES[spec.family], spec.levels, sites, LEAST_SITES, sampling=spec
    )
    names = agreement.design.names
    wanted = list(range(len(names))) if spec.terms is None else agreement.columns_named(spec.terms)
    imputation = yield from prepare_imputation(spec, agreement, sites)
    leave_out_small(agreement, sites)
    sites.require(LEAST_SITES)

    variance = spec.variance or default_variance(spec.family)
    task = FitModel(design=agreement.design, family=spec.family, tau=spec.tau or 0.5, variance=variance)
    fits = yield from ask_fits(dict.fromkeys(sites.active, task), imputation, sites)
    fits = trusted_fits(fits, agreement, wanted, wanted, sites)
    sites.require(LEAST_SITES)
    fits = corrected_fits(fits, agreement, sites)

    by_term = {names[column]: _estimates_of(column, fits) for column in wanted}
    _warn_of_gaps(by_term, sites)
    _warn_of_small_sites(agreement, sites)
    if variance == "robust":
        warn_of_scaled_errors(agreement.facts, sites)
    findings = combine(
        by_term,
        spec.alpha,
        design=agreement.describe(),
        variance=variance,
        **sampling_details(agreement, Support.of(agreement, fits)),
    )
    findings = yield from with_hazards(findings, spec, agreement, sites, fits)
    return imputation.noted(findings) if imputation else findings


def _combine_studies(spec: MetaSpec, sites: Sites) -> Findings:
    sites.require(LEAST_SITES)
    given = {study.name: EstimateAndError(estimate=study.estimate, se=study.se) for study in spec.studies}
    return combine({EFFECT: {name: given[name] for name in sites.active}}, spec.alpha)


def _estimates_of(column: int, fits: Mapping[str, ModelFit]) -> BySite:
    return {
        name: EstimateAndError(estimate=fit.coefficients[column], se=fit.covariance[column][column] ** 0.5)
        for name, fit in fits.items()
        if column not in fit.lost
    }


def _warn_of_gaps(by_term: Mapping[str, BySite], sites: Sites) -> None:
    if lacking := [term for term, own in by_term.items() if len(own) < LEAST_SITES]:
        cause = f"fewer than {LEAST_SITES} sites can estimate {quoted(lacking)}"
        if len(lacking) == len(by_term):
            raise TooFewSitesError(f"Too few sites: {cause}. {sites.explain(list(sites.reports))}".strip())
        sites.warn("term_not_estimable", f"Some terms have no interval: {cause}. `pooled` may estimate them.")
    if partial := sites.explain(sites.active):
        sites.warn(
            "site_used_in_part",
            f"{partial} Such a term is averaged over the other sites only. That biases it if it was lost "
            "for predicting the outcome perfectly (separation). Merge rare levels, or use `pooled` with "
            "`site_intercepts`.",
        )


def _warn_of_small_sites(agreement: Agreement, sites: Sites) -> None:
    ample = AMPLE_PER_COEFFICIENT * len(agreement.design.columns)
    if small := [name for name in sites.active if agreement.events(name) < ample]:
        sites.warn(
            "small_site",
            f"At {quoted(small)} there are fewer than {AMPLE_PER_COEFFICIENT} events (or rows) per "
            "coefficient, so their own estimates may be biased, and the average with them. Use fewer terms, "
            "or `pooled` with `site_intercepts`.",
        )
