"""Cox's partial likelihood for rows that are at risk only after their time of entry.

A risk set is then the prefix of `cox`, less the rows that enter at the event's time or later. Those are a
prefix too, of the rows sorted by entry, so each sum still costs O(n).
"""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats, Ints
from compute.regression.cox import CoxLikelihood, Denominators, tied_times
from compute.regression.sample import Sample

# A denominator is a difference, and below this share of the larger sum it has no correct digit.
_ROUNDING = 1e-14


def tied_intervals(sample: Sample) -> tuple[Floats, Floats]:
    """Entry and exit (n,), with times that differ only by rounding error made equal."""
    assert sample.entry is not None
    entry, leaving = np.split(tied_times(np.concatenate([sample.entry, sample.y])), 2)
    # An interval shorter than the tolerance still holds its own end.
    return np.minimum(entry, np.nextafter(leaving, -np.inf)), leaving


@dataclass(frozen=True)
class _LateDenominators(Denominators):
    by_entry: Ints
    """The sorted rows again, latest entry first."""
    waiting: Ints
    """For each event, how many of those have not yet entered."""
    inverse: Floats

    def means(self, values: Floats) -> Floats:
        sums = np.append(0.0, np.cumsum((self.risk * values)[self.by_entry]))
        return np.asarray(super().means(values) - self.inverse * sums[self.waiting])

    def totals(self, values: Floats) -> Floats:
        jumps = np.bincount(self.waiting, self.inverse * values, len(self.risk) + 1)[1:]
        missed = np.empty_like(self.risk)
        missed[self.by_entry] = np.cumsum(jumps[::-1])[::-1]
        return super().totals(values) - self.risk * missed


class LateEntryLikelihood(CoxLikelihood):
    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        entry, leaving = (times[self._sets.order] for times in tied_intervals(sample))
        self._by_entry = np.argsort(-entry, kind="stable")
        self._waiting = np.searchsorted(-entry[self._by_entry], -leaving[self._sets.events], side="right")

    def _denominators(self, eta: Floats) -> Denominators:
        last, before, level = self._sets.last, self._before, np.full(len(eta), eta.max())
        risk = np.exp(np.maximum(eta - level, -300))
        sums, waiting = np.cumsum(risk), np.append(0.0, np.cumsum(risk[self._by_entry]))
        whole = self._last_share * sums[last] + self._before_share * sums[before]
        values = np.maximum(whole - waiting[self._waiting], _ROUNDING * whole)
        weights = self._last_share / values, self._before_share / values
        return _LateDenominators(
            np.log(values) + level[last],
            level,
            risk,
            last,
            before,
            *weights,
            self._by_entry,
            self._waiting,
            1 / values,
        )
