"""Correct a lasso's bias along chosen directions (5.2). Columns are standardised, and none is of ones."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats
from compute.lasso.gram import gram_path
from compute.lasso.penalty import Penalty
from compute.lasso.problem import LassoFit
from compute.regression.links import mean, slope
from compute.regression.sample import Sample

_TOLERANCE = 0.5
"""λ of (33) is this times √(log d / n)."""
_LOOSEST = 0.25
"""A direction whose constraint cannot be met even this loosely is not identified by the rows."""
_STEPS = 4


@dataclass(frozen=True)
class Corrections:
    """Estimates of ⟨direction, θ − θ̃⟩ (k,) and their covariances (k, k). An unidentified one is 0."""

    values: Floats
    model_covariance: Floats
    robust_covariance: Floats
    identified: Bools


def correct(family: str, sample: Sample, fit: LassoFit, directions: Floats, fitted: int = 0) -> Corrections:
    """(34) and (35) for `directions` (k, d). `fitted` counts the coefficients fitted on these rows."""
    rows = len(sample.y)
    eta = fit.intercept + sample.x @ fit.coefficients + sample.offsets
    weights = slope(family, eta)
    # Centring takes the intercept, which differs between sites, out of the problem.
    x = sample.x - weights @ sample.x / weights.sum()
    x[:, np.ptp(sample.x, axis=0) == 0] = 0
    weighted = x * np.sqrt(weights / weights.sum())[:, None]
    gram = weighted.T @ weighted
    tolerance = min(_TOLERANCE * np.sqrt(np.log(max(len(gram), 2)) / rows), _LOOSEST)
    projections = np.array([projection(gram, direction, tolerance) for direction in directions])
    loadings = x @ projections.T / weights.sum()
    residuals, inflation = sample.y - mean(family, eta), rows / max(rows - fitted, 1)
    dispersion = 1.0 if family == "binomial" else inflation * residuals @ residuals / rows
    return Corrections(
        values=residuals @ loadings,
        model_covariance=dispersion * (loadings.T * weights) @ loadings,
        robust_covariance=inflation * (loadings.T * residuals**2) @ loadings,
        identified=np.asarray(projections.any(axis=1) | ~directions.any(axis=1)),
    )


def projection(gram: Floats, direction: Floats, tolerance: float) -> Floats:
    """û of (33), or zeros if there is none. Its dual is a lasso on the Gram matrix.

    The path runs down to the tolerance, or to where the constraint can last be met. The result is then
    stretched so that the second constraint, γᵀΣu = ‖γ‖², holds exactly.
    """
    scales = np.sqrt(np.diag(gram))
    if not direction.any() or direction[scales == 0].any():
        return np.zeros(direction.size)
    sizes = np.abs(direction) / np.where(scales > 0, scales, 1)
    loosest = min(_LOOSEST * np.linalg.norm(sizes), sizes.max() / 2)
    lambdas = np.geomspace(loosest, min(tolerance * np.linalg.norm(sizes), loosest / 1.01), _STEPS)
    last = deque(gram_path(gram, direction, Penalty(np.where(scales > 0, scales, np.inf)), lambdas), maxlen=1)
    if not last or (reach := float(direction @ gram @ last[0])) <= 0:
        return np.zeros(direction.size)
    stretched: Floats = last[0] * (direction @ direction / reach)
    return stretched
