"""Minimise ½βᵀGβ − cᵀβ + Σ l1ⱼ|βⱼ| + ½ Σ l2ⱼβⱼ², the problem under every path.

Coordinate descent finds the signs, and finishes when G is well conditioned. When it is slow, a Cholesky
factor gives the exact minimum for those signs. Both carry the pull, c − Gβ, along with β.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from compute.arrays import Floats
from compute.jit import summing_kernel

MOST_ROUNDS = 50
# Relative to a unit diagonal. It lets a singular block be factorised, and curvature below it counts as none.
JITTER = 1e-12


def minimise(gram: Floats, pull: Floats, beta: Floats, l1: Floats, l2: Floats, slack: Floats) -> bool:
    """Update `beta` and `pull` (d,) in place until no optimality condition is off by more than its `slack`.

    False if the problem is unbounded or will not converge. An infinite slack keeps a zero at zero.
    """
    for _ in range(MOST_ROUNDS):
        if _descend(gram, pull, beta, l1, l2, slack):
            return True
        if not _solve_for_signs(gram, pull, beta, l1, l2):
            return False
    return False


@summing_kernel
def worst_violation(pull: Floats, beta: Floats, l1: Floats, l2: Floats, slack: Floats) -> float:
    """The largest distance, in slacks, from a coordinate's pull to the penalty's subdifferential."""
    worst = 0.0
    for j in range(len(beta)):
        force = pull[j] - l2[j] * beta[j]
        gap = abs(force) - l1[j] if beta[j] == 0 else abs(force - (l1[j] if beta[j] > 0 else -l1[j]))
        if gap != gap:
            return np.inf
        if gap > worst * slack[j]:
            worst = gap / slack[j]
    return worst


@summing_kernel
def _descend(gram: Floats, pull: Floats, beta: Floats, l1: Floats, l2: Floats, slack: Floats) -> bool:
    """Sweep the active coordinates, for about the cost of one factorisation. True once converged."""
    d = len(beta)
    active = np.empty(d, np.int64)
    sweeps = 0
    while worst_violation(pull, beta, l1, l2, slack) > 1:
        k = 0
        for j in range(d):
            if beta[j] != 0 or abs(pull[j]) - l1[j] > slack[j]:
                active[k] = j
                k += 1
        budget = 40 + k // 4
        if sweeps >= budget:
            return False
        # A packed copy makes an update cost k rather than d, and keeps the sweeps in cache.
        block, local, moved = np.empty((k, k)), np.empty(k), np.empty(k)
        for a in range(k):
            local[a], moved[a] = pull[active[a]], beta[active[a]]
            for b in range(k):
                block[a, b] = gram[active[a], active[b]]
        settled = False
        while not settled and sweeps < budget:
            settled = True
            sweeps += 1
            for a in range(k):
                j = active[a]
                curvature = block[a, a] + l2[j]
                force = local[a] + block[a, a] * moved[a]
                excess = abs(force) - l1[j]
                new = 0.0
                if excess > 0 and curvature > 0:
                    new = (excess if force > 0 else -excess) / curvature
                step = new - moved[a]
                if step != 0:
                    moved[a] = new
                    if abs(step) * curvature > slack[j]:
                        settled = False
                    for b in range(k):
                        local[b] -= step * block[a, b]
        for a in range(k):
            j = active[a]
            step = moved[a] - beta[j]
            beta[j] = moved[a]
            if step != 0:
                for b in range(d):
                    pull[b] -= step * gram[j, b]
    return True


def _solve_for_signs(gram: Floats, pull: Floats, beta: Floats, l1: Floats, l2: Floats) -> bool:
    """Newton steps on the non-zero coordinates, dropping each that reaches zero. False if unbounded."""
    active = np.flatnonzero(beta)
    if not len(active) or not np.isfinite(beta).all():
        return False
    rows = gram[active]
    block = rows.take(active, axis=1)
    block.flat[:: len(active) + 1] += l2[active]
    scale = np.sqrt(block.diagonal())
    block /= scale * scale[:, None]
    point = beta[active] * scale
    force = (pull[active] - l2[active] * beta[active] - l1[active] * np.sign(point)) / scale
    kinked = l1[active] > 0
    factor = _factorise(block)
    if factor is None:
        return False
    free = np.ones(len(active), np.bool_)
    while True:
        step = dpotrs(factor.T, force * free, lower=True)[0]
        closing = np.flatnonzero(kinked & (step * point < 0))
        reach = -point[closing] / step[closing]
        length, response = reach.min(initial=np.inf), block @ step
        # Along a direction without curvature only the jitter limits the step, and only rounding ends it.
        flat = step @ response < JITTER * (step @ step) / 10
        if flat and step @ step > point @ point and length > 1e3:
            return False
        if not length < 1:
            break
        first = int(closing[reach.argmin()])
        point += length * step
        force -= length * response
        point[first], free[first] = 0.0, False
        _detach(factor, first)
    point = (point + step) / scale
    pull -= (point - beta[active]) @ rows
    beta[active] = point
    return True


def _factorise(block: Floats) -> Floats | None:
    """R with RᵀR = block + jitter, in its upper triangle. None if the block is indefinite beyond rounding."""
    for jitter in (JITTER, 1e3 * JITTER):
        shifted = block.copy()
        shifted.flat[:: len(block) + 1] += jitter
        lower, failed = dpotrf(shifted.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            return np.ascontiguousarray(lower.T)
    return None


@summing_kernel
def _detach(factor: Floats, j: int) -> None:
    """Make row and column j of RᵀR those of the identity, in O(k²), by rotating row j into the later rows."""
    k = len(factor)
    for a in range(j + 1, k):
        radius = (factor[a, a] * factor[a, a] + factor[j, a] * factor[j, a]) ** 0.5
        cosine, sine = factor[a, a] / radius, factor[j, a] / radius
        kept, spent = factor[a, a:], factor[j, a:]
        for b in range(k - a):
            kept[b], spent[b] = cosine * kept[b] + sine * spent[b], cosine * spent[b] - sine * kept[b]
    for a in range(k):
        factor[a, j] = factor[j, a] = 0.0
    factor[j, j] = 1.0
