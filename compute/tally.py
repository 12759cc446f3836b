"""What a summary or a disclosure rule needs to know of some values. Tallies of disjoint rows add up."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.scatter import Centre

_GLANCE = 4_000


@dataclass(frozen=True)
class Tally(Centre[float]):
    squares: float
    """About the mean."""
    low: float
    high: float
    counts: Counter[float] | None
    """The rows with each value, or None if there are more values than were asked for."""
    heaps: Counter[float]
    """The rows at `low`, at `high` and at zero, if values were asked for and these are not a trifle."""

    @classmethod
    def of(cls, values: Floats, most_values: int = 0) -> "Tally":
        # Shifting by one of the values makes the squares of a constant exactly zero.
        shifted = values - values[0]
        offset = shifted.sum() / values.size
        shifted -= offset
        moments = (float(values[0] + offset), float(shifted @ shifted))
        low, high = float(values.min()), float(values.max())
        if not most_values:
            return cls(values.size, *moments, low, high, None, Counter())
        heaps = _heaps(values, {low, high, 0.0})
        counts = +heaps if heaps.total() == values.size else _counts(values, most_values)
        return cls(values.size, *moments, low, high, counts, heaps)

    def __add__(self, other: "Tally") -> "Tally":
        both, lacking = self.join(other)
        return Tally(
            both.rows,
            both.mean,
            self.squares + other.squares + lacking**2,
            min(self.low, other.low),
            max(self.high, other.high),
            None if self.counts is None or other.counts is None else self.counts + other.counts,
            self.heaps + other.heaps,
        )


def _heaps(values: Floats, places: set[float]) -> Counter[float]:
    if (stride := values.size // _GLANCE) > 10 and np.isin(values[::stride], list(places)).mean() < 0.01:
        return Counter()
    return Counter({place: int(np.count_nonzero(values == place)) for place in places})


def _counts(values: Floats, most: int) -> Counter[float] | None:
    if np.unique(values[: 4 * most]).size > most:
        return None
    counts: Counter[float] = Counter()
    while values.size:
        if len(counts) == most:
            return None
        others = values != values[0]
        counts[float(values[0])] = values.size - int(np.count_nonzero(others))
        values = values[others]
    return counts
