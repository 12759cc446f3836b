"""A site's tasks in `pooled`."""

from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.pooled.local_step import surrogate_step
from compute.regression.likelihoods import Likelihood, likelihood
from compute.regression.safeguards import curvature_share
from compute.regression.sample import Sample
from protocol.pooled import EvaluateLikelihood, LikelihoodTask, LikelihoodValue, SolveSurrogate, SurrogateStep
from site_agent.rows import Rows


def evaluate_likelihood(task: EvaluateLikelihood, rows: Rows) -> LikelihoodValue:
    (loss, sample), point = _likelihood(task, rows), np.array(task.point)
    rows.vet_weights(lambda: curvature_share(task.family, _predictor(sample, point)))
    value = loss.evaluate(point, 2 if task.hessian else 1)
    return LikelihoodValue(
        rows=len(sample.y),
        loss=value.loss,
        gradient=value.gradient.tolist(),
        hessian=value.hessian.tolist() if task.hessian else None,
        score_outer=loss.score_outer(point).tolist() if task.score_outer else None,
    )


def solve_surrogate(task: SolveSurrogate, rows: Rows) -> SurrogateStep:
    penalty = task.damping * np.eye(len(task.point)) + np.array(task.external_precision or 0.0)
    (loss, sample), point = _likelihood(task, rows), np.array(task.point)
    rows.vet_weights(lambda: curvature_share(task.family, _predictor(sample, point)))
    count = len(sample.y)
    step = surrogate_step(loss, point, count * np.array(task.gradient), count * penalty)
    return SurrogateStep(step=step.tolist())


def _likelihood(task: LikelihoodTask[Any], rows: Rows) -> tuple[Likelihood, Sample]:
    return rows.prepared(_with_sample, task.family, task.design, task.standardised)


def _with_sample(family: str, sample: Sample) -> tuple[Likelihood, Sample]:
    return likelihood(family, sample), sample


def _predictor(sample: Sample, point: Floats) -> Floats:
    return sample.x @ point + (0.0 if sample.offset is None else sample.offset)
