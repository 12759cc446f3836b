"""Intervals for the main site's nested cross-validation."""

from compute.normal import NormalEstimate
from coordinator.plan import Sites, normal_row
from coordinator.plans.htlgmm.details import NestedValidation
from protocol.methods.htlgmm import LEAST_NESTED_EVENTS, OUTER_FOLDS, HeldOutScore, HtlgmmSpec, NestedScores
from protocol.result import Estimate


def nested_details(spec: HtlgmmSpec, scores: NestedScores | None, sites: Sites) -> NestedValidation | None:
    if scores is None:
        sites.warn(
            "not_validated",
            f"{spec.main!r} gives no nested validation. That needs at least {LEAST_NESTED_EVENTS} events "
            "(for an AUC, as many non-events too), a model that can be fitted with each fold left out, and "
            "no patient whose predicted risk stands far out from the rest.",
        )
        return None
    return with_intervals(scores, spec.family, spec.alpha)


def with_intervals(scores: NestedScores, family: str, alpha: float) -> NestedValidation:
    gain = NormalEstimate(scores.combined.estimate - scores.main_only.estimate, scores.gain_se)
    return NestedValidation(
        metric="c_index" if family == "cox" else "auc",
        folds=OUTER_FOLDS,
        step=scores.step,
        combined=_row("combined", scores.combined, alpha),
        main_only=_row("main_only", scores.main_only, alpha),
        gain=normal_row("gain", gain, alpha).model_copy(update={"p_value": None}),
    )


def _row(term: str, score: HeldOutScore, alpha: float) -> Estimate:
    found = NormalEstimate(score.estimate, score.se)
    ends = found.logit_interval(alpha) if 0 < score.estimate < 1 else found.interval(alpha)
    return Estimate(
        term=term, estimate=score.estimate, se=score.se, lower=max(ends.lower, 0), upper=min(ends.upper, 1)
    )
