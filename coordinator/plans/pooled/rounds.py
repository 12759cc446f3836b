"""`pooled`: iterate to the optimum of (3), with and without the external studies."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from compute.arrays import Floats
from compute.pooled.inference import Estimated, bordered, conflict, covariance
from compute.pooled.objective import Objective, State
from compute.sandwich import steady_sandwich
from coordinator.design.agreement import Agreement
from coordinator.design.rounds import agree_design
from coordinator.hazards.rounds import is_tested, with_hazards
from coordinator.imputation.rounds import Imputation, ask_fits, prepare_imputation
from coordinator.inference.borrowing import borrowed_terms
from coordinator.inference.published import Figures, read_figures
from coordinator.inference.sampling import Support, sampling_details
from coordinator.plan import Findings, Plan, Sites, Steps
from coordinator.plans.pooled.algorithms import FlatRowsError, Role, Solver
from coordinator.plans.pooled.coefficients import Coefficients, contrast_weights, with_inference
from coordinator.plans.pooled.details import PooledDetails
from coordinator.plans.pooled.differences import compare_sites
from coordinator.plans.pooled.doubts import warn_of_errors
from coordinator.plans.pooled.externals.indirect import Indirect
from coordinator.plans.pooled.externals.published_only import combine_published
from coordinator.plans.pooled.externals.studies import Study, fold_design, map_study
from coordinator.plans.pooled.findings import coefficient_rows, leverage_of, report_conflicts
from coordinator.plans.pooled.imputed import ImputingMembers
from coordinator.plans.pooled.layout import lay_out
from coordinator.plans.pooled.margins import Margins, requested
from coordinator.plans.pooled.members import Members, SiteLostError
from coordinator.plans.pooled.protected import compare_protected
from coordinator.plans.pooled.shortcuts import Trends
from protocol.errors import AnalysisError, SpecError, TooFewSitesError
from protocol.failures import Failure
from protocol.methods.externals import LiveStudy
from protocol.methods.fit import OUTCOMES, FitModel
from protocol.methods.pooled import MappedStudy, PooledSpec
from protocol.result import Estimate
from protocol.version import is_before
from protocol.wording import quoted

_NEWTON_COLUMNS = 100
"""Beyond this, `auto` would rather send vectors for more rounds than matrices for a few."""

Externals = list[tuple[MappedStudy, Figures]]


def plan_pooled(spec: PooledSpec, sites: Sites) -> Plan:
    published = [study for study in spec.externals if isinstance(study, MappedStudy)]
    if spec.formula is None or (published and not sites.active):
        return combine_published(spec, published, sites)
    if clashing := [study.name for study in published if study.name in sites.active]:
        raise SpecError(f"The published study {quoted(clashing)} has the name of a site. Give it another.")
    externals = [(study, read_figures(study, sites)) for study in published]
    formula = f"{spec.formula} + 1" if spec.site_intercepts else spec.formula
    sites.own_baselines, sites.own_fits = spec.site_intercepts, set(spec.named_sites)
    agreement = yield from agree_design(
        formula, OUTCOMES[spec.family], spec.levels, sites, least_sites=1, sampling=spec
    )
    imputation = yield from prepare_imputation(spec, agreement, sites)
    members = partial(ImputingMembers, imputation=imputation) if imputation else Members
    externals += yield from _fit_live_studies(spec, agreement, sites, imputation)
    _leave_out_infinite_intercepts(spec, agreement, sites)
    while names := [name for name in sites.active if name not in spec.named_sites]:
        try:
            return (
                yield from _fit(
                    spec,
                    members(sites, agreement, lay_out(spec, agreement, names, sites.group), spec.family),
                    externals,
                )
            )
        except SiteLostError:
            # The fit starts again without the site, and the result says that it was left out.
            continue
    raise TooFewSitesError(f"No site's rows can be pooled. {sites.explain(sites.left_out)}".strip())


def _fit_live_studies(
    spec: PooledSpec, agreement: Agreement, sites: Sites, imputation: Imputation | None
) -> Steps[Externals]:
    live = {
        study.site: study
        for study in spec.externals
        if isinstance(study, LiveStudy) and study.site in sites.active
    }
    wanted = {site: agreement.columns_named(study.terms) for site, study in live.items()}
    task = FitModel(design=agreement.design, family=spec.family, variance=spec.variance)
    externals = []
    for site, fit in (yield from ask_fits(dict.fromkeys(live, task), imputation, sites)).items():
        figures = Figures(agreement.design.names, np.array(fit.coefficients), np.array(fit.covariance), True)
        usable = [j for j in wanted[site] if j not in fit.lost]
        if lost := [figures.terms[j] for j in wanted[site] if j in fit.lost]:
            sites.note(
                site,
                status="used" if usable else "excluded",
                code="terms_lost",
                reason=f"it cannot estimate {quoted(lost)}",
            )
        if usable:
            figures = figures.subset(usable)
            estimates = dict(zip(figures.terms, figures.estimates.tolist(), strict=True))
            mapping = MappedStudy(
                name=site, coefficients=estimates, covariance=figures.covariance.tolist(), intercept="shared"
            )
            externals.append((mapping, figures))
    return externals


def _leave_out_infinite_intercepts(spec: PooledSpec, agreement: Agreement, sites: Sites) -> None:
    """With its own intercept, a site that has only one outcome adds exactly nothing to the likelihood."""
    if spec.site_intercepts and spec.family in ("binomial", "poisson"):
        for name in sites.active:
            if agreement.events(name) == 0 and name not in spec.named_sites:
                sites.leave_out(name, Failure(code="no_events"))


@dataclass(frozen=True)
class _Optimum:
    solver: Solver
    state: State
    found: Estimated

    @property
    def information(self) -> Floats:
        """The rows' own, on θ and log σ."""
        return bordered(self.state.weight * self.state.totals.matrix, self.solver.objective.sigma_information)

    @property
    def coefficients(self) -> Coefficients:
        layout = self.solver.members.layout
        return Coefficients.of(layout.names, layout.transform, self.found, self.solver.unestimable)

    def within(self, spec: PooledSpec) -> Estimated:
        """Without the variance between imputations."""
        if self.state.totals.between is None:
            return self.found
        state = replace(self.state, totals=replace(self.state.totals, between=None))
        robust, support = spec.variance == "robust", self.solver.members.support
        return _estimated(self.solver.objective, state, self.found.theta, robust, support)

    def rows(self, studies: list[Study], alpha: float) -> list[Estimate]:
        layout, lost = self.solver.members.layout, self.solver.unestimable
        rows = coefficient_rows(layout.names, layout.transform, self.found, studies, alpha)
        return [Estimate(term=row.term) if j in lost else row for j, row in enumerate(rows)]


