"""A site's tasks in `pooled`."""

from typing import Any

import numpy as np

from compute.pooled.local_step import surrogate_step
from compute.regression.likelihoods import Likelihood, likelihood
from compute.regression.sample import Sample
from protocol.pooled import EvaluateLikelihood, LikelihoodTask, LikelihoodValue, SolveSurrogate, SurrogateStep
from site_agent.dataset import Rows


def evaluate_likelihood(task: EvaluateLikelihood, rows: Rows) -> LikelihoodValue:
    (loss, count), point = _likelihood(task, rows), np.array(task.point)
    value = loss.evaluate(point, 2 if task.hessian else 1)
    return LikelihoodValue(
        rows=count,
        loss=value.loss,
        gradient=value.gradient.tolist(),
        hessian=value.hessian.tolist() if task.hessian else None,
        score_outer=loss.score_outer(point).tolist() if task.score_outer else None,
    )


def solve_surrogate(task: SolveSurrogate, rows: Rows) -> SurrogateStep:
    penalty = task.damping * np.eye(len(task.point)) + np.array(task.external_precision or 0.0)
    loss, count = _likelihood(task, rows)
    step = surrogate_step(loss, np.array(task.point), count * np.array(task.gradient), count * penalty)
    return SurrogateStep(step=step.tolist())


def _likelihood(task: LikelihoodTask[Any], rows: Rows) -> tuple[Likelihood, int]:
    return rows.prepared(_counted_likelihood, task.family, task.design, task.standardised)


def _counted_likelihood(family: str, sample: Sample) -> tuple[Likelihood, int]:
    return likelihood(family, sample), len(sample.y)
