"""Fit a regression on the site's own rows."""

from functools import partial

import numpy as np

from compute.regression import fit as regression
from compute.regression.fit import Fit
from compute.regression.in_parts import fit_in_parts
from compute.regression.sample import Sample
from compute.sandwich import steady_sandwich
from compute.seeds import random_stream
from protocol.lazy import Lazy
from protocol.methods.fit import FitModel, ModelFit
from site_agent.guards.faults import naming_columns
from site_agent.rows.access import Rows

fit_adaptive = Lazy("compute.rifl.rows.adaptive:fit_adaptive")


def fit_model(task: FitModel, rows: Rows) -> ModelFit:
    is_sum = task.family in ("gaussian", "binomial", "poisson") and task.selection_seed is None
    is_sampled = task.design.model.is_sampled
    with naming_columns(task.design):
        fit = rows.compute(
            task.design,
            partial(_in_memory, task),
            partial(fit_in_parts, task.family) if is_sum and not is_sampled else None,
        )
    if task.family == "quantile":
        fit = rows.guard.quantile_fit(fit, rows.sample(task.design))
    covariance = fit.model_covariance
    robust = rows.guard.sandwich(task.design.model, covariance, fit.robust_covariance)
    if task.variance == "robust":
        covariance = steady_sandwich(covariance, robust, is_sampled)
    return ModelFit(
        rows=rows.profile(task.design.model).rows,
        coefficients=fit.coefficients.tolist(),
        covariance=covariance.tolist(),
        robust_errors=np.sqrt(np.diag(robust)).tolist(),
        lost=dict(fit.lost),
    )


def _in_memory(task: FitModel, sample: Sample) -> Fit:
    if task.selection_seed is None:
        return regression.fit_model(task.family, sample, task.tau)
    fit: Fit = fit_adaptive(task.family, sample, random_stream(task.selection_seed))
    return fit
