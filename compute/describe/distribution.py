"""A column's distribution as the coordinator knows it: rows at round values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats

_BINS = 16


@dataclass(frozen=True)
class Distribution:
    values: Floats
    """Rising."""
    rows: Floats
    block: float = 1.0
    """The rows that share a value because they were sent as one block."""

    @classmethod
    def mixed(cls, parts: Sequence["Distribution"]) -> "Distribution":
        values, places = np.unique(np.concatenate([part.values for part in parts]), return_inverse=True)
        rows = np.bincount(places, np.concatenate([part.rows for part in parts]))
        return cls(values, rows.astype(np.float64), min(part.block for part in parts))

    def quantile(self, share: float) -> float:
        """The mean value of one block's rows about that rank. For blocks of one, that is R's default."""
        ends = np.cumsum(self.rows)
        start = min(max(share * (ends[-1] - 1) + (1 - self.block) / 2, 0), ends[-1] - self.block)
        within = np.diff(np.clip(np.append(0, ends), start, start + self.block))
        held = within > 1e-9 * self.block
        if self.block > 1 and self.rows[held].max() > 1.5 * self.block:
            # Many rows have one value, and there may be none between it and the next.
            return float(self.values[np.argmax(within.round(6))])
        first = self.values[held][0]
        return float(first + np.average(self.values[held] - first, weights=within[held]))

    def shares(self, edges: Floats) -> Floats:
        """A bin holds its lower edge. The first and last also hold all that lies beyond them."""
        bins = np.searchsorted(edges[1:-1] - 1e-6 * (edges[1] - edges[0]), self.values)
        found: Floats = np.bincount(bins, self.rows, edges.size - 1) / self.rows.sum()
        return found


def bin_edges(parts: Sequence[Distribution]) -> Floats:
    """Round ones, which span nearly all rows and the middle of every part."""
    whole = Distribution.mixed(parts)
    marks = [whole.quantile(0.01), whole.quantile(0.99), *(part.quantile(0.5) for part in parts)]
    low, high = min(marks), max(marks)
    least = (high - low) / _BINS or 1.0
    if (whole.values == np.round(whole.values)).all():
        least = max(least, 1.0)
    exponent = math.floor(math.log10(least) + 1e-9)
    width = next(size for k in (1, 2, 5, 10) if (size := float(f"{k}e{exponent}")) >= least * (1 - 1e-9))
    first, last = (math.floor(end / width + 1e-6) for end in (low, high))
    return np.round(width * np.arange(first, last + 2), 1 - exponent) + 0.0
