"""Whether a value's being missing depends on the outcome, given the other covariates."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats

_FURTHEST = 3.0
_MOST_SHARE = 0.15


@dataclass(frozen=True)
class Score:
    z: float
    """Standard normal if the gaps do not depend on the outcome."""
    share: float
    """The largest squared weight that one row's outcome has in it. They add up to 1."""


def dependence_score(missing: Bools, outcome: Floats, covariates: Floats) -> Score | None:
    """The partial correlation times √n.

    `outcome` (n,) and `covariates` (q, n) are standardised. None if a few rows would make the score, as they
    do if the covariates nearly give the outcome or the gaps. It would then be those rows' own values.
    """
    x = np.vstack([np.ones(missing.size), covariates])
    pair = np.array([missing, np.clip(outcome, -_FURTHEST, _FURTHEST)])
    coefficients, _, rank, _ = np.linalg.lstsq(x @ x.T, x @ pair.T, rcond=1e-10)
    residuals = pair - coefficients.T @ x
    squares = (residuals**2).sum(axis=1)
    if squares.min() < 1 or (shares := (residuals**2).max(axis=1) / squares).max() > _MOST_SHARE:
        return None
    z = residuals[0] @ residuals[1] * np.sqrt((missing.size - rank) / squares.prod())
    return Score(float(z), float(shares[0]))
