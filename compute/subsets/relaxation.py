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
from compute.subsets.quorum import Quorum, all_choices

_SPLITS = 400
_MOST_CELLS = 256
_SLACK = 0.02
"""How much a cell's width may add to the critical value, as a share of its square root."""
_BRANCHED_SITES = 5
_LARGE_SHARE = 0.02
_FIRST_CELLS = 8
_BISECTIONS = 18
_RATIO_STEPS = 3
_MULTIPLIERS = (-14.0, 10.0)
"""The range of the multiplier's logarithm, in units of the set's standard error."""
_HUGE = 1e150
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Cells:
    """C problems side by side. A set may hold a fraction of a site, so that a sort solves each."""

    edges: Floats
    """(C, 2)"""
    costs: Floats
    """(C, L). A passing set's add up to at most `budget`."""
    budget: float
    forced: Bools
    free: Bools
    """(C, L): the sites that a set may hold besides the forced ones."""
    quorum: Quorum

    def only(self, kept: Bools) -> "_Cells":
        return replace(
            self,
            edges=self.edges[kept],
            costs=self.costs[kept],
            forced=self.forced[kept],
            free=self.free[kept],
        )

    def best(self, gains: Floats) -> Floats:
        """The shares (C, L) of the set with the greatest total gain in each cell."""
        votes = self.quorum.votes
        order = np.argsort(np.where(self.free, -gains / votes, np.inf), axis=1)
        offered = np.take_along_axis(self.free * votes, order, axis=1)
        wanted = self.quorum.needed - self.forced @ votes
        if self.quorum.is_even:
            wanted = np.ceil(wanted / votes[0]) * votes[0]
        else:
            # A set may overshoot by less than the votes of any member.
            most = np.where(wanted > 0, wanted + offered.max(axis=1) - 1, 0)
            wanted = np.clip((self.free & (gains > 0)) @ votes, wanted, most)
        taken = np.clip(wanted[:, None] - offered.cumsum(axis=1) + offered, 0, offered)
        shares = np.empty(gains.shape)
        np.put_along_axis(shares, order, taken, axis=1)
        return np.asarray(shares / votes + self.forced)

    def spare(self, shares: Floats) -> Floats:
        return np.asarray(self.budget - (shares * self.costs).sum(axis=1))

    def feasible(self) -> "_Cells":
        enough = (self.free | self.forced) @ self.quorum.votes >= self.quorum.needed
        return self.only(enough & (self.spare(self.best(-self.costs)) >= 0))


def outer_ends(
    estimates: Floats, errors: Floats, quorum: Quorum, level: float, reach: float, shared_variance: float
) -> tuple[Floats, Floats]:
    """Intervals that together contain m ± `reach`·√(1/W + shared) of every set that passes at `level`."""
    cover = _cover(estimates, errors, quorum, level) if level else _one_cell(estimates, quorum)
    cells = _branched(cover).feasible()
    if not len(cells.edges):
        return np.empty(0), np.empty(0)
    mirrored = replace(cells, edges=-cells.edges[:, ::-1])
    weights = np.clip(errors, _HUGE**-0.5, _HUGE**0.5) ** -2.0
    lower = -_highest_ends(mirrored, -estimates, weights, reach, shared_variance)
    upper = _highest_ends(cells, estimates, weights, reach, shared_variance)
    # Ends that cross show that no set has its mean in that cell.
    return lower[lower <= upper], upper[lower <= upper]


def _one_cell(estimates: Floats, quorum: Quorum) -> _Cells:
    """With no test, every set is free of cost."""
    edges, forced = np.array([[estimates.min(), estimates.max()]]), quorum.forced[None]
    return _Cells(edges, np.zeros(forced.shape), 0.0, forced, ~forced, quorum)


def _critical_line(quorum: Quorum, level: float) -> tuple[float, float]:
    """A line, as (intercept, slope), that lies above the critical value of every size of set."""
    sizes = np.arange(quorum.fewest, quorum.most + 1.0)
    critical = np.where(sizes > 1, critical_values(sizes - 1, level), 0)
    slope = (critical[-1] - critical[0]) / max(1, sizes.size - 1)
    return float((critical - slope * sizes).max()) * (1 + _ROUNDING) + _ROUNDING, float(slope)


def _cover(estimates: Floats, errors: Floats, quorum: Quorum, level: float) -> _Cells:
    """Keep halving the range of the estimates, and drop the cells that hold no passing set's mean."""
    line, slack = _critical_line(quorum, level), _SLACK * quorum.most**0.5
    cells = _cells_at(np.array([[estimates.min(), estimates.max()]]), estimates, errors, quorum, *line)
    for _ in range(_SPLITS):
        low, high = cells.edges.T
        middle = (low + high) / 2
        halves = np.minimum((high - middle)[:, None] / errors, _HUGE**0.5) ** 2
        wide = ((halves * (cells.free | cells.forced)).sum(axis=1) > slack) & (low < middle) & (middle < high)
        if not wide.any() or wide.size + wide.sum() > _MOST_CELLS:
            break
        edges = [
            cells.edges[~wide],
            np.column_stack([low, middle])[wide],
            np.column_stack([middle, high])[wide],
        ]
        cells = _cells_at(np.concatenate(edges), estimates, errors, quorum, *line)
    return cells


