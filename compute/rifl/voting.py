"""Voting graphs: two sites vote for each other when their statistic is at most a threshold.

Statistics are kept per pair of sites, in the order of `numpy.triu_indices(sites, 1)`.
"""

import math
from functools import cache, lru_cache
from itertools import combinations

import numpy as np

from compute.arrays import Bools, Floats, Ints
from protocol.lazy import Lazy

_FEW_SITES = 7
"""So few have at most 35 sets of one size. Listing those is quicker than loading a compiled search."""
_have_clique = Lazy("compute.rifl.cliques:have_clique")
_least_thresholds = Lazy("compute.rifl.cliques:least_thresholds")


def majority_size(sites: int, majority: float) -> int:
    """The least count that is more than `majority`·L. The nudge keeps 0.7 × 10 from falling short of 7."""
    return min(sites, math.floor(majority * sites + 1e-9) + 1)


def select_graphs(statistics: Floats, sites: int, size: int, wanted: int) -> tuple[float, Bools]:
    """The least threshold at which `wanted` graphs of (M, pairs) have a clique of `size`, and which do."""
    if sites > _FEW_SITES:
        threshold, kept = _least_thresholds(statistics, sites, size, wanted)
        return threshold, kept
    critical = _critical_thresholds(statistics, sites, size)
    threshold = float(np.partition(critical, wanted - 1)[wanted - 1])
    return threshold, critical <= threshold


def _critical_thresholds(statistics: Floats, sites: int, size: int) -> Floats:
    """By listing the sets: one is a clique once the threshold reaches its largest statistic."""
    critical: Floats = statistics.T[_pairs_in_sets(sites, size)].max(axis=1, initial=-np.inf).min(axis=0)
    return critical


@cache
def _pairs_in_sets(sites: int, size: int) -> Ints:
    position = {pair: k for k, pair in enumerate(combinations(range(sites), 2))}
    sets = combinations(range(sites), size)
    return np.array(
        [[position[pair] for pair in combinations(members, 2)] for members in sets], dtype=np.int64
    )


def count_votes(statistics: Floats, sites: int, threshold: float) -> Ints:
    """Each site's votes, its own included, in each graph: (M, pairs) to (M, sites). The norm in (17)."""
    agree = np.zeros((sites * sites, len(statistics)), dtype=np.uint8)
    agree[_upper_triangle(sites)] = threshold >= statistics.T
    square = agree.reshape(sites, sites, -1)
    votes: Ints = 1 + (square + square.swapaxes(0, 1)).sum(axis=0, dtype=np.int64).T
    return votes


@lru_cache(8)
def _upper_triangle(sites: int) -> Ints:
    return np.flatnonzero(np.triu(np.ones((sites, sites)), 1))


def maximum_clique(statistics: Floats, sites: int, threshold: float) -> Bools:
    """The largest set of sites that all vote for each other (8), as a mask.

    Among equally large cliques, the sites that are furthest from the others are left out first, so that
    the choice does not depend on the sites' order.
    """
    square = np.zeros((sites, sites))
    square[np.triu_indices(sites, 1)] = statistics
    square += square.T

    def holds_clique(members: Bools, size: int) -> bool:
        count = int(members.sum())
        pairs = square[np.ix_(members, members)][np.triu_indices(count, 1)]
        if count <= _FEW_SITES:
            return bool(_critical_thresholds(pairs[None], count, size)[0] <= threshold)
        return bool(_have_clique(pairs[None], np.zeros(1, dtype=np.int64), count, size, threshold)[0])

    members = np.ones(sites, dtype=bool)
    largest = next(size for size in range(sites, 0, -1) if holds_clique(members, size))
    for site in np.argsort(-square.sum(axis=1), kind="stable"):
        if members.sum() > largest:
            members[site] = False
            members[site] = not holds_clique(members, largest)
    return members
