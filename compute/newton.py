"""Newton's method with step halving, for a smooth convex loss in a few well-scaled coordinates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.evaluation import Evaluation

# The decrement g'H⁻¹g is the squared length of a step in standard errors. Below CLOSE a full step is safe,
# and the fall in the loss may be lost in rounding.
CLOSE = 1e-6
CONVERGED = 1e-18
MAX_HALVINGS = 60


@dataclass(frozen=True)
class Minimum:
    """Where the iteration stopped, and the loss and its derivatives there."""

    point: Floats
    evaluation: Evaluation
    converged: bool


def floored_inverse(matrix: Floats) -> Floats:
    """The inverse of a positive semi-definite matrix, its eigenvalues raised to their rounding error."""
    values, vectors = np.linalg.eigh(matrix)
    inverse: Floats = (vectors / np.maximum(values, max(1e-15 * values[-1], 1e-100))) @ vectors.T
    return inverse


def minimise(evaluate: Callable[[Floats], Evaluation], start: Floats, max_steps: int) -> Minimum:
    """Iterate until the decrement vanishes, or is tiny and has stopped falling because of rounding."""
    point, current, previous = start, evaluate(start), np.inf
    for _ in range(max_steps):
        step = -floored_inverse(current.hessian) @ current.gradient
        decrement = float(-current.gradient @ step)
        if decrement <= CONVERGED or previous <= decrement <= CLOSE**2:
            return Minimum(point, current, converged=True)
        # Where the loss is almost linear, the step can be longer than any number of halvings would mend.
        step *= min(1.0, float(100 * (1 + np.linalg.norm(point)) / np.linalg.norm(step)))
        for _ in range(MAX_HALVINGS):
            trial = evaluate(point + step)
            # By convexity, a loss that is still falling at the end of the step has fallen along it.
            if trial.loss < current.loss + CLOSE or (np.isfinite(trial.loss) and trial.gradient @ step <= 0):
                break
            step /= 2
        else:
            break
        point, current, previous = point + step, trial, decrement
    return Minimum(point, current, converged=False)
