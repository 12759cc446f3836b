"""The regression of one incomplete variable on the others, and draws from its posterior predictive.

Parameters are drawn before values, which makes the imputation proper. No value is copied from a donor row.
The predictors x (chains, q, n) are of order 1, and the first is the intercept. A regression that is the same
in every chain is fitted with one, and drawn from with many.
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
_CONVERGED = 0.01
"""The squared length of a Newton step, in standard errors."""
_LARGEST_LOG_ODDS = 600.0


@dataclass(frozen=True)
class Linear:
    mean: Floats
    """(chains, 1, q)."""
    root: Floats
    squares: Floats
    freedom: int

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "Linear":
        """y is (1, n)."""
        root = _inverse_root(x @ x.mT + _LINEAR_RIDGE * np.eye(x.shape[1]))
        mean = y @ x.mT @ root.mT @ root
        residuals = y - mean @ x
        return cls(mean, root, residuals @ residuals.mT, max(y.size - x.shape[1], _LEAST_FREEDOM))

    def draw(self, x: Floats, chains: int, rng: np.random.Generator) -> Floats:
        """(chains, n)."""
        sigma = np.sqrt(self.squares / rng.chisquare(self.freedom, (chains, 1, 1)))
        coefficients = self.mean + sigma * (rng.standard_normal((chains, 1, x.shape[1])) @ self.root)
        found: Floats = coefficients @ x + sigma * rng.standard_normal((chains, 1, x.shape[2]))
        return found[:, 0]


@dataclass(frozen=True)
class Multinomial:
    """The normal approximation to the posterior. With two levels it is a logistic regression."""

    mean: Floats
    """(chains, levels − 1, q): against the first level."""
    root: Floats

    @classmethod
    def of(cls, x: Floats, indicators: Floats, start: Floats | None = None) -> "Multinomial":
        """`indicators` (levels − 1, n) has a row for each level but the first."""
        point = np.zeros((len(x), len(indicators), x.shape[1]))
        if start is not None:
            point += start
        elif len(x) > 1:
            point += cls.of(x[:1], indicators).mean
        # From another chain's optimum the log posterior is nearly quadratic, and one full step arrives.
        near = point[0].size if point.any() else _CONVERGED
        totals = indicators @ x.mT
        value, shares = _log_posterior(point, x, totals)
        for _ in range(_MOST_STEPS):
            root = _inverse_root(_information(x, shares))
            whitened = (totals - shares @ x.mT - _LOGIT_RIDGE * point).reshape(len(x), 1, -1) @ root.mT
            step = (whitened @ root).reshape(point.shape)
            if ((whitened**2).sum(axis=2) < near).all():
                return cls(point + step, root)
            while (is_worse := (trial := _log_posterior(point + step, x, totals))[0] < value - 1e-6).any():
                step[is_worse] /= 2
            point, (value, shares) = point + step, trial
        return cls(point, root)

    def draw(self, x: Floats, chains: int, rng: np.random.Generator) -> Floats:
        """The levels' codes (chains, n)."""
        shift = rng.standard_normal((chains, 1, self.root.shape[1])) @ self.root
        shares = _shares((self.mean + shift.reshape(chains, *self.mean.shape[1:])) @ x)[0]
        is_beyond = rng.random((chains, 1, x.shape[2])) < np.cumsum(shares[:, ::-1], axis=1)
        found: Floats = is_beyond.sum(axis=1).astype(np.float64)
        return found


def _shares(eta: Floats) -> tuple[Floats, Floats]:
    """The probabilities of all levels but the first, and their denominator."""
    odds = np.exp(np.minimum(eta, _LARGEST_LOG_ODDS))
    total = odds.sum(axis=1, keepdims=True) + 1
    odds /= total
    return odds, total


def _log_posterior(point: Floats, x: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """For each chain, with the probabilities. `totals` are the predictors' sums within each level."""
    shares, denominators = _shares(eta := point @ x)
    beyond = np.maximum(eta - _LARGEST_LOG_ODDS, 0).sum(axis=(1, 2)) if eta.max() > _LARGEST_LOG_ODDS else 0.0
    linear = (point * (totals - _LOGIT_RIDGE * point / 2)).sum(axis=(1, 2))
    return linear - np.log(denominators).sum(axis=(1, 2)) - beyond, shares


def _information(x: Floats, shares: Floats) -> Floats:
    """Σᵢ (diag pᵢ − pᵢpᵢ') ⊗ xᵢxᵢ', and the prior's."""
    (chains, levels, _), width = shares.shape, x.shape[1]
    blocks = np.empty((chains, levels, width, levels, width))
    for first in range(levels):
        for second in range(first + 1):
            weights = shares[:, first] * ((first == second) - shares[:, second])
            blocks[:, first, :, second] = blocks[:, second, :, first] = (x * weights[:, None]) @ x.mT
    return blocks.reshape(chains, levels * width, -1) + _LOGIT_RIDGE * np.eye(levels * width)


def _inverse_root(precision: Floats) -> Floats:
    """R with R'R = precision⁻¹. A triangular one has no signs to choose, so draws do not depend on LAPACK."""
    found: Floats = np.linalg.inv(np.linalg.cholesky(precision))
    return found