def _cells_at(
    edges: Floats, estimates: Floats, errors: Floats, quorum: Quorum, budget: float, per_member: float
) -> _Cells:
    above, below = (np.clip((estimates - edge[:, None]) / errors, -_HUGE, _HUGE) for edge in edges.T)
    forced = np.tile(quorum.forced, (len(edges), 1))
    # Each member adds to Q at least its squared distance from the cell, which rules out the far sites.
    least = np.minimum(np.maximum(np.maximum(below, -above), 0) ** 2, _HUGE) - per_member
    cells = _Cells(edges, least, budget, forced, ~forced, quorum)
    cheapest = cells.best(-least)
    displaced = np.where(cheapest > 0, least, -np.inf).max(axis=1)
    room = cells.spare(cheapest) + displaced if quorum.is_even else budget - np.minimum(least, 0).sum(axis=1)
    costs = np.clip(above * below, -_HUGE, _HUGE) - per_member
    near = replace(cells, costs=costs, free=~forced & (least <= room[:, None]))
    return near.only(cells.spare(cheapest) >= 0).feasible()


def _branched(cells: _Cells) -> _Cells:
    """A fraction of a large site is far from any true set, so try the largest ones both in and out."""
    quorum, count = cells.quorum, len(cells.edges)
    if quorum.is_even:
        return cells
    largest = np.zeros(quorum.votes.size, dtype=bool)
    largest[np.argsort(-quorum.votes, kind="stable")[:_BRANCHED_SITES]] = True
    largest &= ~quorum.forced & (quorum.votes > _LARGE_SHARE * quorum.needed)
    choices = quorum.joined(largest, all_choices(int(largest.sum())))
    choices = choices[~quorum.can_spare(choices)]
    each = np.repeat(np.arange(count), len(choices))
    forced = np.tile(choices, (count, 1))
    branches = _Cells(
        cells.edges[each], cells.costs[each], cells.budget, forced, cells.free[each] & ~largest, quorum
    )
    too_far = (forced & ~(cells.free | cells.forced)[each]).any(axis=1)
    return branches.only(np.asarray(~too_far))


def _highest_ends(cells: _Cells, estimates: Floats, weights: Floats, reach: float, shared: float) -> Floats:
    """For each cell, a bound on m + reach·√(1/W + shared). Only those that may set the end are tightened."""
    lightest = cells.best(np.broadcast_to(-weights, cells.costs.shape)) @ weights
    ends = cells.edges[:, 1] + reach * np.sqrt(1 / lightest + shared) + _ROUNDING / np.sqrt(lightest)
    first = np.isin(cells.edges[:, 1], np.sort(cells.edges[:, 1])[-_FIRST_CELLS:])
    ends[first] = _tightened(cells.only(first), estimates, weights, reach, shared)
    if (rest := ~first & (ends > ends[first].max())).any():
        ends[rest] = _tightened(cells.only(rest), estimates, weights, reach, shared)
    return np.asarray(ends)


def _tightened(cells: _Cells, estimates: Floats, weights: Floats, reach: float, shared: float) -> Floats:
    """The least of Lagrange's bounds along a bisection for the multiplier, measured from the upper edge."""
    edge = cells.edges[:, 1]
    pulls = np.where(cells.free | cells.forced, weights * (estimates - edge[:, None]), 0)
    lightest = cells.best(np.broadcast_to(-weights, pulls.shape)) @ weights
    heaviest = cells.best(np.broadcast_to(weights, pulls.shape)) @ weights
    bound = reach * np.sqrt(1 / lightest + shared)
    total = cells.best(-cells.costs) @ weights
    unit, ratio = np.sqrt(total), np.zeros(edge.size)
    low, high = (np.full(edge.size, end) for end in _MULTIPLIERS)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        multiplier = unit * np.exp(middle)
        # The root is below its tangent at the last set's W, which makes the end a ratio of two sums.
        error = np.sqrt(1 / total + shared)
        gains = pulls - multiplier[:, None] * cells.costs
        constant = multiplier * cells.budget + reach / (2 * error)
        for _ in range(_RATIO_STEPS):
            # Dinkelbach's step. No set's numerator exceeds `ratio`·W by more than `excess`.
            shares = cells.best(gains - ratio[:, None] * weights)
            weight = shares @ weights
            excess = (shares * gains).sum(axis=1) + constant - ratio * weight
            highest = ratio + np.maximum(excess / lightest, excess / heaviest)
            bound = np.minimum(bound, highest + reach * (error + shared / error) / 2)
            ratio = ratio + excess / weight
        total = np.sqrt(total * weight)
        overspent = cells.spare(shares) < 0
        low, high = np.where(overspent, middle, low), np.where(overspent, high, middle)
    return np.asarray(edge + bound + _ROUNDING / unit)
