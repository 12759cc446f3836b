"""What may leave of a sandwich variance whose rows are clustered or weighted.

The asker chooses the clusters. Two choices that differ in one row give exact sandwiches that differ by that
row's score, and so does one choice in which nearly every cluster is a single row.
"""

import math

import numpy as np

from compute.arrays import Floats
from site_agent.guards.blurring.rounding import coarse, rounded_matrix


def rounded_by_clusters(plain: Floats, robust: Floats, step: float, clusters: float) -> Floats:
    """To `step` of its own sampling error, and no finer if the large clusters' scores are made to vanish."""
    return rounded_matrix(plain, robust, step * math.sqrt(2 / clusters), least_size=1.0)


def scaled_by_design(plain: Floats, robust: Floats, least: float) -> Floats:
    """In place of a withheld sandwich: the model's, times one coarse factor of `least` or more a column."""
    ratios = robust.diagonal() / np.where(plain.diagonal() > 0, plain.diagonal(), 1)
    roots = np.sqrt([max(coarse(max(ratio, 0)), least, 1.0) for ratio in ratios.tolist()])
    scaled: Floats = plain * np.outer(roots, roots)
    return scaled


def coarse_variances(by_cluster: Floats, by_row: Floats) -> Floats:
    """Never below those of independent rows, since a lone row beside one large cluster would be all of it."""
    return np.asarray(np.vectorize(coarse)(np.maximum(np.maximum(by_cluster, by_row), 0)))
