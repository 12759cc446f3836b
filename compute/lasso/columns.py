"""The standardised columns, stored once for all folds, and products with a subset of them."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats, Ints
from compute.jit import summing_kernel
from compute.lasso.losses import ROUNDING

# A fold's variance comes from raw moments, so below this share of the second moment it is rounding error.
LEAST_VARIANCE = 1e-12
# From this many vectors on, BLAS repays the copy of the chosen columns.
MANY_VECTORS = 16


@dataclass(frozen=True)
class Columns:
    """`values` (1 + d, n) holds ones and then (xⱼ − centreⱼ)/scaleⱼ, or zeros for a constant column."""

    values: Floats
    centres: Floats
    scales: Floats

    @classmethod
    def of(cls, x: Floats, weights: Floats) -> "Columns":
        """Standardise x (n, d) with weights (n,) that sum to one."""
        values = np.ones((1 + x.shape[1], len(x)))
        body = values[1:]
        # Subtracting one of its own values first makes a constant column exactly zero.
        anchor = x[weights.argmax()].astype(np.float64)
        np.subtract(x.T, anchor[:, None], out=body)
        shift = body @ weights
        body -= shift[:, None]
        scales = np.sqrt(np.einsum("ji,ji,i->j", body, body, weights))
        scales[scales <= ROUNDING * np.abs(anchor)] = np.inf
        body *= 1 / scales[:, None]
        return cls(values, anchor + shift, scales)

    def deviations(self, weights: Floats) -> Floats:
        """The columns' standard deviations (m, d) under m sets of weights (m, n): 0 where constant."""
        body = self.values[1:]
        squares = weights @ (body * body).T
        variances = squares - (weights @ body.T) ** 2
        return np.sqrt(np.where(variances > LEAST_VARIANCE * squares, variances, 0.0))


def products(values: Floats, chosen: Ints, vectors: Floats) -> Floats:
    """vectors @ values[chosen].T: (m, n) to (m, k)."""
    if len(vectors) >= MANY_VECTORS:
        return vectors @ values[chosen].T
    return _few_products(values, chosen, vectors)


@summing_kernel
def _few_products(values: Floats, chosen: Ints, vectors: Floats) -> Floats:
    """Four columns at a time share each read of a vector. A short last group repeats its last column."""
    k = len(chosen)
    result = np.empty((len(vectors), k))
    for a in range(0, k, 4):
        b, c, d = min(a + 1, k - 1), min(a + 2, k - 1), min(a + 3, k - 1)
        ja, jb, jc, jd = chosen[a], chosen[b], chosen[c], chosen[d]
        for row in range(len(vectors)):
            first = second = third = fourth = 0.0
            for i in range(vectors.shape[1]):
                first += vectors[row, i] * values[ja, i]
                second += vectors[row, i] * values[jb, i]
                third += vectors[row, i] * values[jc, i]
                fourth += vectors[row, i] * values[jd, i]
            result[row, a], result[row, b], result[row, c], result[row, d] = first, second, third, fourth
    return result


@summing_kernel
def combination(values: Floats, chosen: Ints, coefficients: Floats) -> Floats:
    """coefficients @ values[chosen], without the copy: (k,) to (n,)."""
    result = np.zeros(values.shape[1])
    for a in range(len(chosen)):
        j, coefficient = chosen[a], coefficients[a]
        if coefficient != 0:
            for i in range(len(result)):
                result[i] += coefficient * values[j, i]
    return result
