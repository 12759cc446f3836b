"""Fit a pooled model without each site in turn."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from compute.arrays import Floats
from compute.pooled.objective import Objective, State
from coordinator.design.agreement import Agreement
from coordinator.plan import Sites, Steps
from coordinator.plans.pooled.algorithms import Solver
from coordinator.plans.pooled.layout import Layout, lay_out
from coordinator.plans.pooled.members import Members, SiteLostError
from protocol.errors import AnalysisError, TooFewSitesError
from protocol.methods.pooled import PooledSpec
from protocol.methods.scoring import ScoringModel

_LONGEST_START = 0.5


def fits_without_each(model: ScoringModel, agreement: Agreement, sites: Sites) -> Steps[dict[str, Floats]]:
    """By site, the coefficients that the others give. If a site is lost, all fits start again without it."""
    spec = PooledSpec(family=model.family, formula=model.formula)
    while True:
        if sites.active == [sites.group]:
            raise TooFewSitesError(
                "No site can be left out in turn: the protected sites count as one, and there is no other. "
                "Give a model with `coefficients`."
            )
        sites.require(2)
        with suppress(SiteLostError):
            return (yield from _fits(spec, agreement, lay_out(spec, agreement, sites.active), sites))


def _fits(spec: PooledSpec, agreement: Agreement, layout: Layout, sites: Sites) -> Steps[dict[str, Floats]]:
    def fit(own: Layout, start: Floats) -> Steps[tuple[State, Floats]]:
        return Solver(Members(sites, agreement, own, spec.family), Objective([], None), False).newton(start)

    whole, _ = yield from fit(layout, layout.start)
    found, failed = dict[str, Floats](), {}
    for name in layout.positions:
        others = {other: own for other, own in layout.positions.items() if other != name}
        try:
            _, theta = yield from fit(replace(layout, positions=others), _one_step_without(name, whole))
            found[name] = layout.transform @ theta
        except AnalysisError as error:
            if not set(layout.positions) <= set(sites.active):
                raise
            failed[name] = f"the other sites cannot fit the model. {error}".rstrip(".")
    for name, reason in failed.items():
        sites.exclude(name, "no_fit_without", reason)
    return found


def _one_step_without(name: str, whole: State) -> Floats:
    """The sums of the fit on all sites bring each further fit within a round or two of its end."""
    own, totals = whole.totals.by_site[name], whole.totals
    step = np.linalg.lstsq(totals.matrix - own.matrix, own.gradient - totals.gradient, rcond=1e-8)[0]
    start: Floats = whole.theta + step * min(1.0, _LONGEST_START / max(float(np.abs(step).max()), 1e-300))
    return start
