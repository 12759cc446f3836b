"""Predict the pooled loss beyond its quadratic, so that a step lands nearer the optimum than Newton's.

The prediction has the sites' own gradient and Hessian at the latest point. Its higher derivatives are
those of the stand-ins, corrected by what the sites' Hessian was at the point before.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.evaluation import Evaluation, total
from compute.newton import Minimum, minimise
from compute.pooled.objective import Totals
from compute.pooled.stand_ins import CoxStandIns, LogisticStandIns, Loss

StandIns = LogisticStandIns | CoxStandIns

_MOST_STEPS = 20
_CAUTION = 0.02
_FURTHEST = 4.0
"""Times the length of Newton's step. Beyond it the prediction is not believed."""


@dataclass(frozen=True)
class Forecast:
    step: Floats
    expected: Evaluation
    """After the step."""


def forecast(stand_ins: StandIns, here: Totals, before: Totals | None) -> Forecast | None:
    """None where the stand-ins are no guide, as when they lack a rare level or the outcome is separated."""
    with suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(all="raise", under="ignore"):
        newton = -np.linalg.solve(here.matrix, here.gradient)
        if before is None:
            found = _from_afar(stand_ins, here)
        else:
            back, predicted = before.theta - here.theta, _matched(stand_ins.loss(here.theta), here)
            found = _least(_corrected(predicted, back, before.matrix, here.matrix), here)
        is_near = np.abs(found.point).max() <= _FURTHEST * np.abs(newton).max()
        if found.converged and is_near and found.point @ here.gradient < 0:
            return Forecast(found.point, found.evaluation)
    return None


def _from_afar(stand_ins: StandIns, here: Totals) -> Minimum:
    """A little of the quadratic keeps the minimum finite, should the stand-ins alone be separated."""

    def guessing(guess: Floats) -> Minimum:
        predicted = _matched(stand_ins.loss(guess), here)

        def blended(step: Floats) -> Evaluation:
            value, pull = predicted(step), here.matrix @ step
            plain = here.loss + float((here.gradient + pull / 2) @ step)
            return Evaluation(
                value.loss + _CAUTION * (plain - value.loss),
                value.gradient + _CAUTION * (here.gradient + pull - value.gradient),
                value.hessian + _CAUTION * (here.matrix - value.hessian),
            )

        return _least(blended, here)

    first = guessing(here.theta)
    return guessing(here.theta + first.point) if isinstance(stand_ins, CoxStandIns) else first


def _least(predicted: Loss, here: Totals) -> Minimum:
    return minimise(predicted, np.zeros(here.theta.size), _MOST_STEPS)


def _matched(loss: Loss, here: Totals) -> Loss:
    """As a function of the step δ: the stand-ins' loss at θ + Aδ, tilted to the sites' gradient.

    With AᵀH₀A = H it has their Hessian too, and is still convex.
    """
    base = loss(here.theta)
    turn = _power(base.hessian, -0.5) @ _power(here.matrix, 0.5)

    def predicted(step: Floats) -> Evaluation:
        move = turn @ step
        value = loss(here.theta + move) if step.any() else base
        bend = value.loss - base.loss - base.gradient @ move
        return Evaluation(
            here.loss + float(here.gradient @ step + bend),
            here.gradient + (value.gradient - base.gradient) @ turn,
            turn.T @ value.hessian @ turn,
        )

    return predicted


def _corrected(predicted: Loss, back: Floats, earlier: Floats, hessian: Floats) -> Loss:
    """Add the least cubic that gives the `earlier` Hessian at the step `back`.

    With R what is missing there, and t = aᵀδ the share of `back` in δ, that is
    t·δᵀRδ/2 − t²·δᵀR·back/2 + t³·backᵀR·back/6.
    """
    missing = earlier - predicted(back).hessian
    along, pull = hessian @ back / (back @ hessian @ back), missing @ back
    size = float(back @ pull)

    def cubic(step: Floats) -> Evaluation:
        t, q, push = float(along @ step), float(pull @ step), missing @ step
        square, crossed = float(step @ push), np.outer(along, push - t * pull)
        return Evaluation(
            t * square / 2 - t**2 * q / 2 + t**3 * size / 6,
            (square / 2 - t * q + t**2 * size / 2) * along + t * push - t**2 * pull / 2,
            crossed + crossed.T + t * missing + (t * size - q) * np.outer(along, along),
        )

    return lambda step: total([predicted(step), cubic(step)])


def _power(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < 1e-8 * values[-1]:
        raise np.linalg.LinAlgError("nearly singular")
    raised: Floats = (vectors * values**power) @ vectors.T
    return raised
