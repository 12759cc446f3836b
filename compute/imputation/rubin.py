"""Rubin's rules: the variance of an estimate that is averaged over m imputations."""

from compute.arrays import Floats


def between_variance(values: Floats) -> Floats:
    """(1 + 1/m)·B (p, p), which the imputations' `values` (m, p) add to the mean of their own variances."""
    count, gaps = len(values), values - values.mean(axis=0)
    found: Floats = (1 + 1 / count) * gaps.T @ gaps / (count - 1)
    return found


def freedom(share: float, imputations: int) -> float:
    """Of a total variance, of which this `share` is between the imputations."""
    return (imputations - 1) / max(share, 1e-6) ** 2


def missing_information(share: float, imputations: int) -> float:
    """The fraction γ = (r + 2/(ν + 3)) / (1 + r), with the share λ = r / (1 + r)."""
    return share + (1 - share) * 2 / (freedom(share, imputations) + 3) if share > 0 else 0.0
