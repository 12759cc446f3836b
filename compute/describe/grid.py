"""The round numbers that stand in for a column's values."""

import math

import numpy as np

from compute.arrays import Floats, Ints
from protocol.methods.describe import Grid

_STEPS_PER_DEVIATION = 20
"""At least. Rounding then moves a quartile by at most 0.025 standard deviations."""
_CORE = np.arange(-100, 101)
_TAIL = np.arange(105, 301, 5)
_NEAR_ZERO = np.array([*range(1, 100), *(k for k in range(110, 1000, 10) if k % 100)])
"""In hundredths of a step."""


def grid_for(mean: float, deviation: float) -> Grid:
    """Its step is 1, 2 or 5 times a power of ten, so that whole years or millimetres stay as they are."""
    if deviation <= max(1e-11 * abs(mean), 1e-100):
        return Grid(centre=mean, step=abs(mean) if abs(mean) > 1e-100 else 1.0)
    # The margins keep a figure that is exactly on a boundary from depending on its last bits.
    most = deviation / _STEPS_PER_DEVIATION * (1 + 1e-9)
    exponent = math.floor(math.log10(most))
    step = max((size for k in (1, 2, 5) if (size := float(f"{k}e{exponent}")) <= most), default=most)
    # The tails' points are then round numbers too.
    centre = 5 * step * math.floor(mean / (5 * step) + 0.5 + 1e-7)
    return Grid(centre=centre, step=step, skewed=1e-9 * deviation < mean < deviation * (1 - 1e-9))


def points_of(grid: Grid) -> Floats:
    """Rising. They reach six to fifteen standard deviations to either side."""
    points = grid.centre + grid.step * np.concatenate([-_TAIL[::-1], _CORE, _TAIL])
    if grid.skewed:
        # Most costs or lengths of stay lie within a few steps of zero, and keep two digits there.
        points = np.sort(np.concatenate([points, grid.step * _NEAR_ZERO / 100]))
    return np.round(points, 3 - math.floor(math.log10(grid.step))) + 0.0


def nearest_points(values: Floats, grid: Grid) -> Ints:
    points = points_of(grid)
    return np.searchsorted((points[1:] + points[:-1]) / 2, values)
