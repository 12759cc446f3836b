"""Test whether the protected sites share each coefficient, although only their total is known."""

from collections.abc import Collection

import numpy as np

from compute.pooled.heterogeneity import compare_within_group
from compute.pooled.objective import State
from coordinator.plans.pooled.members import Members
from protocol.spelling import INTERCEPT
from protocol.wording import quoted

_LEVEL = 0.02
"""Shared among the terms."""
_LEAST_INFORMATION = 1.0


def compare_protected(members: Members, state: State, unestimable: Collection[int]) -> dict[str, float]:
    """P-values by term. `state` is the optimum of the sites' rows alone."""
    sums = state.totals.by_site.get(members.sites.group or "")
    if sums is None or sums.squares is None:
        return {}
    squares, information, spread = sums.squares
    # As between named sites, the larger of the model's variance and the sandwich is taken.
    dispersions = np.full(information.size, 1 / state.weight)
    if sums.score_outer is not None:
        ratios = sums.score_outer.diagonal() / np.maximum(sums.matrix.diagonal(), 1e-300)
        dispersions = np.maximum(dispersions, ratios)
    skipped = {members.layout.names[j] for j in unestimable}
    tests = {
        name: compare_within_group(
            squares[j] / dispersions[j],
            information[j],
            spread[j],
            dispersions[j] * state.weight / members.shares[j],
        )
        for j, name in enumerate(members.agreement.design.names)
        if information[j] >= _LEAST_INFORMATION and name not in skipped
    }
    if failed := [name for name, p_value in tests.items() if p_value < _LEVEL / len(tests)]:
        cause = (
            "their baseline. That difference can be mistaken for the effect of a covariate that is commoner "
            "at some sites (confounding by site). Set `site_intercepts` to true"
            if INTERCEPT in failed
            else f"the effect of {quoted(failed)}. One pooled coefficient then need not describe any site, "
            "and its interval is too narrow for their average. Ask their operators about units and coding"
        )
        members.sites.warn("sites_differ", f"The protected sites differ among themselves in {cause}.")
    return tests
