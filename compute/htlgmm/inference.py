"""Standard errors for the selected coefficients, and the way back to the data's units."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve
from scipy.special import ndtr

from compute.arrays import Bools, Floats, Ints
from compute.htlgmm.moments import Moments
from compute.htlgmm.one_step import lower_root, regularised
from compute.htlgmm.result import Coefficients
from compute.htlgmm.standard import Standard
from compute.newton import floored_inverse


@dataclass(frozen=True)
class Precision:
    """Of the s selected coefficients: their covariance (s, s), and their slopes (s, q) in the studies'."""

    covariance: Floats
    slopes: Floats


def gmm_precision(moments: Moments, v: Floats, selected: Bools, kernel: str, weight: float) -> Precision:
    """The sandwich of Theorem 1 for the selected coefficients, at the final estimate.

    `moments` give the derivative and the weight matrix, and `v` is the equations' covariance.
    """
    p, jacobian = len(moments.point), moments.jacobian[:, selected]
    inverse_weight = moments.covariance.copy()
    inverse_weight[:p, :p] = regularised(inverse_weight[:p, :p], kernel, weight)
    weighted = cho_solve((lower_root(inverse_weight), True), jacobian)
    response = floored_inverse(jacobian.T @ weighted) @ weighted.T
    return Precision(response @ v @ response.T / moments.rows, response[:, p:] @ moments.gamma)


def likelihood_precision(moments: Moments, selected: Bools) -> Precision:
    """The same for a fit that solves the selected coefficients' own equations (3)."""
    block = np.ix_(np.flatnonzero(selected), np.flatnonzero(selected))
    inverse = floored_inverse(moments.jacobian[block])
    return Precision(
        inverse @ moments.covariance[block] @ inverse / moments.rows, np.zeros((len(inverse), 0))
    )


def benjamini_hochberg(p_values: Floats) -> Floats:
    """Adjusted p-values, over those that are not NaN."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    scaled = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted


def reported(
    standard: Standard, kept: Ints, design: Ints, beta: Floats, selected: Bools, covariance: Floats | None
) -> Coefficients:
    """β for the `kept` columns, and the covariance of its `selected` part if valid, in the data's units.

    The intercept and the design terms are not candidates for discovery, so they are not adjusted.
    """
    p = len(standard.scales)
    estimates, errors = np.zeros(p), np.full(p, np.nan)
    estimates[kept] = beta
    estimates[0] -= standard.means @ estimates
    estimates *= standard.units
    estimates[0] += standard.level
    if covariance is not None:
        intercept = np.append(1, -standard.means[kept[selected][1:]])
        variances = np.append(intercept @ covariance @ intercept, np.diag(covariance)[1:])
        errors[kept[selected]] = np.sqrt(np.where(variances > 0, variances, np.nan))
        errors *= standard.units
    if standard.sample.event is not None:
        # A Cox model has no intercept.
        estimates[0], errors[0] = 0, np.nan
    p_values = 2 * ndtr(-np.abs(estimates / errors))
    candidates = p_values.copy()
    candidates[design] = np.nan
    return Coefficients(estimates, errors, p_values, benjamini_hochberg(candidates))
