"""Voting graphs: two sites vote for each other when their statistic is at most a threshold.

Statistics are kept per pair of sites, in the order of `numpy.triu_indices(sites, 1)`.
"""

import math

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.jit import kernel
from compute.rifl.vertex_cover import Bits, has_cover, insert, new_stack


def majority_size(sites: int, majority: float) -> int:
    """The least count that is more than `majority`·L. The nudge keeps 0.7 × 10 from falling short of 7."""
    return min(sites, math.floor(majority * sites + 1e-9) + 1)


@kernel
def _has_clique(statistics: Floats, threshold: float, size: int, stack: Bits, budgets: Ints) -> bool:
    state = stack[0]
    sites = state.shape[0] - 1
    state.fill(0)
    pair = 0
    for a in range(sites):
        insert(state, sites, a)
        for b in range(a + 1, sites):
            if statistics[pair] > threshold:
                insert(state, a, b)
                insert(state, b, a)
            pair += 1
    return has_cover(stack, budgets, sites - size)


@kernel
def have_clique(statistics: Floats, rows: Ints, sites: int, size: int, threshold: float) -> Bools:
    """For the given rows of `statistics` (M, pairs): do `size` sites all vote for each other? See (16)."""
    stack, budgets = new_stack(sites), np.empty(sites + 2, dtype=np.int64)
    found = np.empty(rows.size, dtype=np.bool_)
    for i in range(rows.size):
        found[i] = _has_clique(statistics[rows[i]], threshold, size, stack, budgets)
    return found


@kernel
def _least_sufficient(statistics: Floats, ascending: Floats, sites: int, size: int) -> float:
    stack, budgets = new_stack(sites), np.empty(sites + 2, dtype=np.int64)
    low, high = 0, ascending.size - 1
    while low < high:
        middle = (low + high) // 2
        if _has_clique(statistics, ascending[middle], size, stack, budgets):
            high = middle
        else:
            low = middle + 1
    return float(ascending[low])


def critical_threshold(statistics: Floats, sites: int, size: int) -> float:
    """The least threshold at which one graph (pairs,) has a clique of `size` ≥ 2 sites."""
    return _least_sufficient(statistics, np.sort(statistics), sites, size)


@kernel
def count_votes(statistics: Floats, sites: int, threshold: float) -> Ints:
    """Each site's votes, its own included, in each graph: (M, pairs) to (M, sites). The norm in (17)."""
    votes = np.ones((statistics.shape[0], sites), dtype=np.int64)
    for m in range(statistics.shape[0]):
        pair = 0
        for a in range(sites):
            for b in range(a + 1, sites):
                if statistics[m, pair] <= threshold:
                    votes[m, a] += 1
                    votes[m, b] += 1
                pair += 1
    return votes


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
        return bool(have_clique(pairs[None], np.zeros(1, dtype=np.int64), count, size, threshold)[0])

    members = np.ones(sites, dtype=bool)
    largest = next(size for size in range(sites, 0, -1) if holds_clique(members, size))
    for site in np.argsort(-square.sum(axis=1), kind="stable"):
        if members.sum() > largest:
            members[site] = False
            members[site] = not holds_clique(members, largest)
    return members
