"""The main site's task in `htlgmm`. The whole fit runs there."""

import math

import numpy as np

from compute.arrays import Floats
from compute.htlgmm import fit as htlgmm
from compute.htlgmm.externals import External
from compute.htlgmm.result import Coefficients
from compute.seeds import random_stream
from protocol.methods.htlgmm import (
    FitHtlgmm,
    FittedCoefficients,
    HtlgmmFit,
    Movements,
    Transportability,
)
from site_agent.guards.blurring.held_out_scores import released_scores, released_validation
from site_agent.guards.faults import naming_columns
from site_agent.rows.access import Rows


def fit_htlgmm(task: FitHtlgmm, rows: Rows) -> HtlgmmFit:
    externals = [
        External(np.array(e.columns), np.array(e.estimates), np.array(e.covariance), e.complete, e.adjusted)
        for e in task.externals
    ]
    with naming_columns(task.design):
        sample, rng = rows.sample(task.design), random_stream(task.seed)
        for external in externals:
            rows.guard.check_predictor(
                task.family, sample.x[:, external.columns] @ external.estimates, sample
            )
        problem = task.family, sample, task.own_columns, externals, task.penalty, task.kernel, rng
        fit = htlgmm.fit_htlgmm(*problem)
        nested = htlgmm.validate_htlgmm(*problem) if task.nested else None
    return HtlgmmFit(
        combined=_coefficients(fit.combined),
        main_only=_coefficients(fit.main_only),
        lost=dict(fit.lost),
        tests=[
            Transportability(statistic=t.statistic, df=t.freedom, p_value=t.p_value) if t else None
            for t in fit.tests
        ],
        validation=released_validation(fit.validation, rows.policy),
        strength=fit.strength,
        kernel=fit.kernel,
        kernel_weight=fit.kernel_weight,
        movements=_movements(fit.combined),
        nested=released_scores(nested, rows.policy) if nested else None,
    )


def _movements(found: Coefficients) -> Movements | None:
    """Free of units, and rounded, since the analyst needs no exact sum over the rows here."""
    if found.leverage is None:
        return None
    per_unit, per_error = (
        [float(f"{value:.3g}") for value in np.nan_to_num(values)]
        for values in (found.leverage.per_unit, found.leverage.per_error / found.errors)
    )
    return Movements(per_unit=per_unit, per_error=per_error)


def _coefficients(found: Coefficients) -> FittedCoefficients:
    return FittedCoefficients(
        estimates=found.estimates.tolist(),
        errors=_with_nulls(found.errors),
        p_values=_with_nulls(found.p_values),
        adjusted=_with_nulls(found.adjusted),
    )


def _with_nulls(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
