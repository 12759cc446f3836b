"""The joint test that several estimates are all zero."""

import numpy as np
from scipy.special import chdtrc

from compute.arrays import Floats


def wald_test(scores: Floats, correlation: Floats) -> tuple[float, int, float]:
    """χ², its degrees of freedom and the p-value, from each estimate over its standard error.

    A combination with no variance, as few clusters leave, is not tested.
    """
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-12 * values[-1]
    statistic = float(((scores @ vectors[:, kept]) ** 2 / values[kept]).sum())
    return statistic, int(kept.sum()), float(chdtrc(kept.sum(), statistic))