def _fit(spec: PooledSpec, members: Members, externals: Externals) -> Plan:
    layout, agreement, rows = members.layout, members.agreement, sum(members.rows.values())
    full = layout.with_terms(spec.external_terms)
    studies = [map_study(m, f, full.names, full.transform, fold_design(m, agreement)) for m, f in externals]
    freedom = rows - members.parameters if spec.family == "gaussian" else None
    if not layout.names:
        raise AnalysisError(
            "Protected sites keep their own intercepts, so the model has nothing to estimate."
        )
    if rows <= members.parameters:
        raise AnalysisError(
            f"The sites have {rows} complete rows, too few for {members.parameters} coefficients."
        )
    if agreement.events(*members.rows) == 0:
        raise AnalysisError("The pooled rows have no events, or nothing but events.")
    contrasts = contrast_weights(spec.contrasts, full.names, agreement)
    settings = requested(spec, members)
    large = len(agreement.design.columns) > _NEWTON_COLUMNS and members.sites.group not in members.rows
    large = large and spec.missing == "drop"
    algorithm = spec.algorithm if spec.algorithm != "auto" else "surrogate" if large else "newton"
    sandwich = spec.variance == "robust" or spec.family == "poisson"

    looks_ahead = not is_before(members.sites.release, (0, 6)) and algorithm == "newton" and not studies
    shares_round = looks_ahead and is_tested(spec, agreement) and not sandwich and not members.sites.group
    trends = Trends(members) if shares_round else None

    def solve(
        objective: Objective, start: Floats, role: Role = None, flat: Floats | None = None
    ) -> Steps[_Optimum]:
        checks_variance = spec.family == "gaussian" and not objective.densities
        asked = replace(members, layout=full) if role == "joined" else members
        solver = Solver(asked, objective, sandwich, _thinned(members), checks_variance, role, flat)
        if looks_ahead and role is None:
            solver.looks_ahead, solver.trends = True, trends
        is_newton = algorithm == "newton" or role == "joined"
        state, theta = yield from (solver.newton if is_newton else solver.surrogate)(start)
        return _Optimum(
            solver,
            state,
            _estimated(solver.objective, state, theta, spec.variance == "robust", members.support),
        )

    whole = indirect = None
    if not spec.external_terms and all(study.is_plain for study in studies):
        with suppress(FlatRowsError):
            whole = yield from solve(Objective([study.density for study in studies], freedom), layout.start)
    if whole is None:
        alone = yield from solve(Objective([], freedom), layout.start, "alone")
    else:
        alone = (yield from solve(Objective([], freedom), whole.found.theta)) if studies else whole
    if freedom and np.exp(alone.found.log_sigma) < 1e-8 * layout.outcome_spread:
        raise AnalysisError("The covariates give the outcome exactly, so there is no error to estimate.")
    if whole is None:
        indirect = Indirect.of(spec, full, studies, alone.solver, alone.state, alone.found)
        indirect.check_margins(settings)
        whole = yield from solve(indirect.objective, indirect.start, "joined", indirect.rows.flat)
        whole = replace(whole, found=indirect.widened(whole.found, whole.information))
        studies = indirect.studies
    findings = _findings(spec, algorithm, whole, alone, studies, indirect)
    if margins := (yield from Margins(members, whole.found, whole.coefficients, spec.alpha).of(settings)):
        findings = replace(findings, details=findings.details.model_copy(update={"margins": margins}))
    own, answers = alone.coefficients, trends.answers_at(alone.found.theta) if trends else None
    findings = yield from with_hazards(
        findings, spec, agreement, members.sites, members.rows, own.values, own.lost, answers
    )
    return with_inference(findings, spec, contrasts, whole.coefficients, alone.coefficients, agreement)


