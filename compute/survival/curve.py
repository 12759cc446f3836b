"""The Kaplan–Meier curve of a life table on a fine grid, with what follows from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compute.arrays import Bools, Floats
from compute.blocks import Pooled
from compute.normal import NormalEstimate, critical_value

_NOBODY = 1e-6
_LEVEL = 1e-9


@dataclass(frozen=True)
class Curve:
    """Arrays have a value for each of the grid's times. In a cell, the events come before the censored."""

    grid: Floats
    events: Pooled
    censored: Pooled

    @cached_property
    def at_risk(self) -> Floats:
        left: Floats = np.cumsum((self.events.counts + self.censored.counts)[::-1])[::-1][:-1]
        return left

    @cached_property
    def events_so_far(self) -> Floats:
        return np.cumsum(self._deaths)

    @cached_property
    def survival(self) -> Floats:
        return np.cumprod(self.survivors / self._divisor + (self.at_risk < _NOBODY))

    @property
    def is_known(self) -> Bools:
        """Beyond the follow-up, the curve is known only if it has reached zero."""
        return np.where(self.survival > 0, self.at_risk > _NOBODY, True)

    @property
    def is_blurred(self) -> bool:
        return bool(self.events.merged or self.censored.merged)

    @cached_property
    def log_errors(self) -> Floats:
        """Greenwood's standard error of log S, with what merging rows into blocks adds."""
        return np.sqrt(np.cumsum(self._greenwood) + self.merging_variance)

    @cached_property
    def merging_variance(self) -> Floats:
        """The events so far are in doubt. So are the patients at risk, which matters if many events tie."""
        variance: Floats = self.events.variance_of_ranks()[:-1] / np.maximum(self.survivors, 1) ** 2
        variance += np.cumsum(np.append(0.0, self.censored.variance_of_ranks()[:-2]) * self._greenwood**2)
        return variance

    def band(self, alpha: float) -> tuple[Floats, Floats]:
        """On the log scale, as in R. That has no width before the first event, so it is binomial there.

        Early in a blurred curve a few blocks stand for many events. Only a lower end on the log-log scale
        then covers, and before the first block, a block's patients count as one.
        """
        margin = critical_value(alpha) * self.log_errors
        reach = np.exp(np.minimum(margin, 50))
        lower, upper = self.survival / reach, np.minimum(self.survival * reach, 1)
        if self.is_blurred:
            hazard = -np.log(self.survival.clip(_NOBODY, 1 - _LEVEL))
            lower = self.survival ** np.exp(np.minimum(margin / hazard, 50))
        unseen = (alpha / 2) ** (1 / np.maximum(self.at_risk / self.events.block_size, 1))
        return np.where(self.events_so_far > 0, lower, unseen), np.where(self.survival > 0, upper, np.nan)

    def restricted_mean(self, last: int) -> NormalEstimate:
        """The area under the curve up to the grid's time at this position."""
        areas = self.survival[:last] * np.diff(self.grid[: last + 1])
        later = np.zeros(self.grid.size)
        later[:last] = np.cumsum(areas[::-1])[::-1]
        merging = self.events.variance_of_sum(np.append(later / np.maximum(self.at_risk, 1), 0.0))
        return NormalEstimate(float(areas.sum()), float(np.sqrt(later**2 @ self._greenwood + merging)))

    @property
    def _deaths(self) -> Floats:
        return self.events.counts[:-1]

    @cached_property
    def survivors(self) -> Floats:
        survivors = self.at_risk - self._deaths
        return np.where(survivors < _NOBODY, 0.0, survivors)

    @cached_property
    def _divisor(self) -> Floats:
        return np.maximum(self.at_risk, _NOBODY)

    @cached_property
    def _greenwood(self) -> Floats:
        return self._deaths / (self._divisor * np.where(self.survivors > 0, self.survivors, np.inf))


def median_time(grid: Floats, curve: Floats) -> float | None:
    """When it first falls to a half. If it then stays at exactly a half, the middle of that stretch."""
    reached, passed = (np.flatnonzero(curve < 0.5 + margin) for margin in (_LEVEL, -_LEVEL))
    if not reached.size:
        return None
    return float(grid[reached[0]] + grid[passed[0] if passed.size else reached[0]]) / 2
