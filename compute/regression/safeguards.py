"""Keep a fit from giving one row's outcome away."""

import numpy as np

from compute.arrays import Floats
from compute.regression.fit import Fit

_GRID_PER_ERROR = 10


def blurred_quantiles(fit: Fit, x: Floats) -> Floats:
    """A quantile fit's coefficients, rounded to a tenth of their standard errors if x is all 0 and 1.

    In such a design the coefficients add up to the quantiles of groups, each one patient's exact outcome.
    """
    if not ((x == 0) | (x == 1)).all():
        return fit.coefficients
    grid = np.sqrt(np.diag(fit.robust_covariance)) / _GRID_PER_ERROR
    steps = np.divide(fit.coefficients, grid, out=np.zeros_like(grid), where=grid > 0)
    return np.round(steps) * grid
