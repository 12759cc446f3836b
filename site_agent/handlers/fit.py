"""Fit a regression on the site's own rows."""

import numpy as np

from compute.regression.fit import fit_model
from compute.regression.safeguards import blurred_quantiles
from compute.sandwich import steady_sandwich
from compute.seeds import random_stream
from protocol.fit import FitModel, ModelFit
from protocol.lazy import Lazy
from site_agent.faults import naming_columns
from site_agent.rows import Rows

fit_adaptive = Lazy("compute.rifl.rows.adaptive:fit_adaptive")


def fit_own_model(task: FitModel, rows: Rows) -> ModelFit:
    sample = rows.sample(task.design)
    with naming_columns(task.design):
        if task.selection_seed is None:
            fit = fit_model(task.family, sample, task.tau)
        else:
            fit = fit_adaptive(task.family, sample, random_stream(task.selection_seed))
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
