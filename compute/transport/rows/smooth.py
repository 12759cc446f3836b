"""The smooth part of supplement A: a natural cubic spline in each chosen column."""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Floats

_KNOTS = np.array([-2.0, -1.2, -0.6, 0.0, 0.6, 1.2, 2.0])
"""In standard deviations from the mean. Knots at the rows' own quantiles would give their values away."""


def with_splines(x: Floats, columns: Sequence[int]) -> Floats:
    """Standardised x (n, d), and after it five nonlinear columns for each of `columns`."""
    blocks = [x]
    for column in columns:
        cubes = np.maximum(x[:, column, None] - _KNOTS, 0) ** 3
        ramps = (cubes[:, :-1] - cubes[:, -1:]) / (_KNOTS[-1] - _KNOTS[:-1])
        # Differences of neighbouring ramps are straight beyond the outer knots.
        blocks.append(np.diff(ramps, axis=1))
    return np.hstack(blocks) if columns else x
