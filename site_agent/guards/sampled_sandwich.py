"""What may leave of a sandwich variance whose rows are clustered or weighted.

The asker chooses the clusters. Two choices that differ in one row give exact sandwiches that differ by that
row's score, and so does one choice in which nearly every cluster is a single row.
"""

import math

import numpy as np

from compute.arrays import Floats
from site_agent.guards.rounding import coarse, rounded_matrix


def rounded_by_clusters(plain: Floats, robust: Floats, step: float, clusters: float) -> Floats:
    """To `step` of its own sampling error, and no finer if the large clusters' scores are made to vanish."""
    return rounded_matrix(plain, robust, step * math.sqrt(2 / clusters), least_size=1.0)


def design_effect(plain: Floats, robust: Floats) -> float:
    """One coarse number that scales the model's variance up to the sandwich, for every column."""
    known = plain.diagonal() > 0
    return coarse(float(np.max(robust.diagonal()[known] / plain.diagonal()[known], initial=1.0)))
