"""The compiled problems of `relaxation`, in which a set may hold a fraction of a site.

Each takes C cells side by side. A set holds a cell's `forced` sites (C, L), and shares of its `free` ones.
"""

from typing import NamedTuple

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.jit import kernel

HUGE = 1e150
ROUNDING = 1e-9
_BISECTIONS = 18
_RATIO_STEPS = 3
_SETTLED = 1e-13
"""A step of the ratio that is only rounding, in units of the set's standard error."""
_MULTIPLIERS = (-14.0, 10.0)
"""The range of the multiplier's logarithm, in units of the set's standard error."""


class Rule(NamedTuple):
    """A `Quorum`, in the form that compiled code takes."""

    votes: Floats
    needed: float
    is_even: bool


class _Choice(NamedTuple):
    """One cell's set, which takes between `fewest` and `most` votes from the sites listed in `free`."""

    shares: Floats
    free: Ints
    votes: Floats
    fewest: float
    most: float


@kernel
def _choice(rule: Rule, forced: Bools, free: Bools) -> _Choice:
    shares, listed = np.empty(forced.size), np.empty(forced.size, dtype=np.int64)
    wanted, largest, count = rule.needed, 0.0, 0
    for site in range(forced.size):
        shares[site] = forced[site]
        wanted -= forced[site] * rule.votes[site]
        if free[site]:
            listed[count], largest = site, max(largest, rule.votes[site])
            count += 1
    if rule.is_even:
        wanted = np.ceil(wanted / rule.votes[0]) * rule.votes[0]
    # A set of unequal sites may overshoot by less than the votes of any member.
    most = wanted if rule.is_even or wanted <= 0 else wanted + largest - 1
    return _Choice(shares, listed[:count], rule.votes, wanted, most)


