"""Studies that need the fit to the rows first: they go beyond it, have a curved map, or lack a variance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.pooled.identification import conflicts, implied_covariance, reaching
from compute.pooled.inference import Estimated, bordered, sensitivities, worst_excess
from compute.pooled.objective import Objective, State
from compute.pooled.search import Quadratic
from coordinator.design.counterfactuals import Settings
from coordinator.details import StudyTest
from coordinator.plans.pooled.algorithms import Solver
from coordinator.plans.pooled.externals.curved_maps import best_fit, warn_of_bends
from coordinator.plans.pooled.externals.studies import Study
from coordinator.plans.pooled.externals.unstated import assumption, scaled_covariance
from coordinator.plans.pooled.findings import report_conflicts
from coordinator.plans.pooled.layout import Layout
from coordinator.plans.pooled.members import Members
from protocol.errors import AnalysisError
from protocol.methods.pooled import PooledSpec
from protocol.wording import quoted


@dataclass
class Indirect:
    spec: PooledSpec
    members: Members
    layout: Layout
    """With the `external_terms`, as are all the vectors and matrices here."""
    rows: Quadratic
    alone: Estimated
    freedom: int | None
    studies: list[Study]
    start: Floats
    """So near the optimum that the sites are asked about few points."""
    rival: str | None = None
    uncorrelated: frozenset[str] = frozenset()
    """The studies with standard errors only, of which the rows do not suggest the correlations."""

    @classmethod
    def of(
        cls,
        spec: PooledSpec,
        layout: Layout,
        studies: list[Study],
        solver: Solver,
        state: State,
        alone: Estimated,
    ) -> "Indirect":
        """The last three are of the fit to the rows alone."""
        if not studies:
            raise AnalysisError(f"No study is left that could identify {quoted(spec.external_terms)}.")
        size, more = alone.theta.size, (0, len(spec.external_terms))
        own = np.zeros((size, size)) if solver.flat is None else solver.flat
        flat = np.eye(len(layout.names))
        flat[:size, :size] = own
        theta = np.pad(alone.theta, more)
        spread = np.insert(np.insert(alone.covariance, [size] * more[1], 0, 0), [size] * more[1], 0, 1)
        settled = np.eye(len(flat)) - flat
        hessian = np.pad(state.totals.matrix - own, more)
        rows = Quadratic(theta, state.totals.loss, hessian, settled @ spread[:-1, :-1] @ settled, flat)
        padded = replace(alone, theta=theta, covariance=spread)
        found = cls(spec, solver.members, layout, rows, padded, solver.objective.freedom, studies, theta)
        found._settle()
        return found

    @property
    def objective(self) -> Objective:
        return Objective([study.density for study in self.studies], self.freedom)

    def check_margins(self, requested: Mapping[str, Settings]) -> None:
        """Standardised risks would send the sites the part of θ that their rows leave open."""
        size = len(self.members.layout.names)
        risks = [name for name, settings in requested.items() if not settings.is_curve]
        if risks and self.spec.family != "cox" and self.rows.flat[:size].any():
            raise AnalysisError(
                f"`margins` cannot standardise the risks of {quoted(risks)}, since the sites' rows cannot "
                "estimate every term of the formula."
            )

    def widened(self, found: Estimated, information: Floats) -> Estimated:
        """Each coefficient's variance takes the worst case for the correlations that are unknown."""
        slopes = sensitivities(found, information, self.objective.densities)
        unknown = [
            moves * np.sqrt(study.density.covariance.diagonal())
            for study, moves in zip(self.studies, slopes, strict=True)
            if study.name in self.uncorrelated
        ]
        inverse = np.linalg.inv(self.layout.transform)
        excess = inverse * worst_excess(self.layout.transform, unknown) @ inverse.T
        return replace(found, covariance=found.covariance + bordered(excess, 0.0), unknown=unknown)

    def tests(self, found: Estimated) -> dict[str, StudyTest | None]:
        tested = conflicts(self.objective.densities, found, self.alone, self.rows.flat)
        against = "the sites' own rows" + " and the other studies" * bool(self.rows.flat.any())
        by_name = {study.name: test for study, test in zip(self.studies, tested, strict=True)}
        return report_conflicts(by_name, against, self.members.sites)

    def noted(self, found: Estimated) -> dict[str, Any]:
        """Warn of what was assumed, and give it as details."""
        sites, layout, densities = self.members.sites, self.layout, self.objective.densities
        if self.rival:
            sites.warn("map_not_linear", self.rival)
        elif self.objective.is_curved:
            warn_of_bends(
                densities, self._information, found, layout.names, layout.transform, self.spec.alpha, sites
            )
        unstated = [study for study in self.studies if not study.mapping.variance_fields]
        if unstated:
            sites.warn(
                "variance_assumed", " ".join(assumption(s.mapping, self.spec.family) for s in unstated)
            )
        if terms := [layout.names[j] for j in reaching(layout.transform, self.rows.flat)]:
            sites.warn("rests_on_studies", self._resting(terms))
        errors = {
            s.name: dict(zip(s.terms, np.sqrt(s.density.covariance.diagonal()).tolist(), strict=True))
            for s in unstated
        }
        return {key: value for key, value in (("external_terms", terms), ("assumed_se", errors)) if value}

    def _resting(self, terms: list[str]) -> str:
        message = (
            f"The sites' rows alone cannot estimate {quoted(terms)}. The estimates rest on the external "
            "studies, and cannot be checked against the rows."
        )
        if self.spec.external_terms:
            message += (
                " The analysis assumes that no patient at the sites is affected by "
                f"{quoted(self.spec.external_terms)}."
            )
        if self.uncorrelated:
            message += (
                f" The correlations within {quoted(sorted(self.uncorrelated))} are unknown. Coefficients and "
                "contrasts allow for the worst, but joint tests and standardised risks do not."
            )
        return message

    @property
    def _information(self) -> Floats:
        return self.rows.hessian * float(np.exp(-2 * self.alone.log_sigma))

    def _settle(self) -> None:
        """A curve's missing variance depends on where it is taken, so the search may run twice."""
        layout = self.layout
        unstated = [study for study in self.studies if not study.mapping.variance_fields]
        for _ in range(1 + any(study.density.curves for study in unstated)):
            self.studies = [s if s.mapping.variance_fields else self._with_variance(s) for s in self.studies]
            best = best_fit(self.objective, self.rows, layout.names, layout.transform, self.spec.alpha)
            self.start, self.rival = best.theta, best.rival
        self.studies = [s if s.density.complete else self._with_correlations(s) for s in self.studies]

    def _with_variance(self, study: Study) -> Study:
        information, density = self._information, study.density
        variability, implied = information @ self.rows.covariance @ information, None
        if density.is_defined(self.start):
            implied = implied_covariance(
                density.tangent(self.start), information, variability, self.rows.flat
            )
        covariance = scaled_covariance(study.mapping, implied, self.members)
        return replace(study, density=replace(density, covariance=covariance, complete=True))

    def _with_correlations(self, study: Study) -> Study:
        information, density = self._information, study.density
        implied = implied_covariance(density.tangent(self.start), information, information, self.rows.flat)
        if implied is None:
            self.uncorrelated |= {study.name}
        supposed = density.covariance if implied is None else density.correlated_as(implied)
        return replace(study, density=replace(density, supposed=supposed))
