"""A site's task in `survival`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.regression.sample import Sample
from compute.survival.rows.log_rank import log_rank_sums
from protocol.methods.design import Standardised
from protocol.methods.histogram import Histogram
from protocol.methods.survival import SUMMED_TIMES, LifeTable, LifeTables, TallyTimes
from site_agent.guards.blurring.blur import Blur
from site_agent.guards.blurring.survival_times import Scale, Times, blurred_log_rank, stand_ins
from site_agent.guards.faults import SiteFault
from site_agent.rows.access import Rows, as_it_is
from site_agent.rows.totals.hidden_totals import Tallies

_SLACK = 1 + 1e-10
"""A time that is computed, such as days / 7, may miss its point of the grid by a rounding error."""
_RATIO = 1.015
_LADDER = np.exp(np.arange(math.log(SUMMED_TIMES[0] / 100), math.log(SUMMED_TIMES[1] * 10), math.log(_RATIO)))
"""The ends of the cells in which protected sites add up their rows."""


def tally_times(task: TallyTimes, rows: Rows) -> LifeTables:
    tallier = TallyTimesTallier(task)
    blur, (times, events, groups) = tallier.blur(rows), tallier.outline(rows)
    series = [
        [Times.of(times[(groups == g) & own]) for g in range(tallier.size)] for own in (~events, events)
    ]
    return tallier.tables(series, _sums(times, events, groups, tallier.size), blur)


@dataclass(frozen=True)
class TallyTimesTallier:
    """The counts are (censored or event, groups, cells). The sums are `_sums`, then each cell's times."""

    task: TallyTimes

    @property
    def size(self) -> int:
        return len(self.task.design.columns)

    def blank(self) -> Tallies:
        sums = np.zeros(1 + self.size + self.size**2 + 2 * _LADDER.size)
        return Tallies(np.zeros((2, self.size, _LADDER.size), np.intp), sums, width=8)

    def blur(self, rows: Rows) -> Blur | None:
        """Other `times` get the same draws, and so are no other question."""
        design = self.task.design
        return rows.guard.blur(design.model, design.model_dump_json(exclude_defaults=True))

    def tally(self, rows: Rows, blur: Blur | None) -> Tallies:
        (times, events, groups), shape = self.outline(rows), self.blank().counts.shape
        cells = np.searchsorted(_LADDER[:-1], times)
        counts = np.bincount((events * self.size + groups) * shape[2] + cells, minlength=math.prod(shape))
        places = np.bincount(events * shape[2] + cells, np.minimum(times / _LADDER[cells], 1), 2 * shape[2])
        return Tallies(counts.reshape(shape), np.append(_sums(times, events, groups, self.size), places), 8)

    def release(self, tallies: Tallies, blur: Blur) -> LifeTables:
        sums, places = np.split(tallies.sums, [-2 * _LADDER.size])
        values = places.reshape(2, -1) / np.maximum(tallies.counts.sum(axis=1), 1) * _LADDER
        values = values.round() if round(sums[0]) < blur.min_cell else _nudged(*values)
        series = [
            [Times.joined([Times(own[counts > 0], counts[counts > 0])]) for counts in by_group]
            for own, by_group in zip(values, tallies.counts, strict=True)
        ]
        return self.tables(series, sums, blur)

    def outline(self, rows: Rows) -> tuple[Floats, Bools, Ints]:
        """Each row's time, event and group."""
        plain = Standardised.of([0.0] * self.size, [1.0] * self.size)
        parts = rows.each(_outline, self.task.design, plain, as_it_is)
        times, events, groups = (np.concatenate(column) for column in zip(*parts, strict=True))
        if (groups < 0).any():
            raise SiteFault("unsupported_task", detail="The groups leave some rows out.")
        return times, events, groups

    def tables(self, series: Sequence[Sequence[Times]], sums: Floats, blur: Blur | None) -> LifeTables:
        """`series` has each group's censored, and then each group's events."""
        excess, covariance = sums[1 : 1 + self.size], sums[1 + self.size :].reshape(self.size, self.size)
        rows, shown = np.array([[own.rows for own in kind] for kind in series]), series
        if blur and blur.min_cell > 1:
            scale = Scale.of(
                Times.joined([*series[0], *series[1]]), round(sums[0]) < blur.min_cell, blur.min_cell
            )
            shown = [stand_ins(kind, scale, blur) for kind in series]
            excess, covariance = blurred_log_rank(excess, covariance, rows.sum(axis=0), rows[1].sum(), blur)
        ends = np.array(self.task.grid) * _SLACK

        def histogram(kind: int, group: int) -> Histogram:
            own = shown[kind][group]
            blocks = np.bincount(np.searchsorted(ends, own.values), own.counts, ends.size + 1).astype(np.intp)
            return Histogram(rows=int(rows[kind, group]), blocks=tuple(blocks.tolist()))

        return LifeTables(
            groups=tuple(
                LifeTable(events=histogram(1, g), censored=histogram(0, g)) for g in range(self.size)
            ),
            excess=excess.tolist(),
            covariance=covariance.tolist(),
        )


def _nudged(censored: Floats, events: Floats) -> Floats:
    """A cell's rows stand at their mean. Those censored on a shared last day must not fall short of it."""
    is_visit = np.isclose(censored, events, rtol=1e-7, atol=0)
    return np.multiply([np.where(is_visit, events, censored * 1.005), events], 1 - 1e-8)


def _outline(sample: Sample) -> tuple[Floats, Bools, Ints]:
    assert sample.event is not None
    return sample.y, sample.event, (sample.x @ np.arange(1.0, sample.x.shape[1] + 1)).astype(np.intp) - 1


def _sums(times: Floats, events: Bools, groups: Ints, size: int) -> Floats:
    """The times that are not whole, and the log-rank test's excess and covariance."""
    excess, covariance = log_rank_sums(times, events, groups, size)
    return np.array([np.count_nonzero(times != np.floor(times)), *excess, *covariance.ravel()])
