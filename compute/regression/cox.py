"""Cox's partial likelihood with Efron's correction for ties.

Rows are sorted latest first, with the censored before the events of the same time, so a risk set is a
prefix of the rows. Write S(j) = Σ_{i≤j} exp ηᵢ. The l-th of d tied events (l = 0, …, d − 1) then has
the denominator

    D = (1 − l/d) · S(last of the tied events) + (l/d) · S(row before the tied events)

and the loss is Σ (log D − η) over events. A sampling weight multiplies its row's exp η and η, and each
log D is multiplied by the mean weight of the tied events, as in R.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.evaluation import Evaluation, Order
from compute.regression.clusters import clustered_outer
from compute.regression.sample import Sample

# Sums of exp η are rescaled whenever their largest term has moved this far on the log scale.
LEVEL_STEP = 200.0
# Half of a float's digits, as in the `timefix` of R's survival package.
TIE_TOLERANCE = 2.0**-26


def events_of(sample: Sample) -> Bools:
    """Which rows are events (n,)."""
    if sample.event is None:
        raise ValueError("a Cox sample needs its event indicator")
    return np.asarray(sample.event, dtype=np.bool_)


def tied_times(times: Floats) -> Floats:
    """The times (n,), with each run that differs only by rounding error set to its first.

    An age at exit less an age at entry gives such runs. R also ties any gap under the tolerance itself,
    which is left out here since it depends on the unit of time.
    """
    distinct = np.unique(times)
    if distinct.size < 2:
        return times
    apart = np.diff(distinct) > TIE_TOLERANCE * np.abs(distinct).mean()
    if apart.all():
        return times
    firsts = distinct[np.append(True, apart)]
    tied: Floats = firsts[np.searchsorted(firsts, times, side="right") - 1]
    return tied


def ever_at_risk(sample: Sample) -> Bools:
    """The rows in some risk set (n,). One censored before the first event carries no information."""
    return _from_first_event(tied_times(sample.y), events_of(sample))


def _from_first_event(times: Floats, event: Bools) -> Bools:
    return times >= times[event].min() if event.any() else event


@dataclass(frozen=True)
class RiskSets:
    """The sorted order, and for each of the m events its place among those tied with it.

    `order` indexes the sample; `events`, `first` and `last` (m,) are positions in that order.
    """

    order: Ints
    events: Ints
    first: Ints
    last: Ints

    @classmethod
    def of(cls, sample: Sample) -> "RiskSets":
        times, event = tied_times(sample.y), events_of(sample)
        rows = np.flatnonzero(_from_first_event(times, event))
        order = rows[np.lexsort((event[rows], -times[rows]))]
        events = np.flatnonzero(event[order])
        keys = -times[order[events]]
        first = events[np.searchsorted(keys, keys, side="left")]
        last = events[np.searchsorted(keys, keys, side="right") - 1]
        return cls(order, events, first, last)

    @property
    def tied(self) -> Ints:
        """d, for each event."""
        return self.last - self.first + 1

    @property
    def efron(self) -> tuple[Floats, Ints, Floats]:
        """For each event's denominator: the share of S(last), the row before the tie, and its share."""
        fraction = (self.events - self.first) / self.tied
        return 1 - fraction, np.maximum(self.first - 1, 0), fraction * (self.first > 0)


def running_level(eta: Floats) -> Floats:
    """A staircase (n,) at most LEVEL_STEP above the running maximum of η: one stair unless β is wild.

    Subtracting a single maximum would let a late risk set underflow to zero.
    """
    peak = np.maximum.accumulate(eta)
    level: Floats = peak[-1] - LEVEL_STEP * np.floor((peak[-1] - peak) / LEVEL_STEP)
    return np.clip(level, peak, peak + LEVEL_STEP)


def prefix_sums(values: Floats, level: Floats) -> Floats:
    """Σ_{i≤j} valuesᵢ · exp(levelᵢ − levelⱼ) for each j, given a non-decreasing staircase (n,)."""
    if level[0] == level[-1]:
        return np.cumsum(values)
    sums = np.empty_like(values)
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(level)) + 1), len(level)]):
        carried = sums[start - 1] * np.exp(level[start - 1] - level[start]) if start else 0.0
        sums[start:stop] = carried + np.cumsum(values[start:stop])
    return sums


@dataclass(frozen=True)
class Denominators:
    """Efron's denominators at one β, as linear maps between the n sorted rows and the m events.

    With wₑᵢ the share of row i in event e's denominator (Σᵢ wₑᵢ = 1), `means` applies w and `totals` its
    transpose, each in O(n).
    """

    log_values: Floats
    level: Floats
    risk: Floats
    last: Ints
    before: Ints
    last_weight: Floats
    before_weight: Floats

    def means(self, values: Floats) -> Floats:
        """Σᵢ wₑᵢ valuesᵢ for each event: (n,) to (m,)."""
        sums = prefix_sums(self.risk * values, self.level)
        return self.last_weight * sums[self.last] + self.before_weight * sums[self.before]

    def totals(self, values: Floats) -> Floats:
        """Σₑ wₑᵢ valuesₑ for each row: (m,) to (n,)."""
        n = len(self.risk)
        jumps = np.bincount(self.last, self.last_weight * values, n).astype(np.float64, copy=False)
        jumps += np.bincount(self.before, self.before_weight * values, n)
        return self.risk * prefix_sums(jumps[::-1], -self.level[::-1])[::-1]


