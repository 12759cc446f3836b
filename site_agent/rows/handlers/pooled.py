"""A site's tasks in `pooled`."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from compute.arrays import Floats
from compute.pooled.local_step import surrogate_step
from compute.regression.evaluation import Evaluation, Likelihood, total
from compute.regression.likelihoods import likelihood
from protocol.failures import TOO_FAR
from protocol.methods.pooled import (
    EvaluateLikelihood,
    LikelihoodTask,
    LikelihoodValue,
    SolveSurrogate,
    SurrogateStep,
)
from site_agent.guards.faults import SiteFault
from site_agent.rows.access import Rows

T = TypeVar("T")


def evaluate_likelihood(task: EvaluateLikelihood, rows: Rows) -> LikelihoodValue:
    point = _checked(np.array(task.point), task, rows)

    def sums(loss: Likelihood) -> tuple[Evaluation, Floats | None]:
        outer = loss.score_outer(point) if task.score_outer else None
        return loss.evaluate(point, 2 if task.hessian or task.score_outer else 1), outer

    values, outers = zip(*_by_part(sums, task, rows), strict=True)
    value, model, outer = total(values), task.design.model, None
    count = rows.profile(model).rows
    if task.score_outer:
        noise = 2 * value.loss / count if task.family == "gaussian" else 1.0
        outer = rows.guard.sandwich(model, noise * value.hessian, np.sum(outers, axis=0))
    return LikelihoodValue(
        rows=count,
        loss=value.loss,
        gradient=value.gradient.tolist(),
        hessian=value.hessian.tolist() if task.hessian else None,
        score_outer=None if outer is None else outer.tolist(),
    )


def solve_surrogate(task: SolveSurrogate, rows: Rows) -> SurrogateStep:
    point, count = _checked(np.array(task.point), task, rows), rows.profile(task.design.model).rows
    penalty = task.damping * np.eye(len(point)) + np.array(task.external_precision or 0.0)

    def evaluate(beta: Floats) -> Evaluation:
        return total(_by_part(lambda loss: loss.evaluate(beta, 2), task, rows))

    def is_allowed(beta: Floats) -> bool:
        try:
            _checked(beta, task, rows)
        except SiteFault as fault:
            if fault.failure.code not in TOO_FAR:
                raise
            return False
        return True

    step = surrogate_step(evaluate, point, count * np.array(task.gradient), count * penalty, is_allowed)
    return SurrogateStep(step=step.tolist())


def _checked(point: Floats, task: LikelihoodTask[Any], rows: Rows) -> Floats:
    rows.check_points(task.family, [point], task.design, task.standardised)
    return point


def _by_part(use: Callable[[Likelihood], T], task: LikelihoodTask[Any], rows: Rows) -> list[T]:
    if task.family == "cox":
        # Risk sets run across all of a site's rows, so this likelihood is no sum over parts.
        return [use(rows.prepared(likelihood, task.family, task.design, task.standardised))]
    return rows.each(use, task.design, task.standardised, likelihood, task.family)
