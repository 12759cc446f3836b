"""A point near the coefficients that most sites share, at which to take a function's tangent.

Section 5.1 takes each site's tangent at its own estimate. A site's weight then depends on its error, which
biases the weighted mean by as much however many sites there are.
"""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats
from compute.subsets.quorum import Quorum

_STEPS = 5


@dataclass(frozen=True)
class Anchor:
    point: Floats
    covariance: Floats
    misfit: float
    """The members' mean squared distance from it, in their own standard errors."""


def prevailing_point(estimates: Floats, covariances: Floats, quorum: Quorum) -> Anchor:
    """The generalised least squares mean of the majority that agrees best, for (L, k) and (L, k, k).

    As in least trimmed squares, a search from each site averages the nearest majority, again and again.
    """
    scales = np.sqrt(np.median(np.diagonal(covariances, axis1=1, axis2=2), axis=0))
    estimates, precisions = estimates / scales, np.linalg.pinv(covariances / np.outer(scales, scales))
    scores = np.einsum("lij,lj->li", precisions, estimates)

    def distances(point: Floats) -> Floats:
        return np.asarray(np.einsum("li,lij,lj->l", estimates - point, precisions, estimates - point))

    def search(point: Floats) -> Anchor:
        for _ in range(_STEPS):
            members = _nearest(distances(point), quorum)
            covariance = np.linalg.pinv(precisions[members].sum(axis=0))
            point = covariance @ scores[members].sum(axis=0)
        misfit = float(distances(point)[members].mean())
        return Anchor(point * scales, covariance * np.outer(scales, scales), misfit)

    return min(map(search, estimates), key=lambda anchor: anchor.misfit)


def _nearest(distances: Floats, quorum: Quorum) -> Bools:
    order = np.argsort(distances)
    last = order[np.searchsorted(quorum.votes[order].cumsum(), quorum.needed)]
    return np.asarray(distances <= distances[last])
