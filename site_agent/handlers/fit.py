"""Fit a regression on the site's own rows."""

import numpy as np

from compute.regression.fit import Fit, fit_model
from compute.regression.in_parts import fit_in_parts
from compute.regression.safeguards import blurred_quantiles
from compute.regression.sample import Sample
from compute.sandwich import steady_sandwich
from compute.seeds import random_stream
from protocol.fit import FitModel, ModelFit
from protocol.lazy import Lazy
from site_agent.faults import naming_columns
from site_agent.partitioned.rows import PartitionedRows
from site_agent.rows import Rows

fit_adaptive = Lazy("compute.rifl.rows.adaptive:fit_adaptive")


def fit_own_model(task: FitModel, rows: Rows) -> ModelFit:
    with naming_columns(task.design):
        fit = _in_parts(task, rows) or _in_memory(task, rows.sample(task.design))
    coefficients = fit.coefficients
    if task.family == "quantile":
        coefficients = blurred_quantiles(fit, rows.sample(task.design).x)
    covariance = fit.model_covariance
    if task.variance == "robust":
        covariance = steady_sandwich(covariance, fit.robust_covariance)
    return ModelFit(
        rows=rows.profile(task.design.model).rows,
        coefficients=coefficients.tolist(),
        covariance=covariance.tolist(),
        robust_errors=np.sqrt(np.diag(fit.robust_covariance)).tolist(),
        lost=dict(fit.lost),
    )


def _in_parts(task: FitModel, rows: Rows) -> Fit | None:
    is_sum = task.family in ("gaussian", "binomial", "poisson") and task.selection_seed is None
    if is_sum and isinstance(rows, PartitionedRows):
        return fit_in_parts(task.family, rows.parts(task.design), rows.survey(task.design))
    return None


def _in_memory(task: FitModel, sample: Sample) -> Fit:
    if task.selection_seed is None:
        return fit_model(task.family, sample, task.tau)
    fit: Fit = fit_adaptive(task.family, sample, random_stream(task.selection_seed))
    return fit
