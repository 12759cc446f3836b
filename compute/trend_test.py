"""Grambsch and Therneau's (1994) score test of proportional hazards, from sums that add up over sites.

The log hazard ratios at time t are β + γ·g(t), and the test is of γ = 0. The columns are standardised.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from compute.arrays import Bools, Floats

_FLAT = 1e-10
"""Information below this share of the largest is rounding error."""
_LEAST_INFORMATION = 1e-7
"""The same for a column by itself. One event gives a standardised column about 0.1."""


@dataclass(frozen=True)
class TrendScore:
    """The score of γ (p,) and its variance (p, p), allowing for β having been estimated."""

    score: Floats
    variance: Floats

    def test(self, columns: Sequence[int]) -> tuple[float, int, float] | None:
        """χ², its degrees of freedom and the p-value. None if the sums say nothing of these columns."""
        if not (kept := [j for j in columns if self.variance[j, j] > _LEAST_INFORMATION]):
            return None
        errors = np.sqrt(self.variance.diagonal()[kept])
        root = _inverse_root(self.variance[np.ix_(kept, kept)] / np.outer(errors, errors))
        statistic = float(np.sum((self.score[kept] / errors @ root) ** 2))
        return statistic, root.shape[1], float(chdtrc(root.shape[1], statistic))

    def slope(self, column: int) -> float:
        """One Newton step's estimate of γ, were this column alone to have a trend."""
        return float(self.score[column] / self.variance[column, column])


@dataclass(frozen=True)
class TrendSums:
    """Over the events e, with rₑ = xₑ − x̄ₑ, and Vₑ the covariance of x in the risk set."""

    scores: Floats
    """(2, p): Σ rₑ and Σ gₑrₑ."""
    informations: Floats
    """(3, p, p): Σ Vₑ, Σ gₑVₑ and Σ gₑ²Vₑ."""

    def __add__(self, other: "TrendSums") -> "TrendSums":
        return TrendSums(self.scores + other.scores, self.informations + other.informations)

    def only(self, columns: Bools) -> "TrendSums":
        """With zeros for the other columns in every sum that g enters."""
        scores, informations = self.scores.copy(), self.informations.copy()
        scores[1] *= columns
        informations[1:] *= np.outer(columns, columns)
        return TrendSums(scores, informations)

    def moved(self, step: Floats) -> "TrendSums":
        """To first order, the sums at β + step.

        A score at a small site's own estimate is biased, and over many sites that adds up to a false trend.
        Moving all sites to one β takes most of the bias away.
        """
        return TrendSums(self.scores - self.informations[:2] @ step, self.informations)

    def adjusted(self) -> TrendScore:
        """After one Newton step to the β of these very sites, at which Σ rₑ is zero."""
        plain, cross, squared = self.informations
        root = _inverse_root(plain)
        shared = cross @ root
        return TrendScore(self.scores[1] - shared @ (self.scores[0] @ root), squared - shared @ shared.T)


def _inverse_root(matrix: Floats) -> Floats:
    """R (p, rank), such that RR' is a generalised inverse."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _FLAT * max(values[-1], 1)
    root: Floats = vectors[:, kept] / np.sqrt(values[kept])
    return root
