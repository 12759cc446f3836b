"""Choose which further rows to leave out, so that a difference from an earlier analysis hides its rows.

The choice only saves rows. Whatever it picks is checked again in full.
"""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Bools, Floats, Ints
from site_agent.guards.history.differences import Leak

_CANDIDATES = 40
_MOST_DIMENSIONS = 60
"""Beyond this, weighing candidates costs more time than the rows that it saves are worth."""
_RIDGES = (0.05, 1e-6)
"""The first sees progress while a row's leverage is still exactly 1."""
_FRAGILE_COST = 0.7
_WATCHED = 60
_SHARPNESS = 20


def next_padding(leaks: Sequence[Leak], order: Ints, fragile: Bools) -> Ints:
    """`order` has the kept slots, shuffled. Leaving out a `fragile` one would cost others too."""
    order = order[np.argsort(fragile[order], kind="stable")]
    if (dimensions := max(leak.new.size for leak in leaks)) > _MOST_DIMENSIONS:
        return order[: dimensions // 4]
    chosen = np.concatenate([order[:_CANDIDATES], *(_look_alikes(leak, order) for leak in leaks)])
    candidates = chosen[np.sort(np.unique(chosen, return_index=True)[1])]
    costs = sum(_exposure_without(leak, candidates, order.size) for leak in leaks)
    # Rounding must not choose between equally good rows, or another processor would choose others.
    return candidates[[np.argmin(np.round(costs + _FRAGILE_COST * fragile[candidates], 4))]]


def likest(leak: Leak, order: Ints) -> Ints:
    """For when `next_padding` gets nowhere, as it does if only leaving out a whole rare level will help."""
    return _look_alikes(leak, order)[:1]


def _look_alikes(leak: Leak, order: Ints) -> Ints:
    """The exposed rows, and those on which the combinations that expose them weigh most nearly as much."""
    exposed = np.flatnonzero(leak.exposed)[:8]
    rest = leak.earlier.residual(leak.new.basis)
    combinations = np.linalg.solve(rest.T @ rest + 1e-10 * np.eye(leak.new.size), rest[exposed].T)
    own = np.abs((rest @ combinations)[exposed].diagonal())
    unlike = np.round(np.abs(np.abs(leak.new.basis[order] @ combinations) - own), 3)
    return np.append(order[np.argsort(unlike, axis=0, kind="stable")[:4]], order[leak.exposed[order]][:10])


def _exposure_without(leak: Leak, candidates: Ints, slots: int) -> Floats:
    """For each candidate, about how many rows and pairs of rows would be exposed once it is left out."""
    old, before = leak.earlier.basis, leak.earlier.leverages
    new = leak.new.basis * np.sqrt(slots / leak.new.size)
    rest, now = leak.earlier.residual(new), leak.earlier.joined(leak.new).leverages
    highest = np.argsort(-np.round(now, 6), kind="stable")[: min(np.count_nonzero(now > 0.3), _WATCHED)]
    watched = np.column_stack([candidates, np.tile(highest, (candidates.size, 1))])
    # Leaving out row j takes (eⱼ − its projection)·newⱼᵀ from `rest`, and changes its cross-products too.
    taken, own = new[candidates][:, None, :], old[watched]
    known = own @ own.mT
    changed = rest[watched] - ((watched == candidates[:, None]) - known[:, 0])[:, :, None] * taken
    changed[:, 0] *= ~np.isin(candidates, highest)[:, None]
    known[np.isin(candidates, highest), 0] = known[np.isin(candidates, highest), :, 0] = 0
    crossed = rest[candidates][:, :, None] * taken
    products = (
        rest.T @ rest - crossed - crossed.mT + (1 - before[candidates])[:, None, None] * taken.mT * taken
    )
    costs = np.zeros(candidates.size)
    for ridge in _RIDGES:
        projection = known + changed @ np.linalg.inv(products + ridge * np.eye(leak.new.size)) @ changed.mT
        alone = projection.diagonal(axis1=1, axis2=2)
        mean, gap = (alone[:, :, None] + alone[:, None]) / 2, (alone[:, :, None] - alone[:, None]) / 2
        paired = (mean + np.hypot(gap, projection * ~np.eye(watched.shape[1], dtype=np.bool_))).max(axis=2)
        costs += (alone**6 + paired**_SHARPNESS).sum(axis=1)
    return costs
