"""The estimating equations (3) and (4) at a point, with their derivative and their covariance."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.htlgmm.calibration import Calibration
from compute.regression.links import mean, slope
from compute.regression.sample import Sample

# Between these leverages, a row's squared residual gives way to the variance that the model expects.
LOW_LEVERAGE, HIGH_LEVERAGE = 0.2, 0.5


@dataclass(frozen=True)
class Moments:
    """U (p + q,), ∂U/∂β (p + q, p) and V (p + q, p + q) at `point` (p,). U's covariance is V / rows.

    `gamma` (q, q) is minus the derivative of the last q equations in the external estimates.
    """

    point: Floats
    value: Floats
    jacobian: Floats
    covariance: Floats
    rows: int
    gamma: Floats


def model_shares(leverages: Floats) -> Floats:
    """How much of each row's variance (n,) is taken from the model.

    A fit can erase the residual of a row that is nearly alone in some direction, as with a rare 0/1 column
    or more columns than rows. V would then be near 0 in that direction, and its inverse would rule the fit.
    """
    return np.interp(leverages, [LOW_LEVERAGE, HIGH_LEVERAGE], [0, 1])


def moments_at(
    family: str, sample: Sample, beta: Floats, calibration: Calibration, shares: Floats, dispersion: float
) -> Moments:
    """With V as in Lemma 1: the second moment of the rows' contributions, plus the external term.

    A row's squared residual is replaced, to the extent of its share (n,), by its expectation under (1).
    """
    x, n = sample.x, len(sample.y)
    eta = x @ beta
    mu, weights = mean(family, eta), slope(family, eta)
    residuals, gaps = mu - sample.y, mu[:, None] - calibration.fitted
    value = np.append(residuals @ x, np.einsum("ij,ij->j", gaps, calibration.z)) / n
    information = weighted_gram(x, weights)
    jacobian = np.vstack([information, (weights[:, None] * calibration.z).T @ x]) / n
    # A row contributes residual · (x, influence) + (0, rest), in which only the residual is random given x.
    rest, influence = gaps * (calibration.z - calibration.influence), calibration.influence
    squares = (1 - shares) * residuals**2 + shares * dispersion * weights
    cross = ((1 - shares) * residuals)[:, None] * rest
    mixed = squares[:, None] * influence + cross
    v11 = dispersion * information if shares.min() == 1 else weighted_gram(x, squares)
    v12, v22 = x.T @ mixed, influence.T @ mixed + cross.T @ influence + rest.T @ rest
    covariance = np.block([[v11, v12], [v12.T, v22 + n**2 * calibration.noise]]) / n
    return Moments(beta, value, jacobian, covariance, n, calibration.gamma)


def weighted_gram(x: Floats, weights: Floats) -> Floats:
    """Σ wᵢxᵢxᵢ', as the product of a matrix with itself, which takes half the work."""
    rooted = x * np.sqrt(weights)[:, None]
    return rooted.T @ rooted
