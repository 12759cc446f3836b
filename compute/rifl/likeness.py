"""How alike the sites' whole models are. It is the same for every term, and so is worked out once."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from compute.arrays import Bools, Floats
from compute.rifl.graphs.pairs import pair_sets, pairs_of
from compute.subsets.cochran import Vectors
from compute.subsets.quorum import Quorum


@dataclass(frozen=True)
class Likeness:
    sites: int
    vectors: Vectors | None = None
    dissimilarities: Floats | None = None
    """For models too wide to have `vectors`: a ratio for each pair, as in `dissimilarity`."""
    _agreeing: dict[tuple[Hashable, float], Bools] = field(default_factory=dict, init=False)

    def agreeing(self, quorum: Quorum, level: float) -> Bools:
        """The quorum's sets that pass Cochran's test on the whole vector."""
        assert self.vectors is not None
        key = quorum.key, level
        if key not in self._agreeing:
            self._agreeing[key] = quorum.sets[self.vectors.agree(quorum.sets, level)]
        return self._agreeing[key]

    def clashes(self, quorum: Quorum, level: float) -> Bools:
        """(L, L): the pairs that differ, at a `level` that is shared among the pairs of one set."""
        found = np.zeros((self.sites, self.sites), dtype=bool)
        pairs = max(1, quorum.most * (quorum.most - 1) // 2)
        found[pairs_of(self.sites)] = self._p_values < level / pairs
        return found | found.T

    @cached_property
    def _p_values(self) -> Floats:
        if self.vectors:
            return self.vectors.p_values(pair_sets(self.sites))
        assert self.dissimilarities is not None
        return np.asarray(2 * ndtr(-self.dissimilarities))
