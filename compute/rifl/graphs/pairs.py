"""The one order in which the pairs of sites are kept."""

from functools import lru_cache

import numpy as np

from compute.arrays import Bools, Ints


@lru_cache(32)
def pairs_of(sites: int) -> tuple[Ints, Ints]:
    """The first and the second site of each pair: (0, 1), (0, 2) … (1, 2) … The arrays are read-only."""
    first, second = np.triu_indices(sites, 1)
    first.flags.writeable = second.flags.writeable = False
    return first, second


def pair_sets(sites: int) -> Bools:
    """(pairs, L): the members of each."""
    alone, (a, b) = np.eye(sites, dtype=bool), pairs_of(sites)
    sets: Bools = alone[a] | alone[b]
    return sets
