"""Test what `pooled` assumes, that the sites share each coefficient, and say where they do not."""

from collections.abc import Collection, Mapping
from itertools import compress

import numpy as np

from compute.arrays import Floats
from compute.pooled.heterogeneity import (
    Comparison,
    OwnFit,
    compare_intercepts,
    compare_slopes,
    weighted_own_fit,
)
from compute.pooled.objective import State
from coordinator.design.miscoding.outcome import check_directions
from coordinator.details import EstimateAndError
from coordinator.plans.pooled.details import Heterogeneity
from coordinator.plans.pooled.members import Members
from protocol.spelling import INTERCEPT
from protocol.wording import listing, quoted

_LEVEL = 0.03
"""Shared among the terms. It leaves room under 5% for what small sites add to a score test's level."""
_LEAST_EVENTS = 1.0
"""Where fewer are expected, one event would look like a large deviation."""
_MOST_NAMED = 5


def compare_sites(members: Members, state: State, unestimable: Collection[int]) -> dict[str, Heterogeneity]:
    """`state` is the optimum of the sites' rows alone, and `unestimable` the parameters that have none."""
    if len(sizes := members.rows) < 2:
        return {}
    if members.family == "cox":
        sizes = {name: members.agreement.events(name) for name in sizes}
    elif profiled := members.layout.profiled:
        sizes[profiled] -= members.agreement.facts[profiled].sites
    variance = 1 / state.weight if members.family == "gaussian" else None
    fits = {
        name: weighted_own_fit(sums, sizes[name], variance, members.mean_weight(name))
        for name, sums in state.totals.by_site.items()
    }
    found = _slopes(members, fits, unestimable)
    check_directions({t: test.site_estimates for t, test in found.items()}, members.agreement, members.sites)
    if members.layout.names[0] == INTERCEPT and members.layout.intercepts and 0 not in unestimable:
        found = _intercept(members, fits, state.theta) | found
    _warn(found, members)
    return found


def _intercept(members: Members, fits: Mapping[str, OwnFit], theta: Floats) -> dict[str, Heterogeneity]:
    tested = np.array(
        [fit.sums.matrix[0, 0] >= _LEAST_EVENTS * members.mean_weight(name) for name, fit in fits.items()]
    )
    comparison = compare_intercepts(list(fits.values()), tested) if tested.sum() > 1 else None
    if comparison is None:
        return {}
    pooled = float(members.layout.transform[0] @ theta)
    return {INTERCEPT: _described(comparison, list(compress(fits, tested)), origin=pooled)}


def _slopes(
    members: Members, fits: Mapping[str, OwnFit], unestimable: Collection[int]
) -> dict[str, Heterogeneity]:
    layout, found = members.layout, {}
    for position, column in enumerate(members.agreement.slopes, layout.intercepts):
        # A standardised column's information is about the events expected at the site, or its rows.
        events = {name: fit.information[column] * members.shares[column] for name, fit in fits.items()}
        names = [name for name, expected in events.items() if expected >= _LEAST_EVENTS * (1 - 1e-6)]
        if len(names) > 1 and position not in unestimable:
            comparison = compare_slopes([fits[name] for name in names], column)
            found[layout.names[position]] = _described(
                comparison, names, layout.transform[position, position]
            )
    return found


def _described(found: Comparison, names: list[str], unit: float = 1.0, origin: float = 0.0) -> Heterogeneity:
    """In the data's own units."""
    return Heterogeneity(
        statistic=found.test.statistic,
        df=found.test.freedom,
        p_value=found.test.p_value,
        i_squared=found.i_squared,
        furthest=list(compress(names, found.furthest)),
        site_estimates={
            name: EstimateAndError(estimate=origin + unit * estimate, se=unit * error)
            for name, estimate, error in zip(names, found.estimates, found.errors, strict=True)
        },
    )


def _warn(tests: Mapping[str, Heterogeneity], members: Members) -> None:
    failed = {term: test for term, test in tests.items() if test.p_value < _LEVEL / len(tests)}
    sentences = []
    if baseline := failed.pop(INTERCEPT, None):
        sentences.append(
            f"The sites differ in their baseline, {_evidence(INTERCEPT, baseline)}. That difference can be "
            "mistaken for the effect of a covariate that is commoner at some sites (confounding by site). "
            "Set `site_intercepts` to "
            f"true{', and see whether the next difference remains' if failed else ''}."
        )
    if failed:
        worst = sorted(failed, key=lambda term: failed[term].p_value)
        effects = listing((_evidence(term, failed[term]) for term in worst), _MOST_NAMED)
        sentences.append(
            f"The sites differ in the effect of {effects}. One pooled coefficient then need not describe any "
            "site, and its interval is too narrow for their average. Check the units and coding there. Use "
            "the method `meta` if all sites may differ a little, or `rifl` if most agree."
        )
    if sentences:
        members.sites.warn("sites_differ", " ".join(sentences))


def _evidence(term: str, test: Heterogeneity) -> str:
    p_value = "p < 0.0001" if test.p_value < 1e-4 else f"p = {test.p_value:.1g}"
    return f"{term!r} (most at {quoted(test.furthest)}; I² = {test.i_squared:.0%}, {p_value})"
