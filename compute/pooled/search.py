"""Look for the minima of (3) with the rows' loss taken as quadratic, so that no site is asked."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.pooled.objective import Objective, State, Totals
from compute.seeds import random_stream

_STARTS = 12
_MOST_STEPS = 100
_MOST_HALVINGS = 40


@dataclass(frozen=True)
class Quadratic:
    """The rows' loss about their own optimum θ. `flat` projects on to what they leave open."""

    theta: Floats
    loss: float
    hessian: Floats
    covariance: Floats
    flat: Floats

    def at(self, theta: Floats) -> Totals:
        gradient = self.hessian @ (step := theta - self.theta)
        return Totals(theta, self.loss + float(step @ gradient) / 2, gradient, self.hessian)


def minima(objective: Objective, rows: Quadratic) -> list[State]:
    """One for each start that leads to any, the lowest first."""
    found = (_minimum(objective, rows, start) for start in _starts(objective, rows))
    return sorted(filter(None, found), key=lambda state: state.value)


def _starts(objective: Objective, rows: Quadratic) -> Iterator[Floats]:
    """What is open takes either sign and many sizes, since 0 may be a pole or a saddle."""
    if not objective.is_curved:
        yield rows.theta
        return
    rng, size = random_stream(0, "pooled starts"), rows.theta.size
    errors = np.sqrt(np.abs(rows.covariance.diagonal()))
    for sign in (1, -1):
        yield rows.theta + sign * rows.flat.sum(axis=1)
    for _ in range(_STARTS // 2 - 1):
        move = 3 * errors * rng.standard_normal(size)
        move += rows.flat @ (rng.choice([-1, 1], size) * 10 ** rng.uniform(-2, 1, size))
        yield from (rows.theta + move, rows.theta - move)


def _minimum(objective: Objective, rows: Quadratic, start: Floats) -> State | None:
    if not objective.is_defined(start):
        return None
    state = objective.at(rows.at(start))
    for _ in range(_MOST_STEPS):
        step = objective.newton_step(state)
        decrement = float(-step @ state.gradient)
        lower = _lower(objective, rows, state, step, decrement)
        state = lower or state
        if lower is None or decrement < 1e-16:
            break
    # On the way to an optimum at infinity, Newton's decrement vanishes too, but not Gauss-Newton's.
    is_reached = -objective.newton_step(state, bends=False) @ state.gradient < 1e-6 * (1 + abs(state.value))
    return state if is_reached or not objective.is_curved else None


def _lower(
    objective: Objective, rows: Quadratic, state: State, step: Floats, decrement: float
) -> State | None:
    """The last steps gain less than rounding shows, and are taken on trust."""
    slack = 1e-10 * (1 + abs(state.value)) * (decrement < 1e-8)
    for halvings in range(_MOST_HALVINGS):
        if objective.is_defined(theta := state.theta + step / 2**halvings):
            trial = objective.at(rows.at(theta))
            if trial.value < state.value + slack:
                return trial
    return None
