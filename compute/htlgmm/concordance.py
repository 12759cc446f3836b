"""The AUC and Harrell's c over pairs of rows within a fold, with each row's part in them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.jit import kernel
from compute.regression.cox import tied_times
from compute.regression.sample import Sample

# Linear predictors closer than this differ by rounding.
TIE = 1e-9


@dataclass(frozen=True)
class Concordance:
    """For each row (n,): the comparable `pairs` that it is in, and how many of them are in the right order.

    A tie of the predictors counts half.
    """

    pairs: Floats
    concordant: Floats

    @classmethod
    def of(cls, folds: Iterable[tuple[Floats, Sample]]) -> "Concordance":
        """From each fold's linear predictor and rows."""
        return cls(*np.hstack([_counts(eta, sample) for eta, sample in folds]))

    @property
    def value(self) -> float:
        return float(self.concordant.sum() / self.pairs.sum()) if self.pairs.any() else np.nan

    @property
    def influences(self) -> Floats:
        """Their sum of squares is the variance of `value` for fixed predictors."""
        influences: Floats = 2 * (self.concordant - self.value * self.pairs) / self.pairs.sum()
        return influences

    @property
    def largest_share(self) -> float:
        """Of the pairs, in one row. That row's covariates can move `value` no further."""
        return float(2 * self.pairs.max() / self.pairs.sum()) if self.pairs.any() else 1.0


def _counts(eta: Floats, sample: Sample) -> Floats:
    """An event is compared with every later time, and with the censored at its own. A case comes first."""
    times, events = (
        (-sample.y, sample.y == 1) if sample.event is None else (tied_times(sample.y), sample.event)
    )
    places = 2 * np.unique(times, return_inverse=True)[1] + ~events
    ordered = np.sort(eta)
    ranks = np.cumsum(np.diff(ordered, prepend=ordered[0]) > TIE, dtype=np.int64)[
        np.searchsorted(ordered, eta)
    ]
    as_event = _among_earlier(-places, ranks, np.ones(len(eta), np.bool_))
    counts: Floats = events * as_event + _among_earlier(places, ranks.max() - ranks, events)
    return counts


def _among_earlier(places: Ints, ranks: Ints, counted: Bools) -> Floats:
    """For each row, the `counted` rows at earlier places, and those of them of a lower rank: (2, n)."""
    order, counts = np.argsort(places), np.empty((2, len(places)))
    counts[:, order] = _sweep(places[order], ranks[order], counted[order])
    return counts


@kernel
def _sweep(places: Ints, ranks: Ints, counted: Bools) -> Floats:
    """A Fenwick tree holds the ranks of the rows that have been passed."""
    n = len(places)
    tree, counts = np.zeros(n + 1), np.zeros((2, n))
    passed, total = 0, 0
    for i in range(n):
        while places[passed] < places[i]:
            if counted[passed]:
                total += 1
                node = ranks[passed] + 1
                while node <= n:
                    tree[node] += 1
                    node += node & -node
            passed += 1
        counts[0, i] = total
        for end in range(ranks[i], ranks[i] + 2):
            node = end
            while node > 0:
                counts[1, i] += tree[node] / 2
                node -= node & -node
    return counts