class CoxLikelihood:
    """Minus the log partial likelihood. After one sort, the loss and gradient cost O(np)."""

    def __init__(self, sample: Sample) -> None:
        sets = self._sets = RiskSets.of(sample)
        self._offset = 0.0 if sample.offset is None else sample.offset[sets.order]
        self._rows, self.clusters = len(sample.y), sample.clusters
        self._event_weights: Floats = np.ones(len(sets.events))
        self._tie_weights: Floats = self._event_weights
        if sample.weights is not None:
            # As an offset, a weight also adds w log w to an event's loss, which is a constant.
            self._offset = self._offset + np.log(sample.weights[sets.order])
            self._event_weights = sample.weights[sets.order[sets.events]]
            self._tie_weights = np.bincount(sets.first, self._event_weights)[sets.first] / sets.tied
        self._last_share, self._before, self._before_share = sets.efron
        self._columns = np.empty((sample.x.shape[1], len(sets.order)))
        if len(sets.order):
            for column, values in zip(self._columns, sample.x.T, strict=True):
                column[:] = values[sets.order]
                # A shift leaves the likelihood as it is, and centring keeps the Hessian from cancelling.
                column -= column.mean()

    def evaluate(self, beta: Floats, order: Order = 2) -> Evaluation:
        """The loss, the gradient Σ (Eᵢ − δᵢ)xᵢ and the Hessian Σ Eᵢxᵢxᵢ' − Σ x̄ₑx̄ₑ'.

        Eᵢ = Σₑ wₑᵢ is row i's expected number of events, and x̄ₑ = Σᵢ wₑᵢxᵢ the mean over a risk set.
        """
        p, events = len(beta), self._sets.events
        if not len(events):
            return Evaluation(0.0, np.zeros(p), np.zeros((p, p)))
        eta = beta @ self._columns + self._offset
        denominators = self._denominators(eta)
        loss = float(np.sum(self._tie_weights * denominators.log_values - self._event_weights * eta[events]))
        if order == 0:
            return Evaluation(loss, np.zeros(p), np.zeros((p, p)))
        expected = denominators.totals(self._tie_weights)
        excess = expected.copy()
        excess[events] -= self._event_weights
        hessian = self._information(denominators, expected) if order == 2 else np.zeros((p, p))
        return Evaluation(loss, self._columns @ excess, hessian)

    def score_outer(self, beta: Floats) -> Floats:
        return clustered_outer(self.scores(beta), self.clusters)

    def scores(self, beta: Floats) -> Floats:
        """By row of the sample (n, p): uᵢ = δᵢ(xᵢ − mean of x̄ₑ over i's tie) − Σₑ wₑᵢ(xᵢ − x̄ₑ)."""
        events, first, tied = self._sets.events, self._sets.first, self._sets.tied
        by_row = np.zeros((self._rows, len(beta)), order="F")
        if not len(events):
            return by_row
        denominators = self._denominators(beta @ self._columns + self._offset)
        expected = denominators.totals(self._tie_weights)
        scores = np.empty_like(self._columns)
        for score, column in zip(scores, self._columns, strict=True):
            means = denominators.means(column)
            score[:] = denominators.totals(self._tie_weights * means) - expected * column
            score[events] += self._event_weights * (column[events] - np.bincount(first, means)[first] / tied)
        by_row[self._sets.order] = scores.T
        return by_row

    def weighted_sums(self, beta: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Σ gₑ(xₑ − x̄ₑ) (k, p) and Σ gₑVₑ (k, p, p), for k weights g (k, n) that are functions of time.

        Vₑ is the covariance of x in event e's risk set. There must be events, and no sampling weights.
        """
        events, columns = self._sets.events, self._columns
        denominators = self._denominators(beta @ columns + self._offset)
        means = np.array([denominators.means(column) for column in columns])
        by_event = weights[:, self._sets.order[events]]
        informations = [
            (columns * denominators.totals(g)) @ columns.T - (means * g) @ means.T for g in by_event
        ]
        return by_event @ (columns[:, events] - means).T, np.array(informations)

    def _denominators(self, eta: Floats) -> Denominators:
        last, before = self._sets.last, self._before
        level = running_level(eta)
        risk = np.exp(eta - level)
        sums = prefix_sums(risk, level)
        last_part = self._last_share
        before_part = self._before_share * np.exp(level[before] - level[last])
        values = last_part * sums[last] + before_part * sums[before]
        log_values = np.log(values) + level[last]
        return Denominators(log_values, level, risk, last, before, last_part / values, before_part / values)

    def _information(self, denominators: Denominators, expected: Floats) -> Floats:
        weighted = self._columns * np.sqrt(expected)
        second_moments = weighted @ weighted.T
        means = weighted[:, : len(self._sets.events)]  # reuses the one n-by-p temporary
        for mean, column in zip(means, self._columns, strict=True):
            mean[:] = denominators.means(column)
        means *= np.sqrt(self._tie_weights)
        information: Floats = second_moments - means @ means.T
        return information
