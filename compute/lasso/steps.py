"""The compiled arithmetic of one proximal Newton step, on a working set of k columns."""

import numpy as np

from compute.arrays import Bools, Floats
from compute.jit import summing_kernel

# A step says too little of the curvature if the slope along it changed by less than this share of the
# model's forecast, or by more than the inverse.
LEAST_AGREEMENT = 0.2


@summing_kernel
def slopes(beta: Floats, target: Floats, pull: Floats, l1: Floats, l2: Floats) -> tuple[float, float, float]:
    """From β to `target`: the objective's first rate of descent, and the penalty's slope and curvature."""
    gain = penalty_slope = bend = 0.0
    for a in range(len(beta)):
        step = target[a] - beta[a]
        gain += pull[a] * step
        penalty_slope += l1[a] * (abs(target[a]) - abs(beta[a])) + l2[a] * beta[a] * step
        bend += l2[a] * step * step
    return gain - penalty_slope, penalty_slope, bend


@summing_kernel
def learn_curvature(hessian: Floats, step: Floats, change: Floats, forecast: Floats) -> None:
    """The BFGS update: make `hessian` turn `step` into the gradient's `change`, instead of its `forecast`."""
    expected = found = 0.0
    for a in range(len(step)):
        expected += step[a] * forecast[a]
        found += step[a] * change[a]
    if LEAST_AGREEMENT * expected < found < expected / LEAST_AGREEMENT:
        for a in range(len(step)):
            new, old = change[a] / found, forecast[a] / expected
            for b in range(len(step)):
                hessian[a, b] += new * change[b] - old * forecast[b]


@summing_kernel
def fill_excess(
    excess: Floats, pull: Floats, l1: Floats, sizes: Floats, outside: Bools, strength: float
) -> float:
    """By how many sizes the pull (p,) beats the penalty, where `outside`. Returns the most, or 0."""
    worst = 0.0
    for j in range(len(pull)):
        excess[j] = (abs(pull[j]) - strength * l1[j]) / sizes[j] if outside[j] else -np.inf
        if excess[j] > worst:
            worst = excess[j]
    return worst
