"""Minimise ½βᵀGβ − cᵀβ + Σ l1ⱼ|βⱼ| + ½ Σ l2ⱼβⱼ², the problem under every path.

Coordinate descent finds the signs, and finishes when G is well conditioned. When it is slow, a Cholesky
factor gives the exact minimum for those signs. Both carry the pull, c − Gβ, along with β.
"""

import numpy as np

from compute.arrays import Floats, Ints
from compute.jit import summing_kernel
from compute.lasso.cholesky import FAILED, JITTER, Cholesky, remove, solve
from compute.lasso.columns import add_combination

MOST_ROUNDS = 50
# Sweeps before a factor is made, beyond its own cost. One that later λs will share is worth making sooner.
SWEEPS, FEW_SWEEPS = 40, 15
# With a factor at hand a Newton step costs about as much as a sweep, so this many rounds do without sweeps.
QUICK_ROUNDS = 6


class QuadraticPath:
    """The minimum at one λ after another, for penalties λ·l1 and λ·l2 (d,). It moves `beta` from zero."""

    def __init__(self, gram: Floats, linear: Floats, beta: Floats, l1: Floats, l2: Floats) -> None:
        self.beta, self._pull = beta, linear.astype(np.float64)
        self._gram, self._l1, self._l2 = gram, l1, l2
        # A ridge term changes the matrix with λ. Without one, all λ share a factor.
        self._factor = None if l2.any() else Cholesky(len(beta))

    def advance(self, strength: float, slack: Floats) -> bool:
        """Move to λ = `strength`, as `minimise` does."""
        problem = self._gram, self._pull, self.beta, strength * self._l1, strength * self._l2
        if self._factor is None:
            return minimise(*problem, slack)
        if not self._factor.size and _descend(*problem, slack, FEW_SWEEPS):
            return True
        for _ in range(QUICK_ROUNDS):
            if not _solve_for_signs(*problem, self._factor):
                return False
            if worst_violation(*problem[1:], slack) <= 1:
                return True
            _enter(*problem, slack)
        return minimise(*problem, slack)


def minimise(gram: Floats, pull: Floats, beta: Floats, l1: Floats, l2: Floats, slack: Floats) -> bool:
    """Update `beta` and `pull` (d,) in place until no optimality condition is off by more than its `slack`.

    False if the problem is unbounded or will not converge. An infinite slack keeps a zero at zero.
    """
    factor = None
    for _ in range(MOST_ROUNDS):
        if _descend(gram, pull, beta, l1, l2, slack, SWEEPS):
            return True
        factor = factor or Cholesky(len(beta))
        if not _solve_for_signs(gram, pull, beta, l1, l2, factor):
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
def _descend(
    gram: Floats, pull: Floats, beta: Floats, l1: Floats, l2: Floats, slack: Floats, least: int
) -> bool:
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
        budget = least + k // 4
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


@summing_kernel
def _enter(gram: Floats, pull: Floats, beta: Floats, l1: Floats, l2: Floats, slack: Floats) -> None:
    """Give each zero that is pulled too hard its own best value, and so a sign."""
    for j in range(len(beta)):
        excess, curvature = abs(pull[j]) - l1[j], gram[j, j] + l2[j]
        if beta[j] == 0 and excess > slack[j] and curvature > 0:
            step = beta[j] = (excess if pull[j] > 0 else -excess) / curvature
            for b in range(len(beta)):
                pull[b] -= step * gram[j, b]


def _solve_for_signs(
    gram: Floats, pull: Floats, beta: Floats, l1: Floats, l2: Floats, factor: Cholesky
) -> bool:
    """Newton steps on the non-zero coordinates, dropping each that reaches zero. False if unbounded."""
    if not factor.follow(gram, l2, beta):
        return False
    scratch = np.empty((3, len(beta)))
    size = _newton_steps(gram, pull, beta, l1, l2, factor.root, factor.members[: factor.size], scratch)
    factor.size = max(size, 0)
    return size != FAILED


@summing_kernel
def _newton_steps(
    gram: Floats,
    pull: Floats,
    beta: Floats,
    l1: Floats,
    l2: Floats,
    root: Floats,
    active: Ints,
    scratch: Floats,
) -> int:
    """How many of the `active` coordinates remain, or FAILED."""
    force, step, response = scratch[0], scratch[1], scratch[2]
    for j in range(len(beta)):
        force[j] = pull[j] - l2[j] * beta[j] - (l1[j] if beta[j] > 0 else -l1[j])
        if not abs(force[j]) < np.inf:
            return FAILED
    for k in range(len(active), 0, -1):
        for a in range(k):
            step[a] = force[active[a]]
        solve(root, step[:k])
        for j in range(len(beta)):
            response[j] = 0.0
        add_combination(response, gram, active[:k], step)
        place = _move(gram, pull, beta, l1, l2, force, active[:k], step, response)
        if place == FAILED:
            return FAILED
        if place == k:
            return k
        remove(root, active[:k], place)
    return 0


@summing_kernel
def _move(
    gram: Floats,
    pull: Floats,
    beta: Floats,
    l1: Floats,
    l2: Floats,
    force: Floats,
    active: Ints,
    step: Floats,
    response: Floats,
) -> int:
    """Take `step`, whose `response` is G·step, until an active coordinate reaches zero.

    Returns that coordinate's place, or k if there is none, or FAILED if the step would go on for ever.
    """
    length, first, bend, stride, size = np.inf, 0, 0.0, 0.0, 0.0
    for a in range(len(active)):
        j = active[a]
        if l1[j] > 0 and step[a] * beta[j] < 0 and -beta[j] / step[a] < length:
            length, first = -beta[j] / step[a], a
        bend += step[a] * (response[j] + l2[j] * step[a])
        stride += (gram[j, j] + l2[j]) * step[a] * step[a]
        size += (gram[j, j] + l2[j]) * beta[j] * beta[j]
    # Along a direction without curvature only the jitter limits the step, and only rounding ends it.
    if bend < JITTER * stride / 10 and stride > size and length > 1e3:
        return FAILED
    share = length if length < 1 else 1.0
    for a in range(len(active)):
        j = active[a]
        beta[j] += share * step[a]
        force[j] -= share * (response[j] + l2[j] * step[a])
    for j in range(len(beta)):
        pull[j] -= share * response[j]
    if share == 1:
        return len(active)
    beta[active[first]] = 0.0
    return first
