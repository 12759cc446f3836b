"""Whether a value's being missing depends on the outcome, given the other covariates."""

import numpy as np

from compute.arrays import Bools, Floats

_FURTHEST = 3.0
_MOST_SHARE = 0.15


def dependence_score(missing: Bools, outcome: Floats, covariates: Floats) -> float | None:
    """The partial correlation times √n, which is standard normal if it does not.

    `outcome` (n,) and `covariates` (q, n) are standardised. None if a few rows would make the score, as they
    do if the covariates nearly give the outcome or the gaps. It would then be those rows' own values.
    """
    x = np.vstack([np.ones(missing.size), covariates])
    pair = np.array([missing, np.clip(outcome, -_FURTHEST, _FURTHEST)])
    coefficients, _, rank, _ = np.linalg.lstsq(x @ x.T, x @ pair.T, rcond=1e-10)
    residuals = pair - coefficients.T @ x
    squares = (residuals**2).sum(axis=1)
    if squares.min() < 1 or ((residuals**2).max(axis=1) > _MOST_SHARE * squares).any():
        return None
    return float(residuals[0] @ residuals[1] * np.sqrt((missing.size - rank) / squares.prod()))
