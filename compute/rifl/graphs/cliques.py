"""Search for cliques in voting graphs that have too many sets of sites to list.

Statistics are kept per pair of sites, in the order of `pairs_of`.
"""

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.jit import kernel
from compute.rifl.graphs.vertex_cover import Bits, has_cover, insert, new_stack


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


def least_thresholds(statistics: Floats, sites: int, size: int, wanted: int) -> tuple[float, Bools]:
    """The `wanted`-th smallest critical threshold of (M, pairs), and the graphs with a clique at it.

    This is quickselect. Only the pivots' thresholds are computed; for any other graph, one clique search
    tells on which side of the pivot it lies.
    """
    kept = np.zeros(len(statistics), dtype=bool)
    undecided = np.arange(len(statistics))
    threshold = 0.0
    while wanted > 0:
        pivot, others = undecided[:1], undecided[1:]
        threshold = critical_threshold(statistics[pivot[0]], sites, size)
        below = have_clique(statistics, others, sites, size, threshold)
        if below.sum() >= wanted:
            undecided = others[below]
        else:
            kept[pivot] = kept[others[below]] = True
            wanted -= int(below.sum()) + 1
            undecided = others[~below]
    return threshold, kept
