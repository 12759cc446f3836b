"""Whether a likelihood keeps rising along some direction, so that it has no maximum.

In each family such a direction d is one with Ad ≥ 0 and Ad ≠ 0, for a matrix A of constraints. A Newton
fit can usually prove that there is none; otherwise linear programs decide.
"""

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.evaluation import Evaluation
from compute.regression.basis import RANK_TOLERANCE, Basis
from compute.regression.cox import RiskSets
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample

# For constraints of unit length and |dⱼ| ≤ 1: how far below 0 still counts as 0, and how far above does not.
FEASIBLE = 1e-9
STRICT = 1e-7
# A generous bound on the gradient's rounding error, per row and per unit of information.
GRADIENT_NOISE = 1e-10
CONSTRAINTS_PER_ROUND = 200


def longest_row(z: Floats) -> float:
    return float(np.sqrt(np.einsum("ij,ij->i", z, z).max()))


def rules_out_separation(at: Evaluation, rows: int, longest: float) -> bool:
    """A proof, from the derivatives at any point, that the likelihood on the rows z has a maximum.

    Along a separating unit vector d, the slope is −Σ wᵢaᵢ'd and the curvature at most Σ wᵢ(aᵢ'd)², with
    wᵢ ≥ 0 and 0 ≤ aᵢ'd ≤ 2 max‖zᵢ‖. Separation thus forces λ_min(H) ≤ 2 max‖zᵢ‖ · ‖g‖, however small
    the gradient has become.
    """
    slope = np.linalg.norm(at.gradient) + GRADIENT_NOISE * (rows + np.trace(at.hessian))
    return bool(np.linalg.eigvalsh(at.hessian)[0] > 2 * longest * slope)


def perfectly_predicted(family: str, sample: Sample) -> Bools:
    """The rows (n,) whose fitted probability tends to 1 in a "binomial" or "poisson" fit."""
    x, y = sample.x, sample.y
    if family == "binomial":
        return strict_constraints(x * (2 * y - 1)[:, None])
    # The mean of a zero count may fall, and that of a positive count, bounded both ways, may not move.
    return strict_constraints(np.vstack([-x, x[y > 0]]))[: len(y)]


def diverging_columns(sample: Sample, basis: Basis) -> tuple[int, ...]:
    """The coefficients that a monotone Cox likelihood leaves unbounded; none if it has a maximum."""
    constraints = cox_constraints(basis.z, RiskSets.of(sample))
    strict = strict_constraints(constraints)
    if not strict.any():
        return ()
    directions = basis.transform @ null_space(constraints[~strict])
    movement = np.linalg.norm(directions, axis=1) * np.ptp(sample.x, axis=0)
    moving = np.flatnonzero(movement > 10 * RANK_TOLERANCE * movement.max(initial=0))
    return tuple(int(j) for j in moving)


def limiting_strata(sample: Sample, basis: Basis) -> list[Ints]:
    """The groups of rows that are still compared with each other when the coefficients have diverged.

    A row that falls infinitely below the events of its time is in none. Where the events before some time
    rise infinitely above all later rows, they start a group of their own.
    """
    sets = RiskSets.of(sample)
    below = np.append(strict_constraints(cox_constraints(basis.z, sets))[: len(sets.order) - 1], False)
    leads = np.isin(np.arange(len(below)), sets.last)
    labels = np.cumsum(below & leads) - (below & leads)
    kept = leads | ~below
    return np.split(sets.order[kept], np.flatnonzero(np.diff(labels[kept])) + 1)


def cox_constraints(z: Floats, sets: RiskSets) -> Floats:
    """Constraints which say that each event has the highest predictor in its risk set.

    Risk sets are nested, so O(n) of them do: the last event of each tie leads the rows that have joined
    since the previous leader, leads that leader too, and is level with the events tied to it.
    """
    z = z[sets.order]
    leaders = np.unique(sets.last)
    rows = np.arange(len(z) - 1)
    next_leader = leaders[np.searchsorted(leaders, rows, side="right")]
    tied = sets.events != sets.last
    return np.vstack([z[next_leader] - z[rows], z[sets.events[tied]] - z[sets.last[tied]]])


def null_space(rows: Floats) -> Floats:
    """An orthonormal basis (k, nullity) of the directions that the rows (m, k), of order 1, do not see."""
    _, values, vectors = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    null: Floats = vectors[np.count_nonzero(values > RANK_TOLERANCE * values.max(initial=1)) :].T
    return null


def strict_constraints(constraints: Floats) -> Bools:
    """Which of the constraints (m, k) are strictly positive for some d that keeps them all non-negative.

    One found strict can be set aside, since a large multiple of its direction outweighs any later one.
    """
    lengths = np.linalg.norm(constraints, axis=1)
    undecided = np.flatnonzero(lengths > FEASIBLE)
    strict = np.zeros(len(constraints), dtype=np.bool_)
    while len(undecided):
        found = widest_margins(constraints[undecided] / lengths[undecided, None]) > STRICT
        if not found.any():
            break
        strict[undecided[found]] = True
        undecided = undecided[~found]
    return strict


def widest_margins(constraints: Floats) -> Floats:
    """Ad (m,) at the d that maximises Σ Ad subject to Ad ≥ 0 and |dⱼ| ≤ 1.

    Few constraints bind, so the program is given only those that an earlier solution broke.
    """
    from scipy.optimize import linprog  # slow to import, and most fits never get here

    gain = constraints.sum(axis=0)
    margins: Floats = constraints @ np.sign(gain)
    given = np.zeros(len(constraints), dtype=np.bool_)
    while len(broken := np.flatnonzero((margins < -FEASIBLE) & ~given)):
        given[broken[np.argsort(margins[broken])[:CONSTRAINTS_PER_ROUND]]] = True
        solution = linprog(
            -gain,
            A_ub=-constraints[given],
            b_ub=np.zeros(np.count_nonzero(given)),
            bounds=(-1, 1),
            options={"primal_feasibility_tolerance": FEASIBLE, "presolve": False},
        )
        if solution.status != 0 or solution.x is None:
            raise FitFailure("not_converged")
        margins = constraints @ solution.x
    return margins
