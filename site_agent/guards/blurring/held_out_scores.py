"""Round a held-out AUC or c-index, so that no one patient's rank can be read from it.

Such a score counts pairs of patients in the order of a model that the asker's studies can steer. Exact, it
would show each pair that changes places. So its step is at least the most that one patient can move it.
"""

import math

from compute.htlgmm.nested import Nested
from compute.htlgmm.result import Validation
from protocol.methods.htlgmm import CrossValidation, HeldOutScore, NestedScores
from site_agent.guards.blurring.rounding import coarse
from site_agent.guards.policy import Policy

_COARSEST = 0.25
"""A score that one patient can move further is withheld."""


def released_validation(found: Validation, policy: Policy | None) -> CrossValidation | None:
    step = 0.0 if found.largest_share is None else _step(found.largest_share, policy)
    if step > _COARSEST or not math.isfinite(found.combined + found.main_only):
        return None
    return CrossValidation(
        metric=found.metric,
        combined=_rounded(found.combined, step),
        main_only=_rounded(found.main_only, step),
        lambdas=found.lambdas.tolist(),
        losses=found.losses.tolist(),
        shortfall=round(found.shortfall, 1),
        step=step or None,
    )


def released_scores(found: Nested, policy: Policy | None) -> NestedScores | None:
    if (step := _step(found.largest_share, policy)) > _COARSEST:
        return None

    def error(se: float, roundings: int) -> float:
        return coarse(math.sqrt(se**2 + roundings * step**2 / 12)) if step else se

    combined, alone = (
        HeldOutScore(estimate=_rounded(score.estimate, step), se=error(score.se, 1))
        for score in (found.combined, found.main_only)
    )
    return NestedScores(
        combined=combined, main_only=alone, gain_se=error(found.gain_se, 2), step=step or None
    )


def _step(largest_share: float, policy: Policy | None) -> float:
    """A power of two, which says little of the share itself. 0 if the policy rounds nothing."""
    return 2.0 ** math.ceil(math.log2(largest_share)) if policy and policy.rounding else 0.0


def _rounded(value: float, step: float) -> float:
    return step * round(value / step) if step else value
