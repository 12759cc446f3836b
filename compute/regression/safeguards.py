"""Checks and corrections for a fit that rests on very few rows in some direction."""

import numpy as np

from compute.arrays import Floats
from compute.regression.basis import design_basis
from compute.regression.fit import Fit

_COLLAPSED = 0.25
_GRID_PER_ERROR = 10


def largest_leverage(x: Floats) -> float:
    """At 1, the fit passes through a row exactly, and so gives that row's outcome away."""
    z = design_basis(x).z
    return float(np.einsum("ij,ij->i", z, z).max()) / len(z)


def steady_sandwich(fit: Fit) -> Floats:
    """The sandwich covariance, mended in any direction where it has collapsed.

    A row that alone determines a direction has no residual, so HC0 sees no variance there. Where the
    sandwich is under a quarter of the model's variance, and of its own mean share of that, it is replaced
    by the model's times that mean share (at least 1). Otherwise it is returned untouched.
    """
    errors = np.sqrt(np.diag(fit.model_covariance))
    errors[errors == 0] = 1
    units = np.outer(errors, errors)
    values, vectors = np.linalg.eigh(fit.model_covariance / units)
    kept = values > 1e-12 * values[-1]
    root, whitening = vectors[:, kept] * values[kept] ** 0.5, vectors[:, kept] / values[kept] ** 0.5
    ratios, directions = np.linalg.eigh(whitening.T @ (fit.robust_covariance / units) @ whitening)
    collapsed = ratios < _COLLAPSED * min(1.0, ratios.mean())
    lift = root @ directions[:, collapsed] * np.sqrt(max(1.0, ratios.mean()) - ratios[collapsed])
    steady: Floats = fit.robust_covariance + lift @ lift.T * units
    return steady


def blurred_quantiles(fit: Fit, x: Floats) -> Floats:
    """A quantile fit's coefficients, rounded to a tenth of their standard errors if x is all 0 and 1.

    In such a design the coefficients add up to the quantiles of groups, each one patient's exact outcome.
    """
    if not ((x == 0) | (x == 1)).all():
        return fit.coefficients
    grid = np.sqrt(np.diag(fit.robust_covariance)) / _GRID_PER_ERROR
    steps = np.divide(fit.coefficients, grid, out=np.zeros_like(grid), where=grid > 0)
    return np.round(steps) * grid
