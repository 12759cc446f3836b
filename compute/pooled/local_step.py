"""A site's surrogate of the whole objective (5), and the step to its minimum."""

from collections.abc import Callable

import numpy as np

from compute.arrays import Floats
from compute.evaluation import Evaluation
from compute.newton import minimise

_MOST_STEPS = 30


def surrogate_step(
    evaluate: Callable[[Floats], Evaluation],
    point: Floats,
    gradient: Floats,
    penalty: Floats,
    is_allowed: Callable[[Floats], bool] = lambda _: True,
) -> Floats:
    """The δ that minimises ℓ(point + δ) + (gradient − ∇ℓ(point))ᵀδ + δᵀ·penalty·δ/2.

    So the site lends its own curvature to the global gradient. If that minimum is at a point that is not
    allowed, the step is Newton's first, which shows nothing of the likelihood beyond `point`.
    """
    here = evaluate(point)
    first = -np.linalg.solve(here.hessian + penalty, gradient)
    # So short a step is within the quadratic's reach, and further ones would only see rounding.
    if -first @ gradient < 1e-3:
        return first
    tilt = gradient - here.gradient

    def surrogate(step: Floats) -> Evaluation:
        value, pull = evaluate(point + step) if step.any() else here, penalty @ step
        return Evaluation(
            value.loss + float((tilt + pull / 2) @ step),
            value.gradient + tilt + pull,
            value.hessian + penalty,
        )

    step = minimise(surrogate, np.zeros(point.size), _MOST_STEPS).point
    return step if is_allowed(point + step) else first
