"""Decide whether a graph has a vertex cover within a budget, by branching and reducing on bitsets.

Voting graphs are dense, and k of L sites form a clique exactly when the other L − k cover the sparse graph
of disagreements. Degree reductions dissolve most of that graph before any branching.

A search state is an (L + 1, words) array of bitsets: row v holds the neighbours of v, and the last row the
vertices that are still undecided.
"""

import numpy as np
from numpy.typing import NDArray

from compute.arrays import Ints
from compute.jit import kernel

Bits = NDArray[np.uint64]

_ONE = np.uint64(1)


@kernel
def new_stack(vertices: int) -> Bits:
    """Room for a depth-first search, which decides at least one vertex per level."""
    return np.empty((vertices + 2, vertices + 1, (vertices + 63) // 64), dtype=np.uint64)


@kernel
def insert(state: Bits, row: int, vertex: int) -> None:
    state[row, vertex >> 6] |= _ONE << np.uint64(vertex & 63)


@kernel
def _remove(state: Bits, row: int, vertex: int) -> None:
    state[row, vertex >> 6] &= ~(_ONE << np.uint64(vertex & 63))


@kernel
def _contains(state: Bits, row: int, vertex: int) -> bool:
    return bool((state[row, vertex >> 6] >> np.uint64(vertex & 63)) & _ONE)


@kernel
def _count(word: np.uint64) -> int:
    """The set bits of a word. LLVM turns this loop into one instruction."""
    count = 0
    while word:
        word &= word - _ONE
        count += 1
    return count


@kernel
def _degree(state: Bits, row: int) -> int:
    """How many undecided vertices the row holds."""
    degree = 0
    for w in range(state.shape[1]):
        degree += _count(state[row, w] & state[-1, w])
    return degree


@kernel
def _take_neighbour(state: Bits, row: int) -> int:
    """Mark the row's first undecided vertex as decided and return it, or -1 if it has none."""
    for w in range(state.shape[1]):
        word = state[row, w] & state[-1, w]
        if word:
            vertex = 64 * w + _count(~word & (word - _ONE))
            _remove(state, -1, vertex)
            return vertex
    return -1


@kernel
def _fold(state: Bits, vertex: int) -> int:
    """Reduce a vertex of degree two, and return what that costs."""
    a = _take_neighbour(state, vertex)
    b = _take_neighbour(state, vertex)
    if _contains(state, a, b):
        _remove(state, -1, vertex)
        return 2
    # Some least cover holds either the vertex or both neighbours, so the three can stand as one vertex.
    for w in range(state.shape[1]):
        state[vertex, w] = state[a, w] | state[b, w]
    _remove(state, vertex, vertex)
    for other in range(state.shape[0] - 1):
        if _contains(state, vertex, other):
            insert(state, other, vertex)
    return 1


@kernel
def _reduce(state: Bits, budget: int) -> tuple[int, int]:
    """Make every forced choice. Returns the budget left and a vertex of highest degree (-1 if none)."""
    while True:
        before = budget
        hub, hub_degree = -1, 0
        for vertex in range(state.shape[0] - 1):
            if not _contains(state, -1, vertex):
                continue
            degree = _degree(state, vertex)
            if degree > budget:
                _remove(state, -1, vertex)
                budget -= 1
            elif degree <= 1:
                _remove(state, -1, vertex)
                _take_neighbour(state, vertex)
                budget -= degree
            elif degree == 2:
                budget -= _fold(state, vertex)
            elif degree > hub_degree:
                hub, hub_degree = vertex, degree
            if budget < 0:
                return budget, -1
        if budget == before:
            return budget, hub


@kernel
def _lower_bound(state: Bits, scratch: Bits) -> int:
    """Split the graph greedily into cliques. A cover holds all but one vertex of each."""
    words = state.shape[1]
    for w in range(words):
        scratch[-1, w] = state[-1, w]
    bound = 0
    while _degree(scratch, -1):
        vertex = _take_neighbour(scratch, -1)
        for w in range(words):
            scratch[0, w] = state[vertex, w]
        while _degree(scratch, 0):
            member = _take_neighbour(scratch, 0)
            bound += 1
            for w in range(words):
                scratch[0, w] &= state[member, w]
    return bound


@kernel
def has_cover(stack: Bits, budgets: Ints, budget: int) -> bool:
    """Whether at most `budget` vertices touch every edge of the state `stack[0]`, which is overwritten."""
    depth = 0
    budgets[0] = budget
    while depth >= 0:
        state, child = stack[depth], stack[depth + 1]
        budget, hub = _reduce(state, budgets[depth]) if budgets[depth] >= 0 else (-1, -1)
        if budget >= 0 and hub < 0:
            return True
        if budget < 0 or _lower_bound(state, child) > budget:
            depth -= 1
            continue
        # Either the hub is in the cover, which is likelier and so tried first, or all its neighbours are.
        _remove(state, -1, hub)
        for row in range(state.shape[0]):
            for w in range(state.shape[1]):
                child[row, w] = state[row, w]
        budgets[depth + 1] = budget - 1
        while _take_neighbour(state, hub) >= 0:
            budget -= 1
        budgets[depth] = budget
        depth += 1
    return False
