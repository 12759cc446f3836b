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
        values = np.empty((1 + x.shape[1], len(x)))
        values[0], values[1:] = 1.0, x.T
        centres, scales = np.empty(x.shape[1]), np.empty(x.shape[1])
        _standardise(values[1:], weights, int(weights.argmax()), centres, scales)
        return cls(values, centres, scales)

    def deviations(self, weights: Floats) -> Floats:
        """The columns' standard deviations (m, d) under m sets of weights (m, n): 0 where constant."""
        body = self.values[1:]
        every = np.arange(len(body))
        squares = products(body * body, every, weights)
        variances = squares - products(body, every, weights) ** 2
        return np.sqrt(np.where(variances > LEAST_VARIANCE * squares, variances, 0.0))


@summing_kernel
def _standardise(body: Floats, weights: Floats, heaviest: int, centres: Floats, scales: Floats) -> None:
    for j in range(len(body)):
        # Subtracting one of its own values first makes a constant column exactly zero.
        anchor, shift, variance = body[j, heaviest], 0.0, 0.0
        for i in range(len(weights)):
            body[j, i] -= anchor
            shift += weights[i] * body[j, i]
        for i in range(len(weights)):
            body[j, i] -= shift
            variance += weights[i] * body[j, i] * body[j, i]
        scale = np.sqrt(variance)
        centres[j], scales[j] = anchor + shift, scale if scale > ROUNDING * abs(anchor) else np.inf
        inverse = 1 / scales[j]
        for i in range(len(weights)):
            body[j, i] *= inverse


def products(values: Floats, chosen: Ints, vectors: Floats) -> Floats:
    """vectors @ values[chosen].T: (m, n) to (m, k)."""
    if len(vectors) >= MANY_VECTORS:
        return vectors @ values[chosen].T
    result = np.empty((len(vectors), len(chosen)))
    if len(vectors) > 2:
        _fill_few_products(result, values, chosen, vectors)
    else:
        for row, vector in zip(result, vectors, strict=True):
            fill_products(row, values, chosen, vector)
    return result


def combination(values: Floats, chosen: Ints, coefficients: Floats) -> Floats:
    """coefficients @ values[chosen], without the copy: (k,) to (n,)."""
    result = np.zeros(values.shape[1])
    add_combination(result, values, chosen, coefficients)
    return result


@summing_kernel
def add_combination(total: Floats, values: Floats, chosen: Ints, coefficients: Floats) -> None:
    """Add `combination` to `total` (n,). Columns are held back until four can share a pass over it."""
    ja = jb = jc = held = 0
    wa = wb = wc = 0.0
    for a in range(len(chosen)):
        j, w = chosen[a], coefficients[a]
        if w != 0 and held < 3:
            ja, jb, jc, wa, wb, wc, held = j, ja, jb, w, wa, wb, held + 1
        elif w != 0:
            for i in range(len(total)):
                total[i] += w * values[j, i] + wa * values[ja, i] + wb * values[jb, i] + wc * values[jc, i]
            wa, wb, wc, held = 0.0, 0.0, 0.0, 0
    if held:
        for i in range(len(total)):
            total[i] += wa * values[ja, i] + wb * values[jb, i] + wc * values[jc, i]


@summing_kernel
def fill_products(result: Floats, values: Floats, chosen: Ints, vector: Floats) -> None:
    """Set `result` (k,) to values[chosen] @ vector. A short last group of four repeats its last column."""
    k = len(chosen)
    for a in range(0, k, 4):
        b, c, d = min(a + 1, k - 1), min(a + 2, k - 1), min(a + 3, k - 1)
        xa, xb, xc, xd = values[chosen[a]], values[chosen[b]], values[chosen[c]], values[chosen[d]]
        first = second = third = fourth = 0.0
        for i in range(len(vector)):
            first += vector[i] * xa[i]
            second += vector[i] * xb[i]
            third += vector[i] * xc[i]
            fourth += vector[i] * xd[i]
        result[a], result[b], result[c], result[d] = first, second, third, fourth


@summing_kernel
def _fill_few_products(result: Floats, values: Floats, chosen: Ints, vectors: Floats) -> None:
    """Two columns meet five vectors at a time, which fills the registers. A short last group repeats."""
    k, m = len(chosen), len(vectors)
    for a in range(0, k, 2):
        b = min(a + 1, k - 1)
        x, y = values[chosen[a]], values[chosen[b]]
        for p in range(0, m, 5):
            q, r, s, t = min(p + 1, m - 1), min(p + 2, m - 1), min(p + 3, m - 1), min(p + 4, m - 1)
            xp = xq = xr = xs = xt = yp = yq = yr = ys = yt = 0.0
            for i in range(len(x)):
                xp, yp = xp + x[i] * vectors[p, i], yp + y[i] * vectors[p, i]
                xq, yq = xq + x[i] * vectors[q, i], yq + y[i] * vectors[q, i]
                xr, yr = xr + x[i] * vectors[r, i], yr + y[i] * vectors[r, i]
                xs, ys = xs + x[i] * vectors[s, i], ys + y[i] * vectors[s, i]
                xt, yt = xt + x[i] * vectors[t, i], yt + y[i] * vectors[t, i]
            result[p, a], result[q, a], result[r, a], result[s, a], result[t, a] = xp, xq, xr, xs, xt
            result[p, b], result[q, b], result[r, b], result[s, b], result[t, b] = yp, yq, yr, ys, yt
