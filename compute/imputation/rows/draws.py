"""The regression of one incomplete variable on the others, and draws from its posterior predictive.

Parameters are drawn before values, which makes the imputation proper. No value is copied from a donor row.
The predictors x (n, q) are of order 1, and their first column is the intercept.
"""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats

_LINEAR_RIDGE = 0.05
"""Worth a twentieth of a row: enough for collinear predictors, and no more."""
_LOGIT_RIDGE = 1 / 2.5**2
"""A normal prior on each log odds ratio, which keeps it finite under separation."""
_LEAST_FREEDOM = 3
_MOST_STEPS = 50
_NEAR = 0.01
"""A Newton step of a tenth of a standard error leaves a negligible one after it."""


@dataclass(frozen=True)
class Linear:
    mean: Floats
    root: Floats
    """Of the coefficients' covariance, for a unit variance."""
    squares: float
    freedom: int

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "Linear":
        root = _inverse_root(x.T @ x + _LINEAR_RIDGE * np.eye(x.shape[1]))
        mean = root @ (y @ x @ root)
        residuals = y - x @ mean
        return cls(mean, root, float(residuals @ residuals), max(len(y) - x.shape[1], _LEAST_FREEDOM))

    def draw(self, x: Floats, rng: np.random.Generator) -> Floats:
        sigma = np.sqrt(self.squares / rng.chisquare(self.freedom))
        coefficients = self.mean + sigma * self.root @ rng.standard_normal(self.mean.size)
        found: Floats = x @ coefficients + sigma * rng.standard_normal(len(x))
        return found


@dataclass(frozen=True)
class Multinomial:
    """The normal approximation to the posterior. With two levels it is a logistic regression."""

    mean: Floats
    """(levels − 1, q): against the first level."""
    root: Floats

    @classmethod
    def of(cls, x: Floats, indicators: Floats, start: Floats | None = None) -> "Multinomial":
        """`indicators` (levels − 1, n) has a row for each level but the first."""
        point = np.zeros((len(indicators), x.shape[1])) if start is None else start
        value, shares = _log_posterior(point, x, indicators)
        for _ in range(_MOST_STEPS):
            root = _inverse_root(_information(x, shares))
            whitened = ((indicators - shares) @ x - _LOGIT_RIDGE * point).ravel() @ root
            step = (root @ whitened).reshape(point.shape)
            if whitened @ whitened < _NEAR:
                return cls(point + step, root)
            while (trial := _log_posterior(point + step, x, indicators))[0] < value:
                step /= 2
            point, (value, shares) = point + step, trial
        return cls(point, root)

    def draw(self, x: Floats, rng: np.random.Generator) -> Floats:
        """The levels' codes."""
        shift = self.root @ rng.standard_normal(self.mean.size)
        shares = _shares((self.mean + shift.reshape(self.mean.shape)) @ x.T)[0]
        from_last = np.cumsum(shares[::-1], axis=0)
        found: Floats = (rng.random(len(x)) < from_last).sum(axis=0).astype(np.float64)
        return found


def _shares(eta: Floats) -> tuple[Floats, Floats]:
    """The probabilities of all levels but the first, and the log of their denominator."""
    largest = np.maximum(eta.max(axis=0), 0)
    odds = np.exp(eta - largest)
    total = odds.sum(axis=0) + np.exp(-largest)
    return odds / total, largest + np.log(total)


def _log_posterior(point: Floats, x: Floats, indicators: Floats) -> tuple[float, Floats]:
    shares, logs = _shares(eta := point @ x.T)
    return float(np.vdot(indicators, eta) - logs.sum() - _LOGIT_RIDGE * np.vdot(point, point) / 2), shares


def _information(x: Floats, shares: Floats) -> Floats:
    """Σᵢ (diag pᵢ − pᵢpᵢ') ⊗ xᵢxᵢ', and the prior's."""
    levels, width = len(shares), x.shape[1]
    blocks = np.empty((levels, width, levels, width))
    for first in range(levels):
        for second in range(first + 1):
            weights = shares[first] * ((first == second) - shares[second])
            blocks[first, :, second] = blocks[second, :, first] = (x.T * weights) @ x
    return blocks.reshape(levels * width, -1) + _LOGIT_RIDGE * np.eye(levels * width)


def _inverse_root(precision: Floats) -> Floats:
    """R with RR' = precision⁻¹. A triangular one has no signs to choose, so draws do not depend on LAPACK."""
    found: Floats = np.linalg.inv(np.linalg.cholesky(precision)).T
    return found
