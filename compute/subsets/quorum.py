"""Which sets of sites are large enough to be the ones that share the true value."""

import math
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, combinations

import numpy as np

from compute.arrays import Bools, Floats

MOST_LISTED = 1_000_000
"""Sets × sites. Every quorum of up to 18 sites is within it."""
_MOST_UNEQUAL_SITES = 18


@dataclass(frozen=True)
class Quorum:
    """The sets that hold the `forced` sites and `needed` votes, and can spare no other member.

    Larger sets add nothing: if one is true, so are these sets within it.
    """

    votes: Floats
    """(L,), whole and positive."""
    needed: int
    forced: Bools

    @classmethod
    def of_sites(cls, sites: int, size: int, forced: Collection[int] = ()) -> "Quorum":
        """Any `size` of the sites. Those at the positions `forced` are in every set, and count in `size`."""
        return _of_sites(sites, size, tuple(forced))

    @classmethod
    def of_votes(cls, votes: Floats, needed: int) -> "Quorum":
        return cls(votes, needed, np.zeros(votes.size, dtype=bool))

    @property
    def key(self) -> Hashable:
        return self.votes.tobytes(), self.needed, self.forced.tobytes()

    def among(self, kept: Bools) -> "Quorum":
        return self if kept.all() else Quorum(self.votes[kept], self.needed, self.forced[kept])

    @cached_property
    def _forced_count(self) -> int:
        return int(np.count_nonzero(self.forced))

    @cached_property
    def is_even(self) -> bool:
        return bool((self.votes == self.votes[0]).all())

    @cached_property
    def fewest(self) -> int:
        """No set has fewer members."""
        return int(np.searchsorted(np.sort(self.votes)[::-1].cumsum(), self.needed)) + 1

    @cached_property
    def most(self) -> int:
        return int(np.searchsorted(np.sort(self.votes).cumsum(), self.needed)) + 1

    @property
    def is_listable(self) -> bool:
        sites, forced = self.votes.size, self._forced_count
        if not self.is_even:
            return sites - forced <= _MOST_UNEQUAL_SITES
        return math.comb(sites - forced, self.fewest - forced) * sites <= MOST_LISTED

    @cached_property
    def sets(self) -> Bools:
        """Every set, as (sets, L). Only for a quorum that `is_listable`."""
        free = self.votes.size - self._forced_count
        if self.is_even:
            return self.joined(~self.forced, _choices(free, self.fewest - self._forced_count))
        sets = self.joined(~self.forced, all_choices(free))
        return sets[(sets @ self.votes >= self.needed) & ~self.can_spare(sets)]

    def joined(self, places: Bools, choices: Bools) -> Bools:
        """The forced sites together with each choice among the sites at `places`."""
        sets = np.tile(self.forced, (len(choices), 1))
        sets[:, places] = choices
        return sets

    def can_spare(self, sets: Bools) -> Bools:
        least = np.where(sets & ~self.forced, self.votes, np.inf).min(axis=1)
        spare: Bools = sets @ self.votes - least >= self.needed
        return spare


@lru_cache(32)
def _of_sites(sites: int, size: int, forced: tuple[int, ...]) -> Quorum:
    """Every term's ladder has the same quorums, which then list their sets once."""
    return Quorum(np.ones(sites), size, np.isin(np.arange(sites), forced))


def all_choices(sites: int) -> Bools:
    choices: Bools = (np.arange(2**sites)[:, None] >> np.arange(sites)) & 1 == 1
    return choices


@lru_cache(32)
def _choices(sites: int, size: int) -> Bools:
    count = math.comb(sites, size)
    members = np.fromiter(chain.from_iterable(combinations(range(sites), size)), np.int64, count * size)
    sets = np.zeros((count, sites), dtype=bool)
    np.put_along_axis(sets, members.reshape(count, size), True, axis=1)
    return sets
