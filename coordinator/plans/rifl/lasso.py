"""The rounds of `rifl` with the lasso (Algorithm 2): debiased estimates, then debiased distances."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.rifl.dissimilarity import Distances, debiased_distances
from compute.seeds import site_seed
from coordinator.design.agreement import Agreement
from coordinator.plan import Sites, Steps
from coordinator.plans.rifl.details import Distance
from coordinator.plans.rifl.panel import Panel
from coordinator.plans.rifl.site_checks import trusted_fits
from coordinator.plans.rifl.verdict import LEAST_SITES
from protocol.errors import SpecError
from protocol.methods.debiasing import CorrectDistances, DebiasedFit, DistanceCorrections, FitDebiased
from protocol.methods.design import Standardised
from protocol.methods.fit import Variance
from protocol.methods.rifl import RiflSpec


def debiased_panel(
    spec: RiflSpec, agreement: Agreement, wanted: Collection[int], variance: Variance, sites: Sites
) -> Steps[tuple[Panel, dict[str, Any]]]:
    """The panel, and the entries that it adds to the details."""
    columns = sorted(wanted)
    if columns[0] == 0:
        raise SpecError("With the lasso each site has its own intercept, so `rifl` cannot report it.")
    centres, spreads = agreement.column_scales(sites.active)
    outcome_spread = agreement.response_scale(sites.active).spread
    standardised = Standardised.of(centres, spreads)

    def common(name: str) -> dict[str, Any]:
        seed = site_seed(spec.settled_seed, name)
        return {
            "design": agreement.design,
            "standardised": standardised,
            "family": spec.family,
            "variance": variance,
            "seed": seed,
        }

    fits = yield from sites.ask(
        {name: FitDebiased(**common(name), columns=tuple(columns)) for name in sites.active}
    )
    fits = trusted_fits(fits, agreement, wanted, wanted, sites)
    sites.require(LEAST_SITES)
    directions = _directions(fits)
    tasks = {
        name: CorrectDistances(**common(name), initial=fit.initial, directions=directions[k].tolist())
        for k, (name, fit) in enumerate(fits.items())
    }
    replies = yield from sites.ask(tasks)
    sites.require(LEAST_SITES)

    rows = np.array([fits[name].rows for name in replies], dtype=np.float64)
    distances = _distances(directions, list(fits), replies, rows, outcome_spread)
    panel = Panel(
        names=list(replies),
        rows=rows,
        columns=columns,
        coefficients=np.array([fits[name].coefficients for name in replies]) / outcome_spread,
        covariances=np.array([fits[name].covariance for name in replies]) / outcome_spread**2,
        estimable=np.array([[j not in fits[name].lost for j in columns] for name in replies]),
        units=spreads / outcome_spread,
        slopes=agreement.slopes,
        dissimilarities=distances.dissimilarities,
        is_whole=False,
    )
    pairs = zip(
        itertools.combinations(panel.names, 2),
        distances.estimates.tolist(),
        distances.errors.tolist(),
        strict=True,
    )
    return panel, {
        "distances": [Distance(sites=pair, estimate=d, se=se) for pair, d, se in pairs],
        "scales": dict(zip(agreement.design.names[1:], panel.units[1:].tolist(), strict=True)),
    }


def _directions(fits: Mapping[str, DebiasedFit]) -> Floats:
    """θ̃ˡ − θ̃ᵏ (L, L, d), on the columns that vary at both sites."""
    slopes = np.array([fit.initial[1:] for fit in fits.values()])
    varies = np.array(
        [[fit.lost.get(j) != "constant" for j in range(1, len(fit.initial))] for fit in fits.values()]
    )
    directions: Floats = (slopes[:, None] - slopes) * (varies[:, None] & varies)
    return directions


def _distances(
    directions: Floats,
    asked: list[str],
    replies: Mapping[str, DistanceCorrections],
    rows: Floats,
    spread: float,
) -> Distances:
    kept = [asked.index(name) for name in replies]
    gaps = (directions[np.ix_(kept, kept)] ** 2).sum(axis=2)
    corrections = np.array([reply.corrections for reply in replies.values()])[:, kept]
    variances = np.array([reply.variances for reply in replies.values()])[:, kept]
    # A distance that a site cannot correct is as uncertain as it is large, so it is no evidence.
    uncorrected = np.array([[k in reply.unidentified for k in kept] for reply in replies.values()])
    variances = variances + uncorrected * gaps**2
    return debiased_distances(gaps / spread**2, corrections / spread**2, variances / spread**4, rows)
