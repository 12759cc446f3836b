"""An outer bound on the union, for sets that are too many to list.

A set with weights w = 1/se², total W, mean m and Cochran's Q has Σ w(y − a)(y − b) = Q + W(m − a)(m − b).
So if it passes and its mean lies in the cell [a, b], that sum is at most the critical value: one linear
limit on its members. In each cell the highest end, m + z/√W, is then bounded by Lagrange's method, in which
any multiplier gives a true bound. Every loop has a fixed count, and stopping early only loosens the bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from compute.arrays import Bools, Floats
from compute.subsets.cochran import critical_values
from compute.subsets.fractional import HUGE, ROUNDING, Aim, Rule, costs_in_cells, least_totals, tight_ends
from compute.subsets.quorum import Quorum, all_choices

_SPLITS = 400
_MOST_CELLS = 256
_SLACK = 0.02
"""How much a cell's width may add to the critical value, as a share of its square root."""
_BRANCHED_SITES = 5
_LARGE_SHARE = 0.02
_FIRST_CELLS = 8


@dataclass(frozen=True)
class _Cells:
    """C problems side by side. A set may hold a fraction of a site, which makes each easy."""

    edges: Floats
    """(C, 2)"""
    costs: Floats
    """(C, L). A passing set's add up to at most `budget`."""
    budget: float
    forced: Bools
    free: Bools
    """(C, L): the sites that a set may hold besides the forced ones."""
    rule: Rule

    def only(self, kept: Bools) -> "_Cells":
        return _Cells(
            self.edges[kept], self.costs[kept], self.budget, self.forced[kept], self.free[kept], self.rule
        )

    def least(self, values: Floats) -> Floats:
        """The least total of `values` (C, L) that a set has in each cell."""
        return least_totals(self.rule, self.forced, self.free, values)

    def are_feasible(self) -> Bools:
        return self.least(self.costs) <= self.budget

    def tight_ends(self, aim: Aim) -> Floats:
        edges = self.edges[:, 1].copy()
        ranked = np.argsort(np.where(self.free, self.costs / self.rule.votes, np.inf), axis=1)
        return tight_ends(self.rule, self.forced, self.free, ranked, self.costs, self.budget, edges, aim)


def outer_ends(
    estimates: Floats, errors: Floats, quorum: Quorum, level: float, reach: float, shared_variance: float
) -> tuple[Floats, Floats]:
    """Intervals that together contain m ± `reach`·√(1/W + shared) of every set that passes at `level`."""
    cover = _cover(estimates, errors, quorum, level) if level else _one_cell(estimates, quorum)
    cells = cover if quorum.is_even else _branched(cover, quorum)
    cells = cells.only(cells.are_feasible())
    if not len(cells.edges):
        return np.empty(0), np.empty(0)
    mirrored = replace(cells, edges=-cells.edges[:, ::-1])
    weights = np.clip(errors, HUGE**-0.5, HUGE**0.5) ** -2.0
    lower = -_highest_ends(mirrored, Aim(-estimates, weights, reach, shared_variance))
    upper = _highest_ends(cells, Aim(estimates, weights, reach, shared_variance))
    # Ends that cross show that no set has its mean in that cell.
    return lower[lower <= upper], upper[lower <= upper]


def _rule(quorum: Quorum) -> Rule:
    return Rule(quorum.votes.astype(np.float64), float(quorum.needed), quorum.is_even)


def _one_cell(estimates: Floats, quorum: Quorum) -> _Cells:
    """With no test, every set is free of cost."""
    edges, forced = np.array([[estimates.min(), estimates.max()]]), quorum.forced[None]
    return _Cells(edges, np.zeros(forced.shape), 0.0, forced, ~forced, _rule(quorum))


def _critical_line(quorum: Quorum, level: float) -> tuple[float, float]:
    """A line, as (intercept, slope), that lies above the critical value of every size of set."""
    sizes = np.arange(quorum.fewest, quorum.most + 1.0)
    critical = np.where(sizes > 1, critical_values(sizes - 1, level), 0)
    slope = (critical[-1] - critical[0]) / max(1, sizes.size - 1)
    return float((critical - slope * sizes).max()) * (1 + ROUNDING) + ROUNDING, float(slope)


def _cover(estimates: Floats, errors: Floats, quorum: Quorum, level: float) -> _Cells:
    """Keep halving the range of the estimates, and drop the cells that hold no passing set's mean."""
    line, slack, rule = _critical_line(quorum, level), _SLACK * quorum.most**0.5, _rule(quorum)

    def cells_at(edges: Floats) -> _Cells:
        costs, free, is_open = costs_in_cells(rule, quorum.forced, edges, estimates, errors, line)
        cells = _Cells(edges, costs, line[0], quorum.forced[None].repeat(len(edges), axis=0), free, rule)
        return cells.only(is_open & cells.are_feasible())

    cells = cells_at(np.array([[estimates.min(), estimates.max()]]))
    for _ in range(_SPLITS):
        low, high = cells.edges.T
        middle = (low + high) / 2
        halves = np.minimum((high - middle)[:, None] / errors, HUGE**0.5) ** 2
        wide = ((halves * (cells.free | cells.forced)).sum(axis=1) > slack) & (low < middle) & (middle < high)
        if not wide.any() or wide.size + wide.sum() > _MOST_CELLS:
            break
        halved = np.array([low, middle, high]).T[wide]
        cells = cells_at(
            np.ascontiguousarray(np.concatenate([cells.edges[~wide], halved[:, :2], halved[:, 1:]]))
        )
    return cells


def _branched(cells: _Cells, quorum: Quorum) -> _Cells:
    """A fraction of a large site is far from any true set, so try the largest ones both in and out."""
    count = len(cells.edges)
    largest = np.zeros(quorum.votes.size, dtype=bool)
    largest[np.argsort(-quorum.votes, kind="stable")[:_BRANCHED_SITES]] = True
    largest &= ~quorum.forced & (quorum.votes > _LARGE_SHARE * quorum.needed)
    choices = quorum.joined(largest, all_choices(int(largest.sum())))
    choices = choices[~quorum.can_spare(choices)]
    each = np.repeat(np.arange(count), len(choices))
    forced = np.tile(choices, (count, 1))
    branches = _Cells(
        cells.edges[each], cells.costs[each], cells.budget, forced, cells.free[each] & ~largest, cells.rule
    )
    too_far = (forced & ~(cells.free | cells.forced)[each]).any(axis=1)
    return branches.only(np.asarray(~too_far))


def _highest_ends(cells: _Cells, aim: Aim) -> Floats:
    """For each cell, a bound on the end. Only those that may set the highest are tightened."""
    edges, lightest = cells.edges[:, 1], cells.least(aim.weights[None].repeat(len(cells.edges), axis=0))
    ends = edges + aim.reach * np.sqrt(1 / lightest + aim.shared) + ROUNDING / np.sqrt(lightest)
    first = edges >= np.sort(edges)[-_FIRST_CELLS:][0]
    ends[first] = cells.only(first).tight_ends(aim)
    if (rest := ~first & (ends > ends[first].max())).any():
        ends[rest] = cells.only(rest).tight_ends(aim)
    return np.asarray(ends)
