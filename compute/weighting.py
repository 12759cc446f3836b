"""How far a set of row weights is from even, and how well it balances the covariates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats


def effective_size(weights: Floats) -> float:
    """Kish's: the number of evenly weighted rows that would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))


def largest_share(weights: Floats) -> float:
    """To two digits, since it is a function of one row."""
    return float(f"{weights.max() / weights.sum():.2g}")


def are_extreme(rows: int, effective: float, largest: float) -> bool:
    return effective < 0.1 * rows or largest > max(0.05, 5 / rows)


def outside_range(x: Floats, means: Floats) -> tuple[int, ...]:
    """The columns of x (n, d) for which no positive weights can give these means (d,)."""
    low, high = x.min(axis=0), x.max(axis=0)
    slack = 1e-9 * np.maximum(np.abs(low), np.abs(high))
    return tuple(np.flatnonzero((means < low - slack) | (means > high + slack)).tolist())


@dataclass(frozen=True)
class Reach:
    """How far some rows may be weighted towards another population."""

    outside: Callable[[Floats, Floats], tuple[int, ...]] = outside_range
    least_rows: float = 0.0
    """The least effective size of the weights."""


UNLIMITED = Reach()
