"""Sums of rows' scores within clusters, which is all that clustering changes in a sandwich."""

import numpy as np

from compute.arrays import Floats, Ints
from compute.weighting import effective_size


def clustered_outer(scores: Floats, clusters: Ints | None) -> Floats:
    """Σ UU' (p, p) over the clusters' totals U of the rows' scores (n, p). By default each row is one."""
    if clusters is not None:
        scores = np.column_stack([np.bincount(clusters, column) for column in scores.T])
    outer: Floats = scores.T @ scores
    return outer


def effective_count(totals: Floats, power: int = 1) -> float:
    """Kish's number of equal clusters, from their total weights. With power 2, that for a sum of squares."""
    return effective_size((totals / totals.max()) ** power)
