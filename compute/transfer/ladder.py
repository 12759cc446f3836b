"""Intervals that hold if at least m sources share the target's coefficients, whichever they are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.normal import Interval
from compute.subsets.cochran import Vectors
from compute.subsets.quorum import Quorum
from compute.subsets.union import screening_level, union_of_sets, unite
from compute.transfer.chart import Chart
from compute.transfer.combination import OwnFit
from compute.transfer.reporting import linearised

_EVERY_RUNG = 12
"""With more sources than this, the ladder has a rung for each quarter of them."""
_MOST_WORK = 5_000_000
"""Sets × coordinates². Beyond this, each term is screened alone."""


@dataclass(frozen=True)
class Panel:
    """The target and then each source: their own coefficients and errors (1 + K, p), and whole vectors."""

    estimates: Floats
    errors: Floats
    vectors: Vectors

    @classmethod
    def of(cls, chart: Chart, centre: Floats, fits: Sequence[OwnFit], scales: Floats) -> "Panel":
        """The coefficients are linear in θ about `centre`, so that every site's are normal."""
        beta, jacobian = linearised(chart, centre, scales)
        thetas = np.array([fit.estimate for fit in fits])
        return cls(
            beta + (thetas - centre) @ jacobian.T,
            np.array([fit.errors(jacobian) for fit in fits]),
            Vectors.of(thetas, np.array([fit.covariance for fit in fits])),
        )

    def intervals(self, like: int, alpha: float) -> list[Interval | None]:
        """For each term, the union over the target with any `like` sources. None if no such set agrees."""
        sites, size = self.vectors.estimates.shape
        quorum = Quorum.of_sites(sites, 1 + like, forced=[0])
        terms = zip(self.estimates.T, self.errors.T, strict=True)
        if quorum.is_listable and math.comb(sites - 1, like) * size**2 <= _MOST_WORK:
            passing = quorum.sets[self.vectors.agree(quorum.sets, screening_level(alpha))]
            unions = [unite(passing, estimates, errors, alpha) for estimates, errors in terms]
        else:
            unions = [union_of_sets(estimates, errors, quorum, alpha) for estimates, errors in terms]
        return [union.hull if union else None for union in unions]


def rungs(sources: int) -> list[int]:
    """The numbers of like sources, above 0, that a ladder shows."""
    if sources <= _EVERY_RUNG:
        return list(range(1, sources + 1))
    return [sources * quarter // 4 for quarter in range(1, 5)]
