"""A site's tasks in `rifl` with the lasso."""

from dataclasses import replace
from typing import Any

import numpy as np

from compute.arrays import Floats
from compute.lasso.problem import LassoFit
from compute.regression.sample import Sample
from compute.rifl.rows.debiasing import Corrections
from compute.rifl.rows.high_dimensional import distance_corrections, initial_fit
from protocol.methods.debiasing import (
    CorrectDistances,
    DebiasedFit,
    DebiasingTask,
    DistanceCorrections,
    FitDebiased,
)
from protocol.methods.fit import LossCause
from site_agent.guards.faults import naming_columns
from site_agent.rows.access import Rows


def fit_debiased(task: FitDebiased, rows: Rows) -> DebiasedFit:
    sample = rows.prepared(_without_ones, task.family, task.design, task.standardised)
    with naming_columns(task.design):
        fit = initial_fit(task.family, sample, [column - 1 for column in task.columns], task.seed)
    lost: dict[int, LossCause] = {
        j: "collinear" for j, ok in zip(task.columns, fit.corrections.identified, strict=True) if not ok
    }
    lost |= {int(j) + 1: "constant" for j in np.flatnonzero(np.ptp(sample.x, axis=0) == 0)}
    return DebiasedFit(
        rows=len(sample.y),
        initial=[fit.first_half.intercept, *fit.first_half.coefficients.tolist()],
        coefficients=fit.estimates.tolist(),
        covariance=_covariance(task, rows, fit.corrections).tolist(),
        lost=lost,
    )


def correct_distances(task: CorrectDistances, rows: Rows) -> DistanceCorrections:
    sample = rows.prepared(_without_ones, task.family, task.design, task.standardised)
    own = LassoFit(task.initial[0], np.array(task.initial[1:]))
    rows.guard.check_predictor(task.family, sample.x @ own.coefficients, sample)
    found = distance_corrections(task.family, sample, own, np.array(task.directions), task.seed)
    return DistanceCorrections(
        corrections=found.values.tolist(),
        variances=np.diag(_covariance(task, rows, found)).tolist(),
        unidentified=tuple(np.flatnonzero(~found.identified).tolist()),
    )


def _without_ones(family: str, sample: Sample) -> Sample:
    return replace(sample, x=sample.x[:, 1:])


def _covariance(task: DebiasingTask[Any], rows: Rows, corrections: Corrections) -> Floats:
    if task.variance == "model":
        return corrections.model_covariance
    return rows.guard.sandwich(task.design.model, corrections.model_covariance, corrections.robust_covariance)
