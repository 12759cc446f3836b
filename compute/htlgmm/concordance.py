"""The AUC and Harrell's c over pairs of rows within a fold, with each row's part in them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.regression.sample import Sample
from compute.validation.rows.concordance import pair_counts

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
    """For a binary outcome, a case comes first."""
    times, events = (-sample.y, sample.y == 1) if sample.event is None else (sample.y, sample.event)
    ordered = np.sort(eta)
    ranks = np.cumsum(np.diff(ordered, prepend=ordered[0]) > TIE, dtype=np.int64)
    return pair_counts(ranks[np.searchsorted(ordered, eta)], times, events)[::-1]
