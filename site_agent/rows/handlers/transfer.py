"""The target's and the sources' tasks in `transfer`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from compute.arrays import Floats
from compute.regression.basis import design_basis
from compute.regression.failure import FitFailure
from compute.regression.fit import net_of_offset
from compute.regression.in_parts import Parts, Survey
from compute.regression.sample import Sample
from compute.seeds import random_stream
from compute.transfer.chart import Chart
from compute.transfer.quadratic import Quadratic
from compute.transfer.rows.local_fit import fit_quadratic, fit_quadratic_in_parts, points_visited
from compute.transfer.rows.loss import Loss
from compute.transfer.rows.losses import LOSSES
from compute.transfer.rows.quantile_parts import quantile_parts
from compute.transfer.rows.target import fit_target
from protocol.methods.transfer import (
    Coordinates,
    LocalQuadratic,
    Objective,
    SampleTarget,
    ScoreAtDraws,
    TargetSample,
)
from site_agent.guards.blurring.rounding import rounded_quadratic
from site_agent.guards.faults import naming_columns
from site_agent.guards.permission import draw_meter
from site_agent.rows.access import Rows


def sample_target(task: SampleTarget, rows: Rows) -> TargetSample:
    objective = task.objective
    with naming_columns(objective.design):
        sample = _of_full_rank(objective, rows.sample(objective.design))
        fit = fit_target(
            _counting(LOSSES[objective.loss]),
            sample,
            objective.tau,
            task.effective_size,
            random_stream(task.seed),
        )
    fit = rows.guard.target_fit(fit, sample)
    return TargetSample(
        coordinates=Coordinates(origin=fit.chart.origin.tolist(), axes=fit.chart.axes.tolist()),
        posterior_covariance=fit.posterior.covariance.tolist(),
        quadratic=_summary(fit.quadratic),
        r_hat=fit.posterior.mixing.r_hat,
        effective_size=fit.posterior.mixing.effective_size,
        draws=fit.posterior.draws,
        lumpy=fit.lumpy,
    )


def score_at_draws(task: ScoreAtDraws, rows: Rows) -> LocalQuadratic:
    objective = task.objective
    chart = Chart(np.array(task.coordinates.origin), np.array(task.coordinates.axes), objective.spherical)
    around = (np.array(task.center), np.array(task.root), random_stream(task.seed))

    def guarded(x: Floats, spread: float, fit: Callable[[], Quadratic]) -> Quadratic:
        """`x` has the design's own means and covariances, and `spread` is the outcome's."""
        z = (x - chart.spherical * x.mean(axis=0)) @ chart.axes
        products = z.T @ z / len(z)
        if not chart.spherical:
            rows.guard.check_window(float(np.trace(around[1].T @ products @ around[1])) ** 0.5, spread)
        step = rows.guard.rounding(objective.design.model)
        return rounded_quadratic(fit(), products, step) if step else fit()

    def at_once(sample: Sample) -> Quadratic:
        loss = _counting(LOSSES[objective.loss])(_of_full_rank(objective, sample), chart, objective.tau)
        if loss.is_lumpy():
            raise FitFailure(loss.lumpiness)
        return guarded(
            sample.x, float(net_of_offset(sample.y, sample).std()), partial(fit_quadratic, loss, *around)
        )

    def in_parts(parts: Parts, survey: Survey) -> Quadratic:
        draw_meter.current().spend(points_visited(chart.size))
        fit = partial(fit_quadratic_in_parts, quantile_parts(parts, survey, chart, objective.tau), *around)
        return guarded(survey.stand_ins, float(survey.cloud.stand_ins()[:, -1].std()), fit)

    with naming_columns(objective.design):
        return _summary(
            rows.compute(objective.design, at_once, in_parts if objective.loss == "quantile" else None)
        )


def _counting(kind: type[Loss]) -> type[Loss]:
    """The same loss, with each point at which it is evaluated charged to the task's draws."""
    spend = draw_meter.current().spend

    class Counting(kind):  # type: ignore[valid-type,misc]
        def by_row(self, thetas: Floats) -> Floats:
            spend(len(thetas))
            return kind.by_row(self, thetas)

        def objective(self, thetas: Floats) -> Floats:
            # The default goes through `by_row`.
            spend(0 if kind.objective is Loss.objective else len(thetas))
            return kind.objective(self, thetas)

    return Counting


def _of_full_rank(objective: Objective, sample: Sample) -> Sample:
    if lost := design_basis(sample.x, baseline=objective.spherical).lost:
        raise FitFailure("no_variation", tuple(lost))
    return sample


def _summary(quadratic: Quadratic) -> LocalQuadratic:
    return LocalQuadratic(
        rows=quadratic.rows,
        score=quadratic.score.tolist(),
        curvature=quadratic.curvature.tolist(),
        score_variance=quadratic.score_variance.tolist(),
    )
