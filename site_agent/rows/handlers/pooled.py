"""A site's tasks in `pooled`."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from compute.arrays import Floats
from compute.pooled.local_step import surrogate_step
from compute.regression.evaluation import Evaluation, Likelihood, total
from compute.regression.likelihoods import likelihood
from compute.regression.safeguards import curvature_logs, largest_log_share
from compute.regression.sample import Sample
from protocol.methods.pooled import (
    EvaluateLikelihood,
    LikelihoodTask,
    LikelihoodValue,
    SolveSurrogate,
    SurrogateStep,
)
from site_agent.rows.access import Rows

T = TypeVar("T")


def evaluate_likelihood(task: EvaluateLikelihood, rows: Rows) -> LikelihoodValue:
    point = np.array(task.point)

    def sums(loss: Likelihood) -> tuple[Evaluation, Floats | None]:
        return loss.evaluate(point, 2 if task.hessian else 1), loss.score_outer(
            point
        ) if task.score_outer else None

    values, outers = zip(*_by_part(sums, task, rows, vetted_at=point), strict=True)
    value = total(values)
    return LikelihoodValue(
        rows=rows.profile(task.design.model).rows,
        loss=value.loss,
        gradient=value.gradient.tolist(),
        hessian=value.hessian.tolist() if task.hessian else None,
        score_outer=np.sum(outers, axis=0).tolist() if task.score_outer else None,
    )


def solve_surrogate(task: SolveSurrogate, rows: Rows) -> SurrogateStep:
    point, count = np.array(task.point), rows.profile(task.design.model).rows
    penalty = task.damping * np.eye(len(point)) + np.array(task.external_precision or 0.0)

    def evaluate(beta: Floats) -> Evaluation:
        return total(
            _by_part(lambda loss: loss.evaluate(beta, 2), task, rows, point if beta is point else None)
        )

    step = surrogate_step(evaluate, point, count * np.array(task.gradient), count * penalty)
    return SurrogateStep(step=step.tolist())


def _by_part(
    use: Callable[[Likelihood], T], task: LikelihoodTask[Any], rows: Rows, vetted_at: Floats | None
) -> list[T]:
    """`use` on each part's likelihood. The policy looks at the point `vetted_at` in the same pass."""
    family, point = task.family, vetted_at if rows.policy and task.family != "gaussian" else None

    def visit(prepared: tuple[Likelihood, Sample]) -> tuple[T, Any]:
        return use(prepared[0]), None if point is None else curvature_logs(family, prepared[1], point)

    if family == "cox":
        # Risk sets run across all of a site's rows, so this likelihood is no sum over parts.
        parts = [visit(rows.prepared(_with_sample, family, task.design, task.standardised))]
    else:
        parts = rows.each(visit, task.design, task.standardised, _with_sample, family)
    if point is not None:
        rows.vet_weights(largest_log_share([logs for _, logs in parts]))
    return [found for found, _ in parts]


def _with_sample(family: str, sample: Sample) -> tuple[Likelihood, Sample]:
    return likelihood(family, sample), sample
