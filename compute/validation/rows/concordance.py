"""Harrell's c: in how many pairs of patients the one with the higher score has the event first."""

import numpy as np
from numpy.typing import NDArray

from compute.arrays import Bools, Floats, Ints
from compute.jit import kernel
from compute.regression.cox import tied_times


def pair_counts(ranks: Ints, times: Floats, events: Bools) -> Floats:
    """(2, n): for each row, the comparable pairs that agree with the scores' `ranks`, and all that it is in.

    A tie of scores counts a half. Two events at one time are not compared, and a patient who is censored at
    the time of an event outlives it. Both are as in R's `concordance`.
    """
    moments = 2 * np.unique(tied_times(times), return_inverse=True)[1] + ~events
    order, counts = np.argsort(moments), np.empty((2, ranks.size))
    counts[:, order] = _by_row(ranks[order], moments[order], events[order], int(ranks.max()) + 1)
    return counts


def concordance_sums(scores: Floats, times: Floats, events: Bools) -> Floats:
    """Σa, Σp, Σa², Σap and Σp², where a row is in p comparable pairs, of which a agree with the scores."""
    agreeing, pairs = pair_counts(np.unique(scores, return_inverse=True)[1], times, events)
    return np.array([agreeing.sum(), pairs.sum(), agreeing @ agreeing, agreeing @ pairs, pairs @ pairs])


@kernel
def _by_row(ranks: Ints, moments: Ints, events: Bools, size: int) -> tuple[Floats, Floats]:
    """The rows are in order of time. Going forward, each meets the earlier events, and an event the rest."""
    agreeing, pairs = np.zeros(ranks.size), np.zeros(ranks.size)
    everyone = np.bincount(ranks)
    below = np.cumsum(everyone) - everyone
    # Fenwick trees by rank, of the events and of all the rows that have been passed, and plain counts.
    trees, passed = np.zeros((size + 1, 2), np.int32), np.zeros((size, 2), np.int32)
    start = dead = 0
    while start < ranks.size:
        stop = start + 1
        while stop < ranks.size and moments[stop] == moments[start]:
            stop += 1
        for row in range(start, stop):
            pairs[row] = dead
            agreeing[row] = dead - _count_below(trees, ranks[row], 0) - passed[ranks[row], 0] / 2
        for row in range(start, stop):
            passed[ranks[row], 0] += events[row]
            passed[ranks[row], 1] += 1
            node = ranks[row] + 1
            while node <= size:
                trees[node, 0] += events[row]
                trees[node, 1] += 1
                node += node & -node
        if events[start]:
            dead += stop - start
            for row in range(start, stop):
                rank = ranks[row]
                pairs[row] += ranks.size - stop
                agreeing[row] += (
                    below[rank] - _count_below(trees, rank, 1) + (everyone[rank] - passed[rank, 1]) / 2
                )
        start = stop
    return agreeing, pairs


@kernel
def _count_below(trees: NDArray[np.int32], rank: int, tree: int) -> int:
    count = 0
    while rank:
        count += trees[rank, tree]
        rank -= rank & -rank
    return count
