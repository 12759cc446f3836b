"""The mean if all were treated and if none were, and for a 0/1 outcome their ratio."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from compute.normal import NormalEstimate
from compute.transport.estimate import median_of_repeats
from coordinator.details import EstimateAndError
from coordinator.plan import Sites, normal_row
from coordinator.plans.transport.joining import Parts
from coordinator.plans.transport.risks import Risks
from protocol.methods.transport import ArmBalance
from protocol.result import Estimate

_MEANS = ("mean[treated]", "mean[untreated]")
_RATIO = "risk_ratio"


def arm_rows(
    effects: Sequence[Parts],
    by_arm: Sequence[Sequence[Parts]],
    arms: Sequence[ArmBalance],
    risks: Risks | None,
    alpha: float,
    sites: Sites,
) -> tuple[list[Estimate], dict[str, Any]]:
    """The rows, and the entries that they add to the details."""
    means = [median_of_repeats([parts.estimate() for parts in repeats]) for repeats in by_arm]
    rows = [normal_row(term, mean, alpha) for term, mean in zip(_MEANS, means, strict=True)]
    if risks is None:
        return rows, {}
    own = [(risks.of_arm(arm), row) for arm, row in zip(arms, rows, strict=True)]
    for arm, row in own:
        arm.warn(row, sites)
    rows = [arm.bounded(row, alpha) for arm, row in own]
    if not all(mean.estimate > mean.se for mean in means):
        sites.warn("term_not_estimable", "There is no risk ratio, since an arm has next to no events.")
        return [*rows, Estimate(term=_RATIO)], {}
    if any(arm.has_few_events(row) for arm, row in own):
        sites.warn(
            "small_sample",
            "An arm's weighted rows amount to fewer than ten events, or non-events, so the interval of the "
            "risk ratio is rough.",
        )
    found = _log_ratio(effects, by_arm, *(min(mean.estimate, 1.0) for mean in means))
    ends = found.interval(alpha)
    estimate, lower, upper = np.exp([found.estimate, ends.lower, ends.upper]).tolist()
    ratio = Estimate(term=_RATIO, estimate=estimate, lower=lower, upper=upper)
    return [*rows, ratio], {"log_risk_ratio": EstimateAndError(estimate=found.estimate, se=found.se)}


def _log_ratio(
    effects: Sequence[Parts], by_arm: Sequence[Sequence[Parts]], treated: float, untreated: float
) -> NormalEstimate:
    """By the delta method, its error is that of μ₁/treated − μ₀/untreated, whose parts are correlated."""
    repeats = [
        first.mixed(second, effect, 1 / treated, -1 / untreated).estimate()
        for first, second, effect in zip(*by_arm, effects, strict=True)
    ]
    return NormalEstimate(math.log(treated / untreated), median_of_repeats(repeats).se)
