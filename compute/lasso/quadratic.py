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
    block = rows[:, active]
    block.flat[:: len(active) + 1] += l2[active]
    scale = np.sqrt(block.diagonal())
    block /= scale * scale[:, None]
    point = beta[active] * scale
    force = (pull[active] - l2[active] * beta[active] - l1[active] * np.sign(point)) / scale
    kinked = l1[active] > 0
    free = np.arange(len(active))
    face = block
    while len(free):
        step = _newton_step(face, force[free])
        if step is None:
            return False
        closing = np.flatnonzero(kinked[free] & (step * point[free] < 0))
        reach = -point[free[closing]] / step[closing]
        flat = step @ face @ step < JITTER * (step @ step) / 10
        if flat and step @ step > point @ point and reach.min(initial=np.inf) > 1e3:
            return False
        if reach.min(initial=np.inf) >= 1:
            point[free] += step
            break
        first = reach.argmin()
        point[free] += reach[first] * step
        force[free] -= reach[first] * (face @ step)
        point[free[closing[first]]] = 0.0
        free = np.delete(free, closing[first])
        face = block[free][:, free]
    point /= scale
    pull -= (point - beta[active]) @ rows
    beta[active] = point
    return True


def _newton_step(block: Floats, force: Floats) -> Floats | None:
    """block⁻¹ · force for a unit diagonal, or None if the block is indefinite beyond rounding."""
    for jitter in (JITTER, 1e3 * JITTER):
        shifted = block.copy()
        shifted.flat[:: len(force) + 1] += jitter
        factor, failed = dpotrf(shifted.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            step: Floats = dpotrs(factor, force, lower=True)[0]
            return step
    return None
