"""Proximal Newton steps on a working set of columns, with a Hessian that is kept from one λ to the next.

The gradient is always exact, so an old Hessian slows convergence but does not move the answer. Each step
corrects it along the path, and it is rebuilt once the extra steps have cost as much as rebuilding would.
"""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Floats, Ints
from compute.lasso.columns import combination, fill_products, products
from compute.lasso.losses import Loss
from compute.lasso.quadratic import minimise, worst_violation
from compute.lasso.steps import fill_excess, learn_curvature, slopes

MOST_STEPS = 100
MOST_SHORTENINGS = 40
# The working set at most doubles at a time, or grows by this many, so a long jump in λ stays sparse.
LEAST_GROWTH = 30
# Admitting this many columns costs little more than one, so the next in line come along.
BATCH = 10


class Solver:
    """Minimises loss(βᵀvalues) + λ Σ (l1ⱼ|βⱼ| + ½ l2ⱼβⱼ²) for one λ after another.

    `values` is (p, n), and l1, l2 and `sizes` are (p,). A column's size is the scale of its optimality
    condition, and an infinite one excludes it. The pull is minus the loss's gradient.
    """

    def __init__(self, values: Floats, loss: Loss, l1: Floats, l2: Floats, sizes: Floats) -> None:
        self.values, self.loss = values, loss
        self._l1, self._l2, self._sizes = l1, l2, sizes
        self._outside = np.isfinite(sizes)
        self._working: Ints = np.empty(0, np.int64)
        self._beta: Floats = np.empty(0)
        self._hessian: Floats = np.empty((0, 0))
        self._strength = 0.0
        self._wasted = 0
        self.eta: Floats = np.zeros(values.shape[1])
        self.residuals = loss.residuals(self.eta)
        self.pull: Floats = np.zeros(len(values))
        self._curvature = loss.curvature(self.eta)

    @property
    def coefficients(self) -> Floats:
        """β (p,)."""
        beta = np.zeros(len(self.values))
        beta[self._working] = self._beta
        return beta

    @property
    def strongest_pull(self) -> float:
        """In sizes. Under a plain lasso it is the last λ."""
        return float((np.abs(self.pull) / self._sizes).max())

    def restart(self, beta: Floats) -> None:
        """Move to β (p,), which is zero on excluded columns."""
        self._outside[self._working] = True
        self._working = np.flatnonzero(self._outside & ((beta != 0) | (self._l1 == 0)))
        self._outside[self._working] = False
        self._beta = beta[self._working]
        self.eta = combination(self.values, self._working, self._beta)
        self.residuals = self.loss.residuals(self.eta)
        self.pull = self.values @ self.residuals
        self._rebuild()

    def fit_unpenalised(self, tolerance: float) -> bool:
        """Fit the unpenalised columns alone, which is where a path starts. False if they have no minimum."""
        self._admit(np.flatnonzero(self._outside & (self._l1 == 0) & (self._l2 == 0)))
        self.pull[self._working] = products(self.values, self._working, self.residuals[None])[0]
        return self.converge(0.0, tolerance)

    def screen(self, strength: float, tolerance: float) -> None:
        """Admit the columns likely to enter, by the sequential strong rule |pull| > 2λ − λ_before."""
        fall = min(max(self._strength - strength, 0.0), 0.1 * strength)
        self.admit_violators(strength - fall, tolerance)
        self._strength = strength

    def admit_violators(self, strength: float, tolerance: float) -> bool:
        """Admit the columns that zero does not suit, the worst first. False if there are none."""
        excess = np.empty(len(self.pull))
        if fill_excess(excess, self.pull, self._l1, self._sizes, self._outside, strength) <= tolerance:
            return False
        new = (excess > tolerance).nonzero()[0]
        room = max(LEAST_GROWTH, len(self._working))
        if len(new) < BATCH:
            new = np.argsort(-excess, kind="stable")[:BATCH]
            new = new[self._outside[new]]
        elif len(new) > room and self._l1[new].any():
            new = new[np.argpartition(-excess[new], room)[:room]]
        self._admit(new)
        return True

    def converge(self, strength: float, tolerance: float) -> bool:
        """Minimise over the working set. False if the problem is unbounded or will not converge."""
        working = self._working
        l1, l2 = strength * self._l1[working], strength * self._l2[working]
        slack, pull = tolerance * self._sizes[working], self.pull[working]
        before = np.inf
        for steps in range(MOST_STEPS):
            violation = worst_violation(pull, self._beta, l1, l2, slack)
            if violation <= 1:
                return True
            if steps:
                if steps > 1 and self._is_unbounded(l1, l2):
                    return False
                self._wasted += 1
                if (steps > 1 and violation > before / 2) or self._wasted > 3 + len(working) // 6:
                    self._rebuild()
            before = violation
            if not self._step(pull, l1, l2, slack):
                self._rebuild()
                if not self._step(pull, l1, l2, slack):
                    return False
        return False

    def _step(self, pull: Floats, l1: Floats, l2: Floats, slack: Floats) -> bool:
        """Move towards the quadratic model's minimum, and update `pull`. False if there is no way down.

        The length is judged by slopes, which need no logarithms and, unlike differences of the loss, do
        not drown in rounding near the minimum. By convexity the objective has fallen if the slope at the
        far end is not positive. While no η moves by more than 1 the curvature changes so little that it has
        also fallen if that slope is at most half the size of the first.
        """
        beta, modelled = self._beta.copy(), pull.copy()
        if not minimise(self._hessian, modelled, beta, l1, l2, slack / 4):
            return False
        step = beta - self._beta
        shift = combination(self.values, self._working, step)
        descent, penalty_slope, bend = slopes(self._beta, beta, pull, l1, l2)
        length, eta = 1.0, self.eta + shift
        for _ in range(MOST_SHORTENINGS):
            residuals = self.loss.residuals(eta)
            slope = penalty_slope + length * bend - residuals.dot(shift)
            if slope <= 1e-3 * descent or (
                slope <= descent / 2 and length * np.abs(shift).max() <= self.loss.unit
            ):
                self._beta = beta if length == 1 else self._beta + length * step
                self.eta, self.residuals, earlier = eta, residuals, pull.copy()
                fill_products(pull, self.values, self._working, residuals)
                if length == 1:
                    learn_curvature(self._hessian, step, earlier - pull, earlier - modelled)
                return True
            length *= min(0.9, max(0.2, descent / (descent + slope)))
            eta = self.eta + length * shift
        return False

    def _is_unbounded(self, l1: Floats, l2: Floats) -> bool:
        """Whether the objective falls for ever along the ray through β."""
        slope = self.loss.final_slope(self.eta)
        if slope >= 0 or (l2 * self._beta).any():
            return False
        return bool(slope + l1 @ np.abs(self._beta) < -1e-9 * self.loss.spread)

    def _admit(self, new: Ints) -> None:
        old = len(self._working)
        self._outside[new] = False
        self._working = np.concatenate((self._working, new))
        self._beta = np.concatenate((self._beta, np.zeros(len(new))))
        hessian = np.empty((len(self._working),) * 2)
        hessian[:old, :old] = self._hessian
        hessian[old:] = products(self.values, self._working, self._curvature(self.values[new]))
        hessian[:old, old:] = hessian[old:, :old].T
        self._hessian = hessian

    def _rebuild(self) -> None:
        self._curvature = self.loss.curvature(self.eta)
        chosen = self.values[self._working]
        self._hessian = self._curvature(chosen) @ chosen.T
        self._wasted = 0


def begin(solvers: Sequence[Solver], tolerance: float) -> bool:
    """Bring each solver to the start of its path. False if any has none."""
    with np.errstate(all="ignore"):
        if not all(solver.fit_unpenalised(tolerance) for solver in solvers):
            return False
    _update_pulls(solvers)
    return True


def advance(solvers: Sequence[Solver], strength: float, tolerance: float) -> bool:
    """Bring each solver to its minimum at λ = `strength`. False if any has none."""
    # A trial step may overflow. It is then shortened.
    with np.errstate(all="ignore"):
        for solver in solvers:
            solver.screen(strength, tolerance)
        while solvers:
            if not all(solver.converge(strength, tolerance) for solver in solvers):
                return False
            _update_pulls(solvers)
            solvers = [solver for solver in solvers if solver.admit_violators(strength, tolerance)]
    return True


def _update_pulls(solvers: Sequence[Solver]) -> None:
    """The solvers share their columns, so one pass over them serves all."""
    values, residuals = solvers[0].values, np.array([solver.residuals for solver in solvers])
    pulls = products(values, np.arange(len(values)), residuals)
    for solver, pull in zip(solvers, pulls, strict=True):
        solver.pull = pull
