"""Profile a site's own intercept out of its likelihood, since that gradient would be its count of events."""

import math

import numpy as np

from compute.arrays import Floats

_MOST_STEPS = 200


def best_intercept(family: str, eta: Floats, y: Floats) -> float | None:
    """What to add to the predictor `eta` (n,). None if it is infinite: the site then adds nothing."""
    events = float(y.sum())
    if family == "gaussian":
        return float((y - eta).mean())
    if events == 0 or (family == "binomial" and events == y.size):
        return None
    if family == "poisson":
        return math.log(events) - float(np.logaddexp.reduce(eta))
    odds = math.log(events / (y.size - events))
    low, high, shift = odds - float(eta.max()), odds - float(eta.min()), odds - float(eta.mean())
    for _ in range(_MOST_STEPS):
        risks = (1 + np.tanh((eta + shift) / 2)) / 2
        excess = float(risks.sum()) - events
        low, high = (low, shift) if excess > 0 else (shift, high)
        step = -excess / max(float(risks @ (1 - risks)), 1e-300)
        if abs(step) < 1e-9:
            return shift + step
        shift = shift + step if low < shift + step < high else (low + high) / 2
    return shift


def profiling(hessian: Floats) -> Floats:
    """(p, p): takes each score to what is left of it once the intercept, in column 0, is fitted."""
    rest = np.eye(len(hessian))
    rest[:, 0] -= hessian[:, 0] / hessian[0, 0]
    return rest
