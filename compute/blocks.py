"""Histograms whose rows a site has merged into equal blocks, and the variance which that adds."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from protocol.methods.histogram import Histogram

_LARGEST_SHARE = 0.2
"""About the mean of p(1 − p), with p the share of a block that lies before some point."""


def block_moments(values: Floats, counts: Floats, blocks: int) -> tuple[Floats, Floats]:
    """The mean and variance of the cells' `values` in each of so many equal blocks of the sorted rows.

    A row on the border of two blocks is shared between them.
    """
    held = counts > 0
    values, counts = values[held], counts[held]
    ranks, centre = np.append(0.0, np.cumsum(counts)), np.average(values, weights=counts)
    borders = np.linspace(0, ranks[-1], blocks + 1)
    first, second = (
        np.diff(np.interp(borders, ranks, np.append(0.0, np.cumsum(counts * (values - centre) ** power))))
        * (blocks / ranks[-1])
        for power in (1, 2)
    )
    # A block of equal values must give just that value, and not one that rounding has moved.
    lowest, highest = (
        values[np.searchsorted(ranks, ends) - 1] for ends in (borders[:-1] + 1e-6, borders[1:] - 1e-6)
    )
    return np.clip(centre + first, lowest, highest), np.clip(second - first**2, 0, (highest - lowest) ** 2)


@dataclass(frozen=True)
class Pooled:
    """Several sites' histograms of one kind of row, added up."""

    counts: Floats
    merged: Counter[tuple[int, int]]
    """How many of the histograms had so many rows in so many blocks. Exact ones are not listed."""

    @classmethod
    def of(cls, histograms: Iterable[Histogram]) -> "Pooled":
        parts = [(own.rows, np.array(own.blocks, np.float64)) for own in histograms]
        return cls(
            np.sum([blocks * (rows / max(blocks.sum(), 1)) for rows, blocks in parts], axis=0),
            Counter((rows, count) for rows, blocks in parts if (count := int(blocks.sum())) < rows),
        )

    @property
    def rows(self) -> int:
        return round(float(self.counts.sum()))

    @property
    def block_size(self) -> float:
        """The mean number of rows that a block stands for. A row of an exact histogram is its own block."""
        saved = sum(times * (rows - blocks) for (rows, blocks), times in self.merged.items())
        return self.rows / (self.rows - saved) if saved else 1.0

    def variance_of_sum(self, values: Floats) -> float:
        """Of Σ counts·values, were each site's rows spread as all are, and a block as any row of it."""
        return sum(
            times * (rows / blocks) ** 2 * float(block_moments(values, self.counts, blocks)[1].sum())
            for (rows, blocks), times in self.merged.items()
        )

    def variance_of_ranks(self) -> Floats:
        """For each cell, that of the rows up to its end. Only the block that lies across it is in doubt."""
        shares = np.cumsum(self.counts) / max(self.counts.sum(), 1)
        nearer = np.maximum(np.minimum(shares, 1 - shares), 0)
        variances = np.zeros(shares.size)
        for (rows, blocks), times in self.merged.items():
            variances += times * (rows / blocks) ** 2 * np.minimum(blocks * nearer, _LARGEST_SHARE)
        return variances
