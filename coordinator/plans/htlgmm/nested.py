"""Intervals for the main site's nested cross-validation."""

from scipy.special import expit, logit

from compute.normal import critical_value
from coordinator.plan import Sites
from coordinator.plans.htlgmm.details import NestedValidation
from protocol.methods.htlgmm import LEAST_NESTED_EVENTS, OUTER_FOLDS, HeldOutScore, HtlgmmSpec, NestedScores
from protocol.result import Estimate


def nested_details(spec: HtlgmmSpec, scores: NestedScores | None, sites: Sites) -> NestedValidation | None:
    if scores is None:
        sites.warn(
            "not_validated",
            f"{spec.main!r} gives no nested validation. That needs {LEAST_NESTED_EVENTS} events (for an AUC, "
            "as many non-events too), a fit without each fold, and a score that no one patient dominates.",
        )
        return None
    return with_intervals(scores, spec.family, spec.alpha)


def with_intervals(scores: NestedScores, family: str, alpha: float) -> NestedValidation:
    z, gain = critical_value(alpha), scores.combined.estimate - scores.main_only.estimate
    margin = z * scores.gain_se
    return NestedValidation(
        metric="c_index" if family == "cox" else "auc",
        folds=OUTER_FOLDS,
        step=scores.step,
        combined=_row("combined", scores.combined, z),
        main_only=_row("main_only", scores.main_only, z),
        gain=Estimate(
            term="gain", estimate=gain, se=scores.gain_se, lower=gain - margin, upper=gain + margin
        ),
    )


def _row(term: str, score: HeldOutScore, z: float) -> Estimate:
    """On the logit scale, since a score near 1 is skewed."""
    value, margin = score.estimate, z * score.se
    if 0 < value < 1:
        lower, upper = (
            float(expit(logit(value) + side * margin / (value * (1 - value)))) for side in (-1, 1)
        )
    else:
        lower, upper = max(value - margin, 0), min(value + margin, 1)
    return Estimate(term=term, estimate=value, se=score.se, lower=lower, upper=upper)
