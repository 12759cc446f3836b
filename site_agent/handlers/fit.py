"""Fit a regression on the site's own rows."""

import numpy as np

from compute.regression.fit import fit_model
from compute.regression.safeguards import blurred_quantiles
from compute.sandwich import steady_sandwich
from protocol.fit import FitModel, ModelFit
from site_agent.dataset import Rows
from site_agent.faults import naming_columns


def fit_own_model(task: FitModel, rows: Rows) -> ModelFit:
    sample = rows.sample(task.design)
    with naming_columns(task.design):
        fit = fit_model(task.family, sample, task.tau)
    coefficients = blurred_quantiles(fit, sample.x) if task.family == "quantile" else fit.coefficients
    covariance = fit.model_covariance
    if task.variance == "robust":
        covariance = steady_sandwich(covariance, fit.robust_covariance)
    return ModelFit(
        rows=sample.y.size,
        coefficients=coefficients.tolist(),
        covariance=covariance.tolist(),
        robust_errors=np.sqrt(np.diag(fit.robust_covariance)).tolist(),
        lost=dict(fit.lost),
    )
