"""A confidence set that needs the majority rule and nothing else. It is not in the paper.

RIFL's guarantee is a limit in the number of resamples, reached ever more slowly as sites are added. This
set is wider, but holds for any number of sites however the minority is placed. If k sites share β, their
squared z-scores at β sum to a χ²ₖ, and the k smallest of all sites sum to no more. So β is kept whenever
the k smallest sum to at most the χ²ₖ quantile.
"""

import numpy as np
from scipy.special import chdtri

from compute.arrays import Floats, Ints
from compute.normal import Interval
from compute.rifl.graphs.pairs import pairs_of


def inverted_test_hull(estimates: Floats, errors: Floats, size: int, alpha: float) -> Interval | None:
    """The hull of the values that some `size` sites fit. None if no `size` sites fit any common value."""
    nearest = _nearest_subsets(estimates, errors, size)
    weights, values = errors[nearest] ** -2.0, estimates[nearest]
    precision = weights.sum(axis=1)
    centre = (weights * values).sum(axis=1) / precision
    slack = chdtri(size, alpha) - (weights * (values - centre[:, None]) ** 2).sum(axis=1)
    fits = slack >= 0
    if not fits.any():
        return None
    margin = np.sqrt(slack[fits] / precision[fits])
    return Interval(float((centre[fits] - margin).min()), float((centre[fits] + margin).max()))


def _nearest_subsets(estimates: Floats, errors: Floats, size: int) -> Ints:
    """Every set of sites that has the smallest z-scores at some β, as (sets, size).

    The ranking changes only where two sites' |z| are equal, so one β between each two crossings will do.
    """
    a, b = pairs_of(estimates.size)
    gap = (estimates[b] - estimates[a]) * errors[a]
    unequal = errors[a] != errors[b]
    between = estimates[a] + gap / (errors[a] + errors[b])
    outside = estimates[a][unequal] + gap[unequal] / (errors[a] - errors[b])[unequal]
    crossings = np.unique(np.concatenate([between, outside]))
    step = np.abs(crossings).max() + errors.max()
    edges = np.concatenate([crossings[:1] - step, crossings, crossings[-1:] + step])
    probes = (edges[:-1] + edges[1:]) / 2
    return np.argpartition(np.abs(probes[:, None] - estimates) / errors, size - 1, axis=1)[:, :size]
