"""Join the primary site's sums with the external moments: (2.2), (3.6), (3.7), (B.9) and their variances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.normal import NormalEstimate


@dataclass(frozen=True)
class Moments:
    """Of one quantity over some rows."""

    rows: int
    mean: float
    variance: float


def pool(parts: Sequence[Moments]) -> Moments:
    rows = sum(part.rows for part in parts)
    mean = sum(part.rows * part.mean for part in parts) / rows
    return Moments(
        rows, mean, sum(part.rows * (part.variance + (part.mean - mean) ** 2) for part in parts) / rows
    )


def mixture(first: Moments, second: Moments, difference: Moments, a: float, b: float) -> Moments:
    """Of a·first + b·second over the same rows. The variance of their difference gives their covariance."""
    covariance = (first.variance + second.variance - difference.variance) / 2
    variance = a**2 * first.variance + b**2 * second.variance + 2 * a * b * covariance
    return Moments(first.rows, a * first.mean + b * second.mean, max(variance, 0.0))


def largest_variance(coefficients: Floats, deviations: Floats) -> float:
    """The most that a linear score's variance can be, given only its columns' standard deviations.

    By Cauchy–Schwarz this is never more than the bound of Remark 3.
    """
    return float(np.abs(coefficients) @ deviations) ** 2


def for_everyone(primary: Moments, external: Moments) -> NormalEstimate:
    """The primary rows' augmented predictions and the external rows' plain ones have one common mean."""
    both = pool([primary, external])
    return NormalEstimate(both.mean, (both.variance / both.rows) ** 0.5)


def for_external(primary: Moments, external: Moments) -> NormalEstimate:
    """The external rows' mean prediction, corrected by the primary rows' weighted residuals."""
    variance = external.variance / external.rows + primary.variance / primary.rows
    return NormalEstimate(external.mean + primary.mean, variance**0.5)


def median_of_repeats(repeats: Sequence[NormalEstimate]) -> NormalEstimate:
    """The spread between cross-fittings is added to the variance."""
    estimates, errors = np.array([[repeat.estimate, repeat.se] for repeat in repeats]).T
    middle = np.median(estimates)
    return NormalEstimate(float(middle), float(np.median(errors**2 + (estimates - middle) ** 2) ** 0.5))
