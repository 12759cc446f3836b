"""A site's tasks in `pooled`."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from compute.arrays import Floats
from compute.evaluation import Evaluation, Likelihood, total
from compute.pooled.local_step import surrogate_step
from compute.pooled.own_intercept import best_intercept, profiling
from compute.regression.likelihoods import likelihood
from compute.regression.sample import Sample
from protocol.failures import TOO_FAR
from protocol.methods.pooled import (
    EvaluateLikelihood,
    LikelihoodTask,
    LikelihoodValue,
    SolveSurrogate,
    SurrogateStep,
)
from site_agent.guards.faults import SiteFault
from site_agent.rows.access import Rows, as_it_is

T = TypeVar("T")


def evaluate_likelihood(task: EvaluateLikelihood, rows: Rows) -> LikelihoodValue:
    model = task.design.model
    count = rows.profile(model).rows
    point = (
        _with_own_intercept(task, rows) if task.own_intercept else _checked(np.array(task.point), task, rows)
    )
    if point is None:
        return task.blank().model_copy(update={"rows": count})
    is_curved = task.hessian or task.score_outer or task.own_intercept or task.site_squares

    def sums(loss: Likelihood) -> tuple[Evaluation, Floats | None]:
        outer = loss.score_outer(point) if task.score_outer else None
        return loss.evaluate(point, 2 if is_curved else 1), outer

    values, outers = zip(*_by_part(sums, task, rows), strict=True)
    value, outer = total(values), None
    if task.score_outer:
        weight = (
            rows.profile(model).numbers[model.weights].mean / task.design.mean_weight
            if model.weights
            else 1.0
        )
        noise = 2 * value.loss / count if task.family == "gaussian" else weight
        outer = rows.guard.sandwich(model, noise * value.hessian, np.sum(outers, axis=0))
    gradient, hessian = value.gradient, value.hessian
    if task.own_intercept:
        rest = profiling(hessian)
        gradient, hessian = rest @ gradient, rest @ hessian @ rest.T
        outer = None if outer is None else rest @ outer @ rest.T
    squares = np.array([gradient**2, hessian.diagonal(), hessian.diagonal() ** 2])
    return LikelihoodValue(
        rows=count,
        loss=value.loss,
        gradient=gradient.tolist(),
        hessian=hessian.tolist() if task.hessian else None,
        score_outer=None if outer is None else outer.tolist(),
        site_squares=(squares * rows.guard.compares_sites()).tolist() if task.site_squares else None,
    )


def _with_own_intercept(task: EvaluateLikelihood, rows: Rows) -> Floats | None:
    rows.guard.allow_own_intercept()
    scales = task.standardised
    if (
        task.family == "cox"
        or task.design.columns[0].parts
        or (scales.centers[0], scales.spreads[0]) != (0, 1)
    ):
        raise SiteFault("unsupported_task", detail="The design's first column is no intercept.")
    point = _checked(np.array([0.0, *task.point[1:]]), task, rows)

    def predict(sample: Sample) -> Floats:
        return np.array([sample.predictor(point), sample.y])

    intercept = best_intercept(task.family, *np.hstack(rows.each(predict, task.design, scales, as_it_is)))
    return None if intercept is None else np.array([intercept, *point[1:]])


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
