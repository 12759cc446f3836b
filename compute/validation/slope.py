"""A Cox model's calibration slope, from its partial likelihood's derivatives at a few fixed slopes."""

import math

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from compute.arrays import Floats
from compute.normal import NormalEstimate
from protocol.methods.validate import SLOPES


def slope_between(gradients: Floats, curvatures: Floats) -> NormalEstimate | None:
    """Where the gradient is zero, on the cubics through both. None if that is outside the `SLOPES`."""
    if not gradients[0] < 0 < gradients[-1] or curvatures.max() < 1e-9:
        return None
    slope = float(CubicHermiteSpline(SLOPES, gradients, curvatures).roots(extrapolate=False)[0])
    # The cubics' own derivative would magnify any noise in the gradients.
    curvature = math.exp(np.interp(slope, SLOPES, np.log(np.maximum(curvatures, 1e-300))))
    return NormalEstimate(slope, curvature**-0.5)
