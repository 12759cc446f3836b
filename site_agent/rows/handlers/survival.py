"""A site's task in `survival`."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.regression.sample import Sample
from compute.survival.rows.log_rank import log_rank_sums
from protocol.methods.design import Standardised
from protocol.methods.histogram import Histogram
from protocol.methods.survival import LifeTable, LifeTables, TallyTimes
from site_agent.guards.blur import Blur
from site_agent.guards.faults import SiteFault
from site_agent.rows.access import Rows, as_it_is
from site_agent.rows.hidden_totals import Tallies

_LATER = 1.1 ** np.arange(1, 61)
"""Cells after the grid, in multiples of its end, so that a block which lies across that end has a spread."""
_SLACK = 1 + 1e-10
"""A time that is computed, such as days / 7, may miss its point of the grid by a rounding error."""


def tally_times(task: TallyTimes, rows: Rows) -> LifeTables:
    blur, tallier = rows.guard.blur(task.design.model), TallyTimesTallier(task)
    return tallier.release(tallier.tally(rows), blur)


@dataclass(frozen=True)
class TallyTimesTallier:
    """The counts are (groups, event or not, cells). The sums: the times with a fraction, then the test's."""

    task: TallyTimes

    def blank(self) -> Tallies:
        groups = self._groups
        return Tallies(np.zeros((groups, 2, self._ends.size), np.intp), np.zeros(1 + groups + groups**2))

    def tally(self, rows: Rows) -> Tallies:
        plain = Standardised.of([0.0] * self._groups, [1.0] * self._groups)
        parts = rows.each(_outline, self.task.design, plain, as_it_is)
        times, events, groups = (np.concatenate(column) for column in zip(*parts, strict=True))
        if (groups < 0).any():
            raise SiteFault("unsupported_task", detail="The groups leave some rows out.")
        shape = self.blank().counts.shape
        places = (2 * groups + events) * shape[2] + self._cells(times)
        excess, covariance = log_rank_sums(times, events, groups, self._groups)
        return Tallies(
            np.bincount(places, minlength=math.prod(shape)).reshape(shape),
            np.array([np.count_nonzero(times != np.floor(times)), *excess, *covariance.ravel()]),
        )

    def release(self, tallies: Tallies, blur: Blur | None) -> LifeTables:
        counts, groups = tallies.counts, self._groups
        excess, covariance = tallies.sums[1 : 1 + groups], tallies.sums[1 + groups :].reshape(groups, groups)
        blocks = counts
        if blur and blur.min_cell > 1:
            blur = blur.of_rows(counts)
            blocks = self._blurred(counts, blur, is_whole=round(tallies.sums[0]) < blur.min_cell)
            excess, covariance = _blurred_test(excess, covariance, counts, blur)

        def histogram(group: int, kind: int) -> Histogram:
            own = blocks[group, kind]
            last = own.size - _LATER.size
            return Histogram(
                rows=int(own_rows[group, kind]), blocks=(*own[:last].tolist(), int(own[last:].sum()))
            )

        own_rows = counts.sum(axis=2)
        return LifeTables(
            groups=tuple(LifeTable(events=histogram(g, 1), censored=histogram(g, 0)) for g in range(groups)),
            excess=excess.tolist(),
            covariance=covariance.tolist(),
        )

    def _blurred(self, counts: Ints, blur: Blur, is_whole: bool) -> Ints:
        """Times are drawn as cube roots, whose spread is nearly symmetric. Whole days stay whole."""
        widths = np.diff(self._ends, prepend=0.0)
        times = self._ends - widths / 2
        if is_whole:
            times = np.maximum.accumulate(np.where(widths <= _SLACK, np.floor(self._ends * _SLACK), times))
        blocks = np.zeros_like(counts)
        for group, kind in zip(*np.nonzero(counts.any(axis=2)), strict=True):
            drawn = blur.blocks(
                f"{group} {kind}", np.cbrt(times), counts[group, kind], counts[:, kind].sum(axis=0)
            )
            drawn = np.maximum(drawn, 0) ** 3
            blocks[group, kind] = np.bincount(
                self._cells(drawn.round() if is_whole else drawn), minlength=times.size
            )
        return blocks

    def _cells(self, times: Floats) -> Ints:
        return np.searchsorted(self._ends[:-1] * _SLACK, times)

    @cached_property
    def _ends(self) -> Floats:
        return np.append(self.task.grid, self.task.times[-1] * _LATER)

    @property
    def _groups(self) -> int:
        return len(self.task.design.columns)


def _outline(sample: Sample) -> tuple[Floats, Bools, Ints]:
    assert sample.event is not None
    return sample.y, sample.event, (sample.x @ np.arange(1.0, sample.x.shape[1] + 1)).astype(np.intp) - 1


def _blurred_test(excess: Floats, covariance: Floats, counts: Ints, blur: Blur) -> tuple[Floats, Floats]:
    """A group's expected events are the sum of the cumulative hazard at its patients' times.

    With the curve, that would give the time of its only event. So each two groups exchange noise as large as
    that hazard gets, and the covariance grows to match.
    """
    rows, size = counts.sum(axis=(1, 2)), len(counts)
    hazard = -math.log(1 - 0.9 * counts[:, 1].sum() / rows.sum())
    present = np.triu(np.outer(rows > 0, rows > 0), 1)
    spreads = hazard * np.sqrt(present * np.add.outer(rows, rows) / rows.sum())
    flows, doubts = (
        spreads * blur.noise(name, size**2).reshape(size, size) for name in ("excess", "variance")
    )
    shared = spreads**2 + doubts / 2
    shared += shared.T
    return excess + flows.sum(axis=1) - flows.sum(axis=0), covariance + np.diag(shared.sum(axis=1)) - shared
