"""The joint region (20): an ellipsoid for each set of sites."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from compute.arrays import Bools, Floats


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
