"""Unite the inverse-variance intervals of all the sets of sites that pass Cochran's test.

Some set of the quorum is true. It passes with probability 1 − ν, and its interval covers with probability
(1 − α)/(1 − ν). Its Q is independent of its mean, so the union covers with probability 1 − α at least.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compute.arrays import Bools, Floats
from compute.normal import Interval, critical_value
from compute.subsets.cochran import agree_on_value
from compute.subsets.quorum import Quorum
from protocol.lazy import Lazy

_outer_ends = Lazy("compute.subsets.relaxation:outer_ends")
"""It is compiled, and a job with few sites should not wait for the compiler to load."""


@dataclass(frozen=True, eq=False)
class Union:
    lower: Floats
    upper: Floats
    """The ends of the intervals that are united."""
    is_exact: bool
    """Otherwise the sets were too many to list, and the pieces contain the union."""

    @cached_property
    def pieces(self) -> tuple[Interval, ...]:
        return disjoint_pieces(self.lower, self.upper)

    @property
    def hull(self) -> Interval:
        return Interval(float(self.lower.min()), float(self.upper.max()))


def screening_level(alpha: float) -> float:
    """ν, the part of α that pays for the test."""
    return min(0.01, alpha / 5)


def interval_level(alpha: float) -> float:
    """The α of each set's own interval."""
    nu = screening_level(alpha)
    return (alpha - nu) / (1 - nu)


def union_of_sets(
    estimates: Floats,
    errors: Floats,
    quorum: Quorum,
    alpha: float,
    shared_variance: float = 0.0,
    level: float | None = None,
) -> Union | None:
    """From the sites' estimates (L,) and standard errors (L,). None if no set passes.

    `shared_variance` is of an error that every estimate has alike. `level` replaces ν in the test, for a
    caller that spends some of ν on a test of its own.
    """
    level = screening_level(alpha) if level is None else level
    if quorum.is_listable:
        passing = quorum.sets[agree_on_value(quorum.sets, estimates, errors, level)]
        return unite(passing, estimates, errors, alpha, shared_variance)
    origin, unit = float(np.median(estimates)), float(np.median(errors))
    reach = critical_value(interval_level(alpha))
    lower, upper = _outer_ends(
        (estimates - origin) / unit, errors / unit, quorum, level, reach, shared_variance / unit**2
    )
    return Union(origin + unit * lower, origin + unit * upper, False) if lower.size else None


def unite(
    sets: Bools, estimates: Floats, errors: Floats, alpha: float, shared_variance: float = 0.0
) -> Union | None:
    """The union over `sets` (sets, L), which have passed a test at `screening_level(alpha)`."""
    if not len(sets):
        return None
    ends = subset_intervals(sets, estimates, errors, interval_level(alpha), shared_variance)
    return Union(*ends, True)


def subset_intervals(
    prevailing: Bools, estimates: Floats, errors: Floats, alpha: float, shared_variance: float
) -> tuple[Floats, Floats]:
    """The lower and upper ends of RIFL's (18), one for each row of `prevailing` (sets, L)."""
    weights = errors**-2.0
    precision = prevailing @ weights
    centre = prevailing @ (weights * estimates) / precision
    margin = critical_value(alpha) * np.sqrt(1 / precision + shared_variance)
    return centre - margin, centre + margin


def disjoint_pieces(lower: Floats, upper: Floats) -> tuple[Interval, ...]:
    """The union, RIFL's (19), as disjoint intervals, from left to right."""
    if lower.max() <= upper.min():
        return (Interval(float(lower.min()), float(upper.max())),)
    order = np.argsort(lower)
    starts, reach = lower[order], np.maximum.accumulate(upper[order])
    gaps = np.flatnonzero(starts[1:] > reach[:-1]).tolist()
    firsts, lasts = [0, *(gap + 1 for gap in gaps)], [*gaps, -1]
    return tuple(map(Interval, starts[firsts].tolist(), reach[lasts].tolist()))
