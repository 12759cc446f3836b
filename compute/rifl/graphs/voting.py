"""Voting graphs: two sites vote for each other when their statistic is at most a threshold.

Statistics are kept per pair of sites, in the order of `pairs_of`.
"""

import math
from functools import cache
from itertools import combinations
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from compute.arrays import Bools, Floats, Ints
from compute.rifl.graphs.pairs import pairs_of
from protocol.lazy import Lazy

N = TypeVar("N", bound=np.number)

_FEW_SITES = 12
"""So few have at most 924 sets of one size. Listing those is quicker than loading a compiled search."""
_GRADES_PER_UNIT = 64
_BYTES_AT_ONCE = 300_000
_have_clique = Lazy("compute.rifl.graphs.cliques:have_clique")
_least_thresholds = Lazy("compute.rifl.graphs.cliques:least_thresholds")


def majority_size(sites: int, majority: float) -> int:
    """The least count that is more than `majority`·L. The nudge keeps 0.7 × 10 from falling short of 7."""
    return min(sites, math.floor(majority * sites + 1e-9) + 1)


def select_graphs(statistics: Floats, sites: int, size: int, wanted: int) -> tuple[float, Bools]:
    """The least threshold at which `wanted` graphs of (M, pairs) have a clique of `size`, and which do."""
    if sites > _FEW_SITES:
        threshold, kept = _least_thresholds(statistics, sites, size, wanted)
        return threshold, kept
    # Rounding down keeps the order, so bytes decide every graph but those of the threshold's own grade.
    grades = np.minimum(statistics.T * _GRADES_PER_UNIT, 255).astype(np.uint8, order="C")
    coarse = _critical_thresholds(grades, sites, size)
    grade = np.partition(coarse, wanted - 1)[wanted - 1]
    kept, close = coarse < grade, coarse == grade
    critical = _critical_thresholds(statistics[close].T, sites, size)
    threshold = float(np.sort(critical)[wanted - 1 - np.count_nonzero(kept)])
    kept[close] = critical <= threshold
    return threshold, kept


def _critical_thresholds(statistics: NDArray[N], sites: int, size: int) -> NDArray[N]:
    """Of graphs (pairs, M). A set is a clique once the threshold reaches its largest statistic."""
    pairs = _pairs_in_sets(sites, size)
    if pairs.size * statistics[0].nbytes <= _BYTES_AT_ONCE:
        largest = statistics.take(pairs, axis=0).max(axis=0)
    else:
        largest = statistics.take(pairs[0], axis=0)
        for pair in pairs[1:]:
            np.maximum(largest, statistics.take(pair, axis=0), out=largest)
    critical: NDArray[N] = largest.min(axis=0)
    return critical


@cache
def _pairs_in_sets(sites: int, size: int) -> Ints:
    """(pairs in a set, sets)"""
    position = {pair: k for k, pair in enumerate(combinations(range(sites), 2))}
    sets = combinations(range(sites), size)
    return np.array(
        [[position[pair] for pair in combinations(members, 2)] for members in sets], dtype=np.int64
    ).T.copy()


def count_votes(statistics: Floats, sites: int, threshold: float) -> Ints:
    """Each site's votes, its own included, in each graph: (M, pairs) to (M, sites). The norm in (17)."""
    square = np.zeros((sites, sites, len(statistics)), dtype=np.uint8)
    square[pairs_of(sites)] = threshold >= statistics.T
    votes: Ints = 1 + (square + square.swapaxes(0, 1)).sum(axis=0, dtype=np.int64).T
    return votes


def maximum_clique(statistics: Floats, sites: int, threshold: float) -> Bools:
    """The largest set of sites that all vote for each other (8), as a mask.

    Among equally large cliques, the sites that are furthest from the others are left out first, so that
    the choice does not depend on the sites' order.
    """
    square = np.zeros((sites, sites))
    square[pairs_of(sites)] = statistics
    square += square.T
    furthest = np.argsort(-square.sum(axis=1), kind="stable")
    find = _clique_by_listing if sites <= _FEW_SITES else _clique_by_search
    return find(square, furthest, threshold)


def _clique_by_listing(square: Floats, furthest: Ints, threshold: float) -> Bools:
    """Sets are binary numbers in which the furthest site is the highest digit, so the least one is wanted."""
    digits = np.empty_like(furthest)
    digits[furthest] = 1 << np.arange(furthest.size)[::-1]
    sets = np.arange(2**furthest.size)
    digit, opponents = digits[:, None], ((square > threshold) @ digits)[:, None]
    cliques = sets[~((sets & digit > 0) & (sets & opponents > 0)).any(axis=0)]
    return np.asarray(cliques[np.bitwise_count(cliques).argmax()] & digits > 0)


def _clique_by_search(square: Floats, furthest: Ints, threshold: float) -> Bools:
    def holds_clique(members: Bools, size: int) -> bool:
        count = int(members.sum())
        pairs = square[members][:, members][pairs_of(count)]
        return bool(_have_clique(pairs[None], np.zeros(1, dtype=np.int64), count, size, threshold)[0])

    members = np.ones(furthest.size, dtype=bool)
    largest = next(size for size in range(furthest.size, 0, -1) if holds_clique(members, size))
    for site in furthest:
        if members.sum() > largest:
            members[site] = False
            members[site] = not holds_clique(members, largest)
    return members
