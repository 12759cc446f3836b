"""Losses as functions of the linear predictor η (n,), averaged with weights w (n,) that sum to one.

A loss keeps the offset and a first guess at the intercept to itself, so η = 0 is a good start. A row of
weight zero is outside the fit, which is how a fold is held out without copying the columns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from compute.arrays import Floats, Ints
from compute.jit import kernel
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample

Curvature = Callable[[Floats], Floats]
"""Multiplies each row of an (m, n) array by the Hessian in η."""

Score = Callable[[Floats], float]

# exp of this, and its square, are finite.
LARGEST_EXPONENT = 300.0
# An outcome or a column that varies by less than this share of its size holds only rounding error.
ROUNDING = 1e-13


class Loss(ABC):
    """`origin` is the guess at the intercept, `spread` the size of a residual, and `unit` that of η."""

    has_intercept = True
    origin = 0.0
    spread = 1.0
    unit = 1.0

    @abstractmethod
    def __init__(self, sample: Sample, weights: Floats) -> None:
        """Raises FitFailure if the weighted rows leave nothing to fit."""

    @abstractmethod
    def residuals(self, eta: Floats) -> Floats:
        """Minus the gradient in η (n,)."""

    @abstractmethod
    def curvature(self, eta: Floats) -> Curvature:
        """The Hessian at η."""

    @abstractmethod
    def held_out(self, training: Floats, test: Floats) -> Score:
        """The test rows' mean deviance as a function of η, given both sets' weights (n,) on one scale."""

    def final_slope(self, eta: Floats) -> float:
        """An upper bound on the limit of loss(tη)/t, at the best intercept. Negative means unbounded."""
        return np.inf

    @staticmethod
    def standardising_weights(sample: Sample, weights: Floats) -> Floats:
        """The weights (n,) of the columns' means and standard deviations."""
        return weights


class RowwiseLoss(Loss):
    """A weighted mean of one term for each row, so that the Hessian is diagonal."""

    @abstractmethod
    def second_derivatives(self, eta: Floats) -> Floats:
        """The Hessian's diagonal (n,)."""

    @abstractmethod
    def deviance(self, eta: Floats, rows: Ints, shares: Floats) -> float:
        """Twice the mean term of `rows` (m,), which have these `shares` (m,)."""

    def curvature(self, eta: Floats) -> Curvature:
        diagonal = self.second_derivatives(eta)
        return lambda vectors: vectors * diagonal

    def held_out(self, training: Floats, test: Floats) -> Score:
        rows = np.flatnonzero(test)
        shares = test[rows] / test.sum()
        return lambda eta: self.deviance(eta, rows, shares)


class GaussianLoss(RowwiseLoss):
    """½ Σ wᵢ(yᵢ − ηᵢ)². The `response` (n,) is y less the offset and the origin."""

    def __init__(self, sample: Sample, weights: Floats) -> None:
        response = sample.y - sample.offsets
        self.origin = float(weights @ response)
        self._weights, self.response = weights, response - self.origin
        self.unit = self.spread = float(np.sqrt(weights @ self.response**2))
        if self.spread <= ROUNDING * abs(self.origin):
            raise FitFailure("constant_outcome")

    def residuals(self, eta: Floats) -> Floats:
        return self._weights * (self.response - eta)

    def second_derivatives(self, eta: Floats) -> Floats:
        return self._weights

    def deviance(self, eta: Floats, rows: Ints, shares: Floats) -> float:
        return float(shares @ (self.response[rows] - eta[rows]) ** 2)


