"""The joint test that several estimates are all zero."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from compute.arrays import Floats


def wald_test(scores: Floats, correlation: Floats, freedom: float | None = None) -> tuple[float, int, float]:
    """χ², its degrees of freedom and the p-value, from each estimate over its standard error.

    A combination with no variance, as few clusters leave, is not tested. A covariance with only so many
    degrees of `freedom` gives Hotelling's F in place of χ².
    """
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-12 * values[-1]
    statistic = float(((scores @ vectors[:, kept]) ** 2 / values[kept]).sum())
    count = int(kept.sum())
    if freedom is None:
        return statistic, count, float(chdtrc(count, statistic))
    left = max(freedom - count + 1, 1)
    return statistic, count, float(fdtrc(count, left, statistic * left / (count * (left + count - 1))))
