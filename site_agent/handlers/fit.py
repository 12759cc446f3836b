"""Fit a regression on the site's own rows."""

import numpy as np

from compute.regression.fit import fit_model
from compute.regression.safeguards import blurred_quantiles, steady_sandwich
from compute.regression.sample import Sample
from protocol.fit import Family, FitModel, ModelFit
from site_agent.dataset import Rows
from site_agent.faults import naming_columns


def fit_own_model(task: FitModel, rows: Rows) -> ModelFit:
    sample = rows.sample(task.design)
    with naming_columns(task.design):
        fit = fit_model(task.family, sample, task.tau)
    coefficients = blurred_quantiles(fit, sample.x) if task.family == "quantile" else fit.coefficients
    covariance = steady_sandwich(fit) if task.variance == "robust" else fit.model_covariance
    return ModelFit(
        rows=sample.y.size,
        events=_events(task.family, sample),
        coefficients=coefficients.tolist(),
        covariance=covariance.tolist(),
        robust_errors=np.sqrt(np.diag(fit.robust_covariance)).tolist(),
        lost=dict(fit.lost),
    )


def _events(family: Family, sample: Sample) -> int | None:
    if family in ("gaussian", "quantile"):
        return None
    events = int(np.count_nonzero(sample.y if sample.event is None else sample.event))
    return min(events, sample.y.size - events) if family == "binomial" else events
