"""Quantile regression as a linear program, solved by a primal-dual interior point method.

    primal:  minimise Σ τuᵢ + (1 − τ)vᵢ   subject to  zγ + u − v = y,  u, v ≥ 0
    dual:    maximise y'a                 subject to  z'a = (1 − τ) z'1,  a + b = 1,  a, b ≥ 0

At the optimum uᵢbᵢ = vᵢaᵢ = 0. Where the optimum is not unique, the analytic centre of the optimal set is
returned, which depends on neither the order of the rows nor the units.
"""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats
from compute.evaluation import Evaluation
from compute.newton import floored_inverse, minimise
from compute.regression.basis import ROUNDING, Basis
from compute.regression.failure import FitFailure
from compute.regression.separation import null_space

MAX_STEPS = 300
# The duality gap per row at which to stop, relative to a typical residual.
GAP_TOLERANCE = 1e-13
# The share of the way to the boundary that a step may go.
STEP_SHARE = 0.999
# Bold steps can jam against the boundary. Past this many, shorter and well-centred ones finish the job.
BOLD_STEPS = 40
CAREFUL_SHARE = 0.9
CAREFUL_CENTRING = 0.2


def check_loss(residuals: Floats, tau: float) -> float:
    """Σ rᵢ(τ − 1[rᵢ < 0])."""
    return float(residuals @ (tau - (residuals < 0)))


def solve_in_basis(basis: Basis, y: Floats, tau: float) -> Floats:
    """The minimiser γ (rank,) in the coordinates of a design's basis."""
    if not 0 < tau < 1:
        raise ValueError("tau must lie strictly between 0 and 1")
    start = basis.project(y)
    residuals = y - basis.z @ start
    scale = float(np.abs(residuals).mean())
    if not len(start) or scale <= ROUNDING * np.abs(y).mean():
        return start
    residuals /= scale
    optimum = follow_central_path(basis.z, residuals, tau)
    return start + scale * centre_of_optimal_set(basis.z, residuals, tau, optimum)


@dataclass(frozen=True)
class Point:
    """Values of the program's variables, or a change in them: γ is (k,) and the rest (n,)."""

    gamma: Floats
    u: Floats
    v: Floats
    a: Floats
    b: Floats

    @property
    def gap(self) -> float:
        """The mean of the products that vanish at the optimum."""
        return float(self.u @ self.b + self.v @ self.a) / (2 * len(self.u))

    @property
    def typical_residual(self) -> float:
        """The median size, which outliers cannot inflate, kept above 0 for when most rows are tied."""
        return float(np.median(self.u + self.v)) + 1e-4

    def moved(self, change: "Point", share: float) -> "Point":
        """Go along `change`, at most all of it and at most `share` of the way to the boundary."""
        primal = share / max(share, -(change.u / self.u).min(), -(change.v / self.v).min())
        dual = share / max(share, -(change.a / self.a).min(), -(change.b / self.b).min())
        return Point(
            self.gamma + primal * change.gamma,
            self.u + primal * change.u,
            self.v + primal * change.v,
            self.a + dual * change.a,
            self.b + dual * change.b,
        )


def follow_central_path(z: Floats, y: Floats, tau: float) -> Point:
    """A feasible point with a negligible gap, for z (n, k) of full rank and y (n,) of mean size 1."""
    n, k = z.shape
    point = Point(
        np.zeros(k), np.maximum(y, 0) + 1, np.maximum(-y, 0) + 1, np.full(n, 1 - tau), np.full(n, tau)
    )
    for step in range(MAX_STEPS):
        if point.gap <= GAP_TOLERANCE * min(tau, 1 - tau) * point.typical_residual:
            return point
        bold = step < BOLD_STEPS
        point = point.moved(next_direction(z, point, bold), STEP_SHARE if bold else CAREFUL_SHARE)
    raise FitFailure("not_converged")


def next_direction(z: Floats, at: Point, bold: bool) -> Point:
    """If bold, Mehrotra's: a trial step towards a zero gap sets the target and a second-order term."""
    weights = 1 / (at.u / at.b + at.v / at.a)
    weighted = z * np.sqrt(weights)[:, None]
    inverse = floored_inverse(weighted.T @ weighted)

    def direction(u_change: Floats, v_change: Floats) -> Point:
        """Solve Δu + (u/b)Δb = u_change and Δv + (v/a)Δa = v_change within the linear constraints."""
        pull = v_change - u_change
        gamma = inverse @ ((weights * pull) @ z)
        a = weights * (pull - z @ gamma)
        return Point(gamma, u_change + at.u / at.b * a, v_change - at.v / at.a * a, a, -a)

    if not bold:
        return direction(CAREFUL_CENTRING * at.gap / at.b - at.u, CAREFUL_CENTRING * at.gap / at.a - at.v)
    trial = direction(-at.u, -at.v)
    target = at.gap * (at.moved(trial, 1.0).gap / at.gap) ** 3
    return direction((target - trial.u * trial.b) / at.b - at.u, (target - trial.v * trial.a) / at.a - at.v)


def centre_of_optimal_set(z: Floats, y: Floats, tau: float, optimum: Point) -> Floats:
    """The optimal γ (k,) that maximises Σ log|rᵢ| over the rows that not every optimum interpolates."""
    pinned: Bools = optimum.u + optimum.v < optimum.typical_residual * np.minimum(optimum.a, optimum.b)
    residuals = y - z @ optimum.gamma
    gamma: Floats = optimum.gamma + np.linalg.lstsq(z[pinned], residuals[pinned], rcond=1e-7)[0]
    free = null_space(z[pinned])
    if free.shape[1]:
        gamma = gamma + free @ analytic_centre(z[~pinned] @ free, (y - z @ gamma)[~pinned])
    # A residual that is merely tiny can pass for zero. The solver's own point is then the better one.
    is_optimal = check_loss(y - z @ gamma, tau) <= (1 + 2e-10) * check_loss(residuals, tau)
    return gamma if is_optimal else optimum.gamma


def analytic_centre(directions: Floats, residuals: Floats) -> Floats:
    """The t (k,) that maximises Σ log|rᵢ − dᵢ't| with no residual changing sign; d is (m, k)."""
    k = directions.shape[1]
    if not residuals.all():
        return np.zeros(k)
    relative = directions / residuals[:, None]

    def barrier(t: Floats) -> Evaluation:
        left = 1 - relative @ t
        if left.min() <= 0:
            return Evaluation(np.inf, np.zeros(k), np.zeros((k, k)))
        slopes = relative / left[:, None]
        return Evaluation(-float(np.log(left).sum()), slopes.sum(axis=0), slopes.T @ slopes)

    return minimise(barrier, np.zeros(k), MAX_STEPS).point
