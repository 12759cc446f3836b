"""A site's tasks in a job that imputes."""

import math

import numpy as np

from compute.arrays import Floats
from compute.imputation.rows.completed import Completed, mean_fit
from compute.sandwich import steady_sandwich
from protocol.methods.design import Design, Model
from protocol.methods.fit import ModelFit
from protocol.methods.imputation import (
    ChooseImputedRows,
    EvaluateImputed,
    FitImputed,
    ImputedFit,
    ImputedLikelihood,
    ImputedRows,
)
from site_agent.guards.aiming.points import scatter_of
from site_agent.guards.blurring.rounding import rounded_matrix
from site_agent.guards.faults import SiteFault, naming_columns
from site_agent.rows.access import Rows


def choose_imputed_rows(task: ChooseImputedRows, rows: Rows) -> ImputedRows:
    model = _checked_model(task.design, rows)
    gaps = rows.with_gaps.gaps(model)
    return ImputedRows(
        rows=int(gaps.incomplete.sum()),
        gaps={factor.name: int(mask.sum()) for factor, mask in gaps.missing.items()},
        withheld=rows.with_gaps.withholds(model),
        few_events=rows.with_gaps.clearance(model).dispersion is not None,
    )


def evaluate_imputed(task: EvaluateImputed, rows: Rows) -> ImputedLikelihood:
    model, point = _checked_model(task.design, rows), np.array(task.point)
    rows.check_points(task.family, [point], task.design, task.standardised)
    loss, completed = rows.with_gaps.likelihood(task)
    _check_imputed_rows(task.family, point, completed, rows)
    (value, between), count, outer = loss.evaluate(point), completed.incomplete.size, None
    if task.score_outer:
        noise = 2 * value.loss / count if task.family == "gaussian" else 1.0
        outer = _sandwich(model, noise * value.hessian, loss.score_outer(point), rows).tolist()
    return ImputedLikelihood(
        rows=count,
        loss=value.loss,
        gradient=value.gradient.tolist(),
        hessian=value.hessian.tolist(),
        score_outer=outer,
        between=_rounded(value.hessian, between, task.imputations, rows).tolist(),
    )


def fit_imputed(task: FitImputed, rows: Rows) -> ImputedFit:
    model = _checked_model(task.design, rows)
    completed = rows.with_gaps.completed(task)
    with naming_columns(task.design):
        fit, between = mean_fit(task.family, completed)
    within = fit.model_covariance
    robust = _sandwich(model, within, fit.robust_covariance, rows)
    between = _rounded(within, between, task.imputations, rows)
    total = between + (steady_sandwich(within, robust) if task.variance == "robust" else within)
    shares = between.diagonal() / np.where(total.diagonal() > 0, total.diagonal(), 1)
    combined = ModelFit(
        rows=completed.incomplete.size,
        coefficients=fit.coefficients.tolist(),
        covariance=total.tolist(),
        robust_errors=np.sqrt(np.diag(robust + between)).tolist(),
        lost=dict(fit.lost),
    )
    return ImputedFit(fit=combined, shares=np.clip(shares, 0, 1).tolist())


def _checked_model(design: Design, rows: Rows) -> Model:
    model = design.model
    if model.treatment:
        raise SiteFault("unsupported_task", detail="No such model is imputed.")
    rows.guard.check_design(design, rows.profile(model).rows)
    return model


def _check_imputed_rows(family: str, point: Floats, completed: Completed, rows: Rows) -> None:
    """The complete rows' sums at this point can be subtracted, but in a Cox model, whose risk sets mix them.

    Those rows have already judged its steepness, which these few would do poorly.
    """
    if completed.incomplete.any():
        sample = completed.first if family == "cox" else next(completed.imputed_rows())
        rows.guard.check_points(
            family, [point], lambda: scatter_of(sample), lambda use: [use(sample)], observed=False
        )


def _sandwich(model: Model, plain: Floats, robust: Floats, rows: Rows) -> Floats:
    """Always rounded, since no one has looked for rare patterns among the imputed values."""
    gaps = rows.with_gaps.gaps(model)
    if not gaps.missing:
        return rows.guard.sandwich(model, plain, robust)
    for clearance in (rows.guard.clearance(model), rows.with_gaps.clearance(model)):
        if clearance.dispersion is not None:
            return clearance.dispersion * plain
    return _rounded(plain, robust, gaps.frame.rows, rows)


def _rounded(reference: Floats, variance: Floats, terms: int, rows: Rows) -> Floats:
    """To a fraction of the error of a variance that is a sum of so many `terms`."""
    step = rows.policy.rounding * math.sqrt(2 / terms) if rows.policy else 0.0
    return rounded_matrix(reference, variance, step) if step else variance
