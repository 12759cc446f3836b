"""Keep a fit from giving one row's outcome away."""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Floats
from compute.regression.basis import design_basis
from compute.regression.fit import Fit
from compute.regression.sample import Sample
from compute.regression.separation import longest_row

_GRID_PER_ERROR = 10


def largest_leverage(x: Floats) -> float:
    """At 1, the fit passes through a row exactly, and so gives that row's outcome away."""
    return longest_row(design_basis(x).z) ** 2 / len(x)


def curvature_logs(family: str, sample: Sample, beta: Floats) -> tuple[float, float]:
    """The logs of the largest row's weight in a likelihood's curvature, and of all rows' together.

    For Cox these are the weights in the first risk set. They are kept in logs, since all may underflow.
    """
    eta = sample.x @ beta + (0.0 if sample.offset is None else sample.offset)
    # p(1 − p) is within a factor 4 of exp(−|η|), and equal to it far out, where the share matters.
    logs = -np.abs(eta) if family == "binomial" else eta
    largest = float(logs.max())
    return largest, largest + float(np.log(np.exp(logs - largest).sum()))


def largest_log_share(parts: Sequence[tuple[float, float]]) -> float:
    """The largest row's share of the weight, from each part's `curvature_logs`."""
    largest, sums = np.array(parts).T
    return float(np.exp(largest.max() - np.logaddexp.reduce(sums)))


def blurred_quantiles(fit: Fit, x: Floats) -> Floats:
    """A quantile fit's coefficients, rounded to a tenth of their standard errors if x is all 0 and 1.

    In such a design the coefficients add up to the quantiles of groups, each one patient's exact outcome.
    """
    if not ((x == 0) | (x == 1)).all():
        return fit.coefficients
    grid = np.sqrt(np.diag(fit.robust_covariance)) / _GRID_PER_ERROR
    steps = np.divide(fit.coefficients, grid, out=np.zeros_like(grid), where=grid > 0)
    return np.round(steps) * grid