def _findings(
    spec: PooledSpec,
    algorithm: str,
    whole: _Optimum,
    alone: _Optimum,
    studies: list[Study],
    indirect: Indirect | None,
) -> Findings:
    """`alone` is the fit without the studies."""
    members, trace = alone.solver.members, whole.solver.trace
    layout, hessian, lost = whole.solver.members.layout, alone.state.totals.matrix, alone.solver.unestimable
    estimates, internal = whole.rows(studies, spec.alpha), alone.rows([], spec.alpha)
    internal += [Estimate(term=term) for term in spec.external_terms]
    if indirect:
        tests = indirect.tests(whole.found)
        # The sites' baselines can be compared, whatever constant column shares in them.
        lost = [j for j in lost if j >= layout.intercepts]
    else:
        conflicts = {s.name: conflict(s.density.with_correlation_of(hessian), alone.found) for s in studies}
        tests = report_conflicts(conflicts, "the sites' own rows", members.sites)
    borrowing = {}
    if studies:
        leverage = leverage_of(studies, layout.transform, whole.found, whole.information)
        borrowing = borrowed_terms(estimates[: len(internal)], internal, leverage)
    details = PooledDetails(
        design=members.agreement.describe(),
        algorithm=algorithm,
        iterations=sum(step.algorithm == algorithm for step in trace),
        trace=trace,
        sigma=float(np.exp(whole.found.log_sigma)) if spec.family == "gaussian" else None,
        externals=tests,
        heterogeneity=compare_sites(members, alone.state, lost),
        borrowing=borrowing,
        **sampling_details(members.agreement, members.support, has_freedom=True),
    )
    if p_values := compare_protected(members, alone.state, lost):
        details = details.model_copy(update={"protected_heterogeneity": p_values})
    if indirect:
        details = details.model_copy(update=indirect.noted(whole.found))
    warn_of_errors(spec, members, alone.state, alone.within(spec), details.external_terms)
    if unestimable := whole.solver.unestimable:
        members.sites.warn(
            "term_not_estimable",
            f"{quoted(layout.names[j] for j in unestimable)} cannot be estimated: the sites' "
            "policies leave no patient in some level, or only a few with one outcome. Merge that level "
            "with another, or drop the term.",
        )
    findings = Findings(estimates, {"internal_only": internal}, details, own_baselines=spec.site_intercepts)
    if isinstance(whole.solver.members, ImputingMembers):
        return whole.solver.members.noted(findings, whole.found, whole.within(spec))
    return findings


def _thinned(members: Members) -> list[int]:
    agreement = members.agreement
    named = {
        name for found in members.sites.suppressions.values() for name in (*found.columns, *found.by_outcome)
    }
    return [
        position
        for position, j in enumerate(agreement.slopes, members.layout.intercepts)
        if any(part.factor.name in named for part in agreement.design.columns[j].parts)
    ]


def _estimated(
    objective: Objective, state: State, theta: Floats, robust: bool, support: Support | None
) -> Estimated:
    hessian, outer = state.totals.matrix, state.totals.score_outer
    variability = information = state.weight * hessian
    if robust:
        if outer is None:
            raise AnalysisError("The stored rounds lack the sums that a robust variance needs.")
        outer = outer * (support.correction if support else 1)
        variability = steady_sandwich(information, state.weight**2 * outer, support is not None)
    if state.totals.between is not None:
        variability = variability + state.weight**2 * state.totals.between
    bread, meat = (bordered(matrix, objective.sigma_information) for matrix in (information, variability))
    return Estimated(
        theta,
        state.log_sigma,
        covariance(theta, state.log_sigma, bread, meat, objective.densities),
        support.freedom if support else None,
    )
