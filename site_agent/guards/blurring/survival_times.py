"""What may leave of survival times. The asker's grid has no part in it, since it could be aimed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compute.arrays import Floats, Ints
from site_agent.guards.blurring.blur import Blur

_NEARLY_ALL = 0.9
_FURTHEST = 2.0
"""Standard deviations of the cube roots, beyond the `min_cell`-th time from either end."""


@dataclass(frozen=True)
class Times:
    """Some rows: so many at each of the rising values."""

    values: Floats
    counts: Ints

    @classmethod
    def of(cls, times: Floats) -> "Times":
        return cls(*np.unique(times, return_counts=True))

    @classmethod
    def joined(cls, parts: Sequence["Times"]) -> "Times":
        values, places = np.unique(np.concatenate([part.values for part in parts]), return_inverse=True)
        counts = np.bincount(places, np.concatenate([part.counts for part in parts]), values.size)
        return cls(values, counts.astype(np.intp))

    @cached_property
    def rows(self) -> int:
        return int(self.counts.sum())


@dataclass(frozen=True)
class Scale:
    """The times that can occur. Stand-ins keep to them, or the curve would be biased at each."""

    is_whole: bool
    visits: Floats | None
    end: float | None
    """Of the follow-up, if so many rows share it that it is no one's own."""

    @classmethod
    def of(cls, everyone: Times, is_whole: bool, min_cell: int) -> "Scale":
        """Follow-up is by visits if all but a few rows share their time with `min_cell` − 1 others."""
        is_shared = everyone.counts >= min_cell
        has_visits = is_shared.sum() > 1 and everyone.counts[~is_shared].sum() < 2 * min_cell
        end = float(everyone.values[-1]) if is_shared[-1:].any() else None
        return cls(is_whole, everyone.values[is_shared] if has_visits else None, end)

    def nearest(self, times: Floats) -> Floats:
        if self.visits is not None:
            return self.visits[np.searchsorted((self.visits[1:] + self.visits[:-1]) / 2, times)]
        return times.round() if self.is_whole else times


def stand_ins(groups: Sequence[Times], scale: Scale, blur: Blur) -> list[Times]:
    """For each group's events, or for its censored. Times are drawn as cube roots, which are not skewed."""
    everyone, found = Times.joined(groups), []
    if not everyone.rows:
        return list(groups)
    low, high = _usual_range(everyone, blur.min_cell)
    for own in groups:
        source = own if own.rows >= blur.min_cell else everyone
        roots, draws = np.cbrt(source.values).clip(low, high), blur.about(source.values, source.counts)
        drawn = draws.blocks(roots, source.counts, own.rows, scale.end and float(np.cbrt(scale.end)))
        found.append(Times.of(scale.nearest(np.maximum(drawn, 0) ** 3)))
    return found


def _usual_range(everyone: Times, min_cell: int) -> tuple[float, float]:
    """A block's mean and spread would give an outlying time away, so it counts as a nearer one."""
    roots, ranks = np.cbrt(everyone.values), np.cumsum(everyone.counts)
    if everyone.rows < 4 * min_cell:
        return -math.inf, math.inf
    low, high = roots[np.searchsorted(ranks, [min_cell, everyone.rows + 1 - min_cell])]
    inner = roots.clip(low, high)
    spread = math.sqrt(
        np.average((inner - np.average(inner, weights=everyone.counts)) ** 2, weights=everyone.counts)
    )
    return low - _FURTHEST * spread, high + _FURTHEST * spread


def blurred_log_rank(
    excess: Floats, covariance: Floats, rows: Ints, events: int, blur: Blur
) -> tuple[Floats, Floats]:
    """A group's expected events are the sum of the cumulative hazard at its patients' times.

    With the curve, that would give the time of its only event. So each two groups exchange noise as large as
    that hazard gets, and the covariance grows to match. The same statistic always gets the same noise.
    """
    blur, size = blur.about(excess.round(6) + 0.0, rows), rows.size
    hazard = -math.log(1 - _NEARLY_ALL * events / rows.sum())
    present = np.triu(np.outer(rows > 0, rows > 0), 1)
    spreads = hazard * np.sqrt(present * np.add.outer(rows, rows) / rows.sum())
    flows, doubts = (
        spreads * blur.noise(name, size**2).reshape(size, size) for name in ("excess", "variance")
    )
    shared = spreads**2 + doubts / 2
    shared += shared.T
    return excess + flows.sum(axis=1) - flows.sum(axis=0), covariance + np.diag(shared.sum(axis=1)) - shared