@kernel
def _choose(choice: _Choice, gains: Floats, sign: float) -> None:
    """Set the shares to those with the greatest total of `sign` × `gains` (L,).

    The sites that gain most for each vote come first. Quickselect finds where the votes run out.
    """
    shares, free, votes = choice.shares, choice.free, choice.votes
    gainful = 0.0
    for site in free:
        # Until a site's share is known, its place holds its gain for each vote.
        shares[site] = sign * gains[site] / votes[site]
        gainful += votes[site] * (shares[site] > 0)
    wanted = min(max(gainful, choice.fewest), choice.most)
    low, high = 0, free.size
    while low < high and wanted > 0:
        pivot = shares[free[(low + high) // 2]]
        better, seen, worse, offered = low, low, high, 0.0
        while seen < worse:
            site = free[seen]
            if shares[site] < pivot:
                worse -= 1
                free[seen], free[worse] = free[worse], site
                continue
            if shares[site] > pivot:
                free[seen], free[better] = free[better], site
                offered += votes[site]
                better += 1
            seen += 1
        if offered > wanted:
            high = better
            continue
        while low < worse:
            shares[free[low]] = min(max(wanted, 0.0) / votes[free[low]], 1.0)
            wanted -= votes[free[low]]
            low += 1
    for place in range(low, free.size):
        shares[free[place]] = 0.0


@kernel
def _total(choice: _Choice, values: Floats) -> float:
    total = 0.0
    for site in range(values.size):
        total += choice.shares[site] * values[site]
    return total


@kernel
def _least_total(choice: _Choice, values: Floats) -> float:
    _choose(choice, values, -1.0)
    return _total(choice, values)


@kernel
def least_totals(rule: Rule, forced: Bools, free: Bools, values: Floats) -> Floats:
    """The least sum of `values` (C, L) over a set. It is infinite in a cell with too few votes for one."""
    totals = np.empty(len(forced))
    for cell in range(len(forced)):
        choice, votes = _choice(rule, forced[cell], free[cell]), 0.0
        for site in range(rule.votes.size):
            votes += rule.votes[site] * (forced[cell, site] | free[cell, site])
        totals[cell] = _least_total(choice, values[cell]) if votes >= rule.needed else np.inf
    return totals


@kernel
def costs_in_cells(
    rule: Rule, forced: Bools, edges: Floats, estimates: Floats, errors: Floats, line: tuple[float, float]
) -> tuple[Floats, Bools, Bools]:
    """For cells (C, 2): the sites' costs, which sites are near enough to be free, and which cells are open.

    A set passes only if its Q is below the `line`, which is a budget and an allowance for each member.
    """
    (budget, per_member), cells, sites = line, len(edges), estimates.size
    costs, free = np.empty((cells, sites)), np.empty((cells, sites), dtype=np.bool_)
    is_open, least = np.empty(cells, dtype=np.bool_), np.empty(sites)
    cheapest = _choice(rule, forced, ~forced)
    for cell in range(cells):
        for site in range(sites):
            above = min(max((estimates[site] - edges[cell, 0]) / errors[site], -HUGE), HUGE)
            below = min(max((estimates[site] - edges[cell, 1]) / errors[site], -HUGE), HUGE)
            costs[cell, site] = min(max(above * below, -HUGE), HUGE) - per_member
            # Each member adds to Q at least its squared distance from the cell. That rules out far sites.
            least[site] = min(max(below, -above, 0.0) ** 2, HUGE) - per_member
        spare, displaced, refunds = budget - _least_total(cheapest, least), -np.inf, 0.0
        for site in range(sites):
            displaced = max(displaced, least[site]) if cheapest.shares[site] > 0 else displaced
            refunds -= min(least[site], 0.0)
        room = spare + displaced if rule.is_even else budget + refunds
        for site in range(sites):
            free[cell, site] = not forced[site] and least[site] <= room
        is_open[cell] = spare >= 0
    return costs, free, is_open


class Aim(NamedTuple):
    """The end m + `reach`·√(1/W + `shared`) of a set with the total weight W and the weighted mean m."""

    estimates: Floats
    weights: Floats
    reach: float
    shared: float


@kernel
def tight_ends(
    rule: Rule,
    forced: Bools,
    free: Bools,
    ranked: Ints,
    costs: Floats,
    budget: float,
    edges: Floats,
    aim: Aim,
) -> Floats:
    """In each cell, a bound on the end of any set within the `budget` whose mean is at most the edge (C,).

    `ranked` (C, L) lists the free sites first, from the cheapest on. The search starts from that order.
    """
    ends, pulls = np.empty(edges.size), np.empty(aim.weights.size)
    for cell in range(edges.size):
        for site in range(pulls.size):
            is_offered = forced[cell, site] | free[cell, site]
            pulls[site] = aim.weights[site] * (aim.estimates[site] - edges[cell]) if is_offered else 0.0
        choice = _choice(rule, forced[cell], free[cell])
        for place in range(choice.free.size):
            choice.free[place] = ranked[cell, place]
        ends[cell] = edges[cell] + _least_bound(choice, pulls, costs[cell], budget, aim)
    return ends


@kernel
def _least_bound(choice: _Choice, pulls: Floats, costs: Floats, budget: float, aim: Aim) -> float:
    """The least of Lagrange's bounds along a bisection for the multiplier, measured from the upper edge."""
    weights, reach, shared = aim.weights, aim.reach, aim.shared
    _choose(choice, costs, -1.0)
    total = weight = _total(choice, weights)
    lightest = _least_total(choice, weights)
    _choose(choice, weights, 1.0)
    heaviest = _total(choice, weights)
    bound, unit, ratio = reach * np.sqrt(1 / lightest + shared), np.sqrt(total), 0.0
    (low, high), gains, net = _MULTIPLIERS, np.empty(pulls.size), np.empty(pulls.size)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        multiplier = unit * np.exp(middle)
        # The root is below its tangent at the last set's W, which makes the end a ratio of two sums.
        error = np.sqrt(1 / total + shared)
        constant = multiplier * budget + reach / (2 * error)
        for _ in range(_RATIO_STEPS):
            # Dinkelbach's step. No set's numerator exceeds `ratio`·W by more than `excess`.
            for site in range(pulls.size):
                gains[site] = pulls[site] - multiplier * costs[site]
                net[site] = gains[site] - ratio * weights[site]
            _choose(choice, net, 1.0)
            weight = _total(choice, weights)
            excess = _total(choice, gains) + constant - ratio * weight
            highest = ratio + max(excess / lightest, excess / heaviest)
            bound = min(bound, highest + reach * (error + shared / error) / 2)
            ratio, before = ratio + excess / weight, ratio
            if abs(ratio - before) * unit < _SETTLED:
                break
        total = np.sqrt(total * weight)
        low, high = (middle, high) if _total(choice, costs) > budget else (low, middle)
    return float(bound + ROUNDING / unit)
