"""Spline bases, with the very columns that R's `splines::bs`, `splines::ns` and `rms::rcs` give."""

import numpy as np

from compute.arrays import Floats
from protocol.formula.terms import Spline


def spline_column(spline: Spline, x: Floats) -> Floats:
    knots = np.array(spline.all_knots)
    if spline.kind == "rcs":
        return _restricted_cubic(knots, spline.index, x)
    from scipy.interpolate import BSpline  # slow to import, and most jobs have no spline

    padded = np.pad(knots, spline.degree, mode="edge")
    # The first B-spline is left out, since the model has an intercept.
    without_first = np.eye(len(padded) - spline.degree - 1)[:, 1:]
    if spline.kind == "bs":
        return np.asarray(BSpline(padded, without_first[:, spline.index], spline.degree)(x))
    # A natural spline has no curvature at its ends, and is linear beyond them.
    curvatures = BSpline(padded, without_first, 3)(knots[[0, -1]], 2)
    natural = np.linalg.qr(curvatures.T, mode="complete")[0][:, 2 + spline.index]
    curve, inside = BSpline(padded, without_first @ natural, 3), np.clip(x, knots[0], knots[-1])
    return np.asarray(curve(inside) + (x - inside) * curve(inside, 1))


def _restricted_cubic(knots: Floats, index: int, x: Floats) -> Floats:
    """Harrell's form: x itself, then truncated cubes that are linear beyond the last knot."""
    if index == 0:
        return x
    own, before, last = knots[index - 1], knots[-2], knots[-1]
    cubes = [np.maximum(x - knot, 0) ** 3 for knot in (own, before, last)]
    tail = (cubes[2] * (before - own) - cubes[1] * (last - own)) / (last - before)
    return np.asarray((cubes[0] + tail) / (last - knots[0]) ** 2)
