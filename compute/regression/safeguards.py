"""Keep a fit from giving one row's outcome away."""

import numpy as np

from compute.arrays import Floats
from compute.regression.basis import design_basis
from compute.regression.fit import Fit

_GRID_PER_ERROR = 10


def largest_leverage(x: Floats) -> float:
    """At 1, the fit passes through a row exactly, and so gives that row's outcome away."""
    z = design_basis(x).z
    return float(np.einsum("ij,ij->i", z, z).max()) / len(z)


def curvature_share(family: str, eta: Floats) -> float:
    """The largest share of a likelihood's curvature that one row has, at these linear predictors (n,).

    For Cox it is the share in the first risk set. It is found in logs, since every weight may underflow.
    """
    if family == "gaussian":
        return 1 / eta.size
    # p(1 − p) is within a factor 4 of exp(−|η|), and equal to it far out, where the share matters.
    logs = -np.abs(eta) if family == "binomial" else eta
    return float(1 / np.exp(logs - logs.max()).sum())


def blurred_quantiles(fit: Fit, x: Floats) -> Floats:
    """A quantile fit's coefficients, rounded to a tenth of their standard errors if x is all 0 and 1.

    In such a design the coefficients add up to the quantiles of groups, each one patient's exact outcome.
    """
    if not ((x == 0) | (x == 1)).all():
        return fit.coefficients
    grid = np.sqrt(np.diag(fit.robust_covariance)) / _GRID_PER_ERROR
    steps = np.divide(fit.coefficients, grid, out=np.zeros_like(grid), where=grid > 0)
    return np.round(steps) * grid
