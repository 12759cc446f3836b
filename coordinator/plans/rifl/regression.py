"""`rifl`: every site fits the same regression, and the fits vote (section 5.1)."""

from collections.abc import Collection
from functools import partial
from typing import Any

from compute.seeds import site_seed
from coordinator.design.agreement import Agreement
from coordinator.design.rounds import agree_design
from coordinator.hazards.rounds import with_hazards
from coordinator.imputation.rounds import Imputation, ask_fits, prepare_imputation
from coordinator.inference.sampling import Support, corrected_fits, sampling_details
from coordinator.plan import Plan, Sites, Steps
from coordinator.plans.rifl import site_checks
from coordinator.plans.rifl.details import RiflDetails
from coordinator.plans.rifl.joint import describe_joint
from coordinator.plans.rifl.lasso import debiased_panel
from coordinator.plans.rifl.panel import Panel
from coordinator.plans.rifl.quantities import Quantities, vote
from coordinator.plans.rifl.verdict import LEAST_SITES
from coordinator.policy_costs import warn_of_scaled_errors
from protocol.errors import SpecError
from protocol.methods.fit import OUTCOMES, FitModel, Variance, default_variance
from protocol.methods.rifl import RiflSpec


def plan_rifl(spec: RiflSpec, sites: Sites) -> Plan:
    spec.require_affordable(len(sites.active))
    sparse = spec.penalty == "lasso"
    outcome = OUTCOMES[spec.family]
    agreement = yield from agree_design(
        spec.formula, outcome, spec.levels, sites, LEAST_SITES, penalised=sparse, sampling=spec
    )
    quantities = Quantities.of(
        spec, agreement.design.names, agreement.columns_named(spec.terms), agreement.find_one
    )
    joint = _joint_columns(spec, agreement)
    wanted = set(joint).union(*quantities.columns.values())
    imputation = yield from prepare_imputation(spec, agreement, sites)
    site_checks.leave_out_small(agreement, sites)
    sites.require(LEAST_SITES)

    variance = spec.variance or default_variance(spec.family)
    panel, optional = yield from (debiased_panel if sparse else partial(_fitted_panel, imputation))(
        spec, agreement, wanted, variance, sites
    )
    votes = vote(quantities, panel, spec, sites)
    if variance == "robust":
        warn_of_scaled_errors(agreement.facts, sites)
    if joint:
        terms = [agreement.design.names[j] for j in joint]
        optional["joint"] = describe_joint(joint, terms, panel, spec, sites)
    site_checks.warn_of_partial_sites({v.term: len(v.voters) for v in votes.verdicts}, spec, sites)
    # The votes' own doubts are the gravest, but could be found only last.
    sites.warnings.sort(key=lambda warning: warning.code != "majority_doubtful")
    details = RiflDetails(
        terms=votes.described(spec), design=agreement.describe(), variance=variance, **optional
    )
    findings = yield from with_hazards(votes.findings(spec, details), spec, agreement, sites, panel.names)
    return imputation.noted(findings) if imputation else findings


def _fitted_panel(
    imputation: Imputation | None,
    spec: RiflSpec,
    agreement: Agreement,
    wanted: Collection[int],
    variance: Variance,
    sites: Sites,
) -> Steps[tuple[Panel, dict[str, Any]]]:
    task = FitModel(design=agreement.design, family=spec.family, tau=spec.tau or 0.5, variance=variance)
    tasks = dict.fromkeys(sites.active, task)
    if spec.penalty == "adaptive_lasso":
        tasks = {
            name: task.model_copy(update={"selection_seed": site_seed(spec.settled_seed, name)})
            for name in tasks
        }
    fits = yield from ask_fits(tasks, imputation, sites)
    fits = site_checks.trusted_fits(fits, agreement, wanted, {*wanted, *agreement.slopes}, sites)
    sites.require(LEAST_SITES)
    site_checks.warn_of_standard_errors(fits, agreement, wanted, sites)
    fits = corrected_fits(fits, agreement, sites, as_known=True)
    return Panel.of(fits, agreement), sampling_details(agreement, Support.of(agreement, fits))


def _joint_columns(spec: RiflSpec, agreement: Agreement) -> list[int]:
    if spec.joint is False:
        return []
    columns = agreement.columns_named(spec.terms if spec.joint is True else spec.joint)
    if len(columns) < 2:
        raise SpecError("A `joint` region needs at least two terms.")
    return columns
