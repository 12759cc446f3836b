"""Intervals for a mean and a share, and standardised differences between groups."""

import math
from statistics import NormalDist

import numpy as np
from scipy.special import stdtrit

from compute.arrays import Floats


def student_reach(rows: int, alpha: float) -> float:
    """In standard errors."""
    return -float(stdtrit(rows - 1, alpha / 2))


def wilson_interval(count: float, rows: float, alpha: float) -> tuple[float, float]:
    z = -NormalDist().inv_cdf(alpha / 2)
    middle = (count + z**2 / 2) / (rows + z**2)
    reach = z * math.sqrt(count * (rows - count) / rows + z**2 / 4) / (rows + z**2)
    return (middle - reach if count else 0.0), (middle + reach if count < rows else 1.0)


def difference_of_means(gap: float, first: float, second: float) -> float | None:
    """|gap| over the root of the two groups' average variance, from their standard deviations."""
    spread = math.hypot(first, second) / math.sqrt(2)
    return abs(gap) / spread if spread else None if gap else 0.0


def difference_of_shares(first: Floats, second: Floats) -> float | None:
    """Yang and Dalton's: the Mahalanobis distance under the groups' average multinomial covariance.

    With two levels it is the usual |p₁ − p₂| / √((p₁q₁ + p₂q₂)/2). None if the groups share no level.
    """
    if not (first * second).any():
        return None
    covariance = (np.diag(first + second) - np.outer(first, first) - np.outer(second, second)) / 2
    gap = first - second
    return math.sqrt(max(float(gap @ np.linalg.pinv(covariance, 1e-12, hermitian=True) @ gap), 0))
