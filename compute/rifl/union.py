"""Aggregate over the resampled prevailing sets: the union interval (19) and the joint region (20)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from compute.arrays import Bools, Floats
from compute.normal import Interval, critical_value


def subset_intervals(
    prevailing: Bools, estimates: Floats, errors: Floats, alpha: float, shared_variance: float
) -> tuple[Floats, Floats]:
    """The lower and upper ends of (18), one for each row of `prevailing` (sets, L)."""
    weights = errors**-2.0
    precision = prevailing @ weights
    centre = prevailing @ (weights * estimates) / precision
    margin = critical_value(alpha) * np.sqrt(1 / precision + shared_variance)
    return centre - margin, centre + margin


def disjoint_pieces(lower: Floats, upper: Floats) -> tuple[Interval, ...]:
    """The union (19) as disjoint intervals, from left to right."""
    if lower.max() <= upper.min():
        return (Interval(float(lower.min()), float(upper.max())),)
    order = np.argsort(lower)
    starts, reach = lower[order], np.maximum.accumulate(upper[order])
    gaps = np.flatnonzero(starts[1:] > reach[:-1]).tolist()
    firsts, lasts = [0, *(gap + 1 for gap in gaps)], [*gaps, -1]
    return tuple(map(Interval, starts[firsts].tolist(), reach[lasts].tolist()))


@dataclass(frozen=True)
class Ellipsoid:
    """{β : (β − centre)ᵀ covariance⁻¹ (β − centre) ≤ radius_squared}, from the sites in `members`."""

    members: Bools
    centre: Floats
    covariance: Floats
    radius_squared: float

    def __contains__(self, point: Floats) -> bool:
        gap = point - self.centre
        return bool(gap @ np.linalg.solve(self.covariance, gap) <= self.radius_squared)


def subset_ellipsoids(
    prevailing: Bools, estimates: Floats, covariances: Floats, alpha: float
) -> tuple[Ellipsoid, ...]:
    """(20) for each distinct row of `prevailing`, from estimates (L, q) and covariances (L, q, q)."""
    precisions = np.linalg.inv(covariances)
    weighted = np.einsum("lij,lj->li", precisions, estimates)
    radius_squared = float(chdtri(estimates.shape[1], alpha))
    ellipsoids = []
    for members in np.unique(prevailing, axis=0):
        covariance = np.linalg.inv(precisions[members].sum(axis=0))
        centre = covariance @ weighted[members].sum(axis=0)
        ellipsoids.append(Ellipsoid(members, centre, covariance, radius_squared))
    return tuple(ellipsoids)