class BinomialLoss(RowwiseLoss):
    """Σ wᵢ log(1 + exp(−sᵢηᵢ)), with the sign s = 2y − 1."""

    def __init__(self, sample: Sample, weights: Floats) -> None:
        ones, zeros = _class_shares(sample, weights)
        offset = sample.offsets
        self.origin = float(np.log(ones / zeros) - weights @ offset)
        self.spread = 2 * ones * zeros
        self._base, self._signs = offset + self.origin, 2.0 * sample.y - 1
        self._weights = weights

    def residuals(self, eta: Floats) -> Floats:
        residuals = np.zeros(len(eta))
        _fill_binomial_residuals(residuals, eta, self._base, self._signs, self._weights)
        return residuals

    def second_derivatives(self, eta: Floats) -> Floats:
        # The floor keeps a Newton step finite for a row that is confidently wrong.
        odds = np.exp(-np.minimum(np.abs(eta + self._base), 30.0))
        diagonal: Floats = self._weights * odds / (1 + odds) ** 2
        return diagonal

    def deviance(self, eta: Floats, rows: Ints, shares: Floats) -> float:
        return 2 * _mean_binomial_term(eta, self._base, self._signs, rows, shares)


class TiltLoss(RowwiseLoss):
    """Σ wᵢ[yᵢ exp(−ηᵢ) + (1 − yᵢ)ηᵢ]: weighted by exp(−η), the rows with y = 1 match those with y = 0."""

    def __init__(self, sample: Sample, weights: Floats) -> None:
        self.spread = _class_shares(sample, weights)[1]
        self._y, self._inner, self._outer = 1.0 * sample.y, weights * sample.y, weights * (1 - sample.y)
        self._support = np.flatnonzero(self._inner)
        offset = sample.offsets
        logs = np.log(self._inner[self._support]) - offset[self._support]
        total = logs.max() + np.log(np.exp(logs - logs.max()).sum())
        self.origin = float(total - np.log(self.spread))
        self._base = offset + self.origin

    def residuals(self, eta: Floats) -> Floats:
        residuals = -self._outer
        _add_tilts(residuals, eta, self._base, self._inner)
        return residuals

    def second_derivatives(self, eta: Floats) -> Floats:
        diagonal = np.zeros(len(eta))
        _add_tilts(diagonal, eta, self._base, self._inner)
        return diagonal

    def deviance(self, eta: Floats, rows: Ints, shares: Floats) -> float:
        return 2 * _mean_tilt_term(eta, self._base, self._y, rows, shares)

    def final_slope(self, eta: Floats) -> float:
        # The intercept lifts the least η of the rows with y = 1 to zero, so that no exponential grows.
        return float(self._outer @ eta - self.spread * eta[self._support].min())

    @staticmethod
    def standardising_weights(sample: Sample, weights: Floats) -> Floats:
        inner = weights * sample.y
        shares: Floats = inner / inner.sum()
        return shares


@kernel
def _fill_binomial_residuals(
    result: Floats, eta: Floats, base: Floats, signs: Floats, weights: Floats
) -> None:
    for i in range(len(eta)):
        if weights[i]:
            result[i] = weights[i] * signs[i] / (1 + np.exp(signs[i] * (eta[i] + base[i])))


@kernel
def _mean_binomial_term(eta: Floats, base: Floats, signs: Floats, rows: Ints, shares: Floats) -> float:
    total = 0.0
    for a in range(len(rows)):
        total += shares[a] * np.logaddexp(0.0, -signs[rows[a]] * (eta[rows[a]] + base[rows[a]]))
    return total


@kernel
def _add_tilts(total: Floats, eta: Floats, base: Floats, weights: Floats) -> None:
    for i in range(len(eta)):
        if weights[i]:
            total[i] += weights[i] * np.exp(np.minimum(-eta[i] - base[i], LARGEST_EXPONENT))


@kernel
def _mean_tilt_term(eta: Floats, base: Floats, y: Floats, rows: Ints, shares: Floats) -> float:
    total = 0.0
    for a in range(len(rows)):
        value = eta[rows[a]] + base[rows[a]]
        total += shares[a] * (np.exp(np.minimum(-value, LARGEST_EXPONENT)) if y[rows[a]] else value)
    return total


def _class_shares(sample: Sample, weights: Floats) -> tuple[float, float]:
    """The weight on y = 1 and on y = 0."""
    ones, zeros = float(weights @ sample.y), float(weights @ (1.0 - sample.y))
    if not ones or not zeros:
        raise FitFailure("constant_outcome")
    return ones, zeros
