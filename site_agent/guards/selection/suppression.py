"""Find the fewest rows to leave out, so that no sum is over too few, alone or beside earlier analyses."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from compute.arrays import Bools, Floats, Ints
from protocol.formula.terms import Factor
from site_agent.guards.history.differences import Earlier, RowSet, key_of
from site_agent.guards.history.padding import likest, next_padding
from site_agent.guards.policy import Policy
from site_agent.guards.selection.cells import Cells
from site_agent.guards.selection.exposure import Limits, Span
from site_agent.guards.selection.sums import Observed, Sums

_TRIES = 3
_BLIND_PADDING = 4
"""Slots that chance alone picks. Were all picked for being like the hidden rows, they would describe them."""
_MOST_PADDING = 60
_PATIENCE = 3
_SLOTS_PER_FACTOR = 8
"""So many are worth leaving out to keep a column from becoming constant."""
_LEAKS_WEIGHED = 2
_MOST_NEW_STARTS = 8


@dataclass(frozen=True)
class Choice:
    kept: Bools
    """By slot."""
    rules: frozenset[str] = frozenset()
    """Those that left rows out."""
    cells: frozenset[frozenset[Factor]] = frozenset()
    """The factors that define each rare cell."""
    outlier: bool = False
    """Whether a row was left out for its extreme outcome."""
    near: str | None = None
    """An earlier analysis that made padding necessary."""

    def without(self, slots: Bools, rule: str, cells: Collection[frozenset[Factor]] = ()) -> "Choice":
        return replace(
            self, kept=self.kept & ~slots, rules=self.rules | {rule}, cells=self.cells | frozenset(cells)
        )


@dataclass
class Search:
    policy: Policy
    sums: Sums
    observed: Observed
    cells: Cells
    outcomes: Collection[Factor]
    everyone: Floats
    """The rows in each slot, complete or not."""
    secret: int
    _spans: dict[bytes, RowSet] = field(default_factory=dict)

    @property
    def limits(self) -> Limits:
        return Limits(self.policy.max_row_share, self.policy.min_cell > 2)

    @cached_property
    def _slot_rows(self) -> int:
        return round(float(self.everyone[self.everyone > 0].mean()))

    def rows(self, choice: Choice) -> int:
        return int(self.observed.counts @ choice.kept)

    def row_set(self, choice: Choice) -> RowSet:
        if (key := choice.kept.tobytes()) not in self._spans:
            sketch = self.observed.sketch * choice.kept[:, None]
            self._spans = {key: RowSet(sketch[:, 0], self.observed.counts * choice.kept, Span.of(sketch))}
        return self._spans[key]

    def alone(self, choice: Choice, least: int) -> Choice:
        """Leave out what this analysis would expose by itself. It stops early below `least` rows."""
        while self.rows(choice) >= least:
            if (rare := self.cells.rare(choice.kept)).cells:
                choice = choice.without(rare.slots, "min_cell", rare.cells)
            elif (outlying := self._outlying(choice)) is not None:
                choice = outlying
            else:
                break
        return choice

    def blinded(self, choice: Choice, slots: int) -> Choice:
        """Without so many more slots, which the secret alone picks."""
        return self._padded(choice, next(self._orders(choice))[:slots], "near_duplicates")

    def counted(self, choice: Choice, least: int) -> Choice:
        return self._counted(choice, next(self._orders(choice)), least)

    def beside(self, earlier: Earlier, start: Choice, counted: Choice, least: int) -> Choice | None:
        """The most rows, `least` or more, that are also safe beside the earlier ones.

        If `counted` will not do, the search goes back to its `start`, where an earlier padding may serve.
        """
        if (leak := next(earlier.leaks(self.row_set(counted)), None)) is None:
            return counted
        order = next(orders := self._orders(start))
        start = replace(start, near=leak.analysis)
        best = self._reused(earlier, start, order, least)
        for shuffled in islice(orders, _TRIES):
            bar = self._to_beat(best)
            found = self._repaired(earlier, start, shuffled, int(max(least, bar + self._loss(start))))
            if found and self._worth(found) >= bar:
                best = found
        return best

    def _to_beat(self, best: Choice | None) -> float:
        """By a margin, since each new set of rows is one more that later analyses must stay clear of."""
        return self._worth(best) + 2 * self._slot_rows if best else -math.inf

    def _worth(self, choice: Choice) -> int:
        return self.rows(choice) - self._loss(choice)

    def _loss(self, choice: Choice) -> int:
        return _SLOTS_PER_FACTOR * self._slot_rows * self.cells.constant_factors(choice.kept)

    def _outlying(self, choice: Choice) -> Choice | None:
        sketch, weights = self.observed.sketch * choice.kept[:, None], self.sums.weights
        if not (found := self._dominant(sketch, self.row_set(choice).span, range(len(weights))))[0].any():
            return None
        plain = [j for j, entry in enumerate(weights) if set(entry.factors).isdisjoint(self.outcomes)]
        by_outcome = (found[0] & ~self._dominant(sketch, Span.of(sketch[:, plain]), plain)[0]).any()
        return replace(choice.without(*found), outlier=choice.outlier or bool(by_outcome))

    def _dominant(self, sketch: Floats, span: Span, columns: Collection[int]) -> tuple[Bools, str]:
        if (exposed := self.limits.exposed(span) & sketch.any(axis=1)).any():
            return exposed, "max_row_share"
        stretched = sketch[:, [j for j in columns if self.sums.weights[j].stretches]]
        squares = Span.of(sketch[:, :1]).residual(stretched) ** 2
        least = np.maximum(
            self.policy.max_power_share * squares.sum(axis=0), 1e-20 * (stretched**2).sum(axis=0)
        )
        return np.asarray((squares > least).any(axis=1)), "max_power_share"

    def _orders(self, start: Choice) -> Iterator[Ints]:
        """The same rows to hide get the same padding, so asking in other words gives nothing to average."""
        absent = np.flatnonzero(self.observed.counts * start.kept < self.everyone)
        rng = np.random.default_rng([self.secret, *absent[:1000].tolist()])
        while True:
            yield rng.permutation(np.flatnonzero(self.observed.counts))

    def _padded(self, choice: Choice, slots: Ints, rule: str) -> Choice:
        return choice.without(np.isin(np.arange(choice.kept.size), slots), rule) if slots.size else choice

    def _counted(self, choice: Choice, order: Ints, least: int) -> Choice:
        """The number of rows left out is a count too. Incomplete ones that are too few to report share it."""
        while self.rows(choice := self.alone(choice, least)) >= least:
            if not 0 < self._left_out(choice) < self.policy.min_cell:
                break
            free = order[choice.kept[order]]
            sturdy = free[~self.cells.rare(choice.kept, margin=1).slots[free]]
            choice = self._padded(choice, (sturdy if sturdy.size else free)[:1], "min_cell")
        return choice

    def _left_out(self, choice: Choice) -> float:
        complete = self.observed.counts.sum()
        whole = self.everyone.sum() if self.everyone.sum() - complete < self.policy.min_cell else complete
        return float(whole - self.observed.counts @ choice.kept)

    def _reused(self, earlier: Earlier, start: Choice, order: Ints, least: int) -> Choice | None:
        """Leaving out what an earlier analysis left out makes no difference from that one at all."""
        absent = {(old.counts == 0).tobytes(): old.counts == 0 for old in earlier.row_sets.values()}
        starts = [start.without(slots, "near_duplicates") for slots in absent.values()]
        starts = sorted(
            (s for s in starts if least <= self.rows(s) < self.rows(start)), key=self.rows, reverse=True
        )
        signs, counts = self.observed.sketch[:, 0], self.observed.counts
        known = [s for s in starts if key_of(signs * s.kept, counts * s.kept) in earlier.row_sets]
        best = None
        for choice in (*known, *starts[:_MOST_NEW_STARTS]):
            bar = self._to_beat(best)
            if self.rows(choice) >= bar:
                choice = self._counted(choice, order, least)
                if (
                    self.rows(choice) >= least
                    and self._worth(choice) >= bar
                    and not any(earlier.leaks(self.row_set(choice)))
                ):
                    best = choice
        return best

    def _repaired(self, earlier: Earlier, choice: Choice, order: Ints, least: int) -> Choice | None:
        free = order[choice.kept[order]]
        fragile = self.cells.rare(choice.kept, margin=1).slots
        padding = free[np.argsort(fragile[free], kind="stable")][:_BLIND_PADDING]
        blind, start = padding, choice
        stalls: Counter[bytes] = Counter()
        for _ in range(_MOST_PADDING):
            choice = self._counted(self._padded(choice, padding, "near_duplicates"), order, least)
            if self.rows(choice) < least:
                break
            if not (leaks := list(islice(earlier.leaks(self.row_set(choice)), _LEAKS_WEIGHED))):
                return self._pruned(
                    earlier, choice, np.setdiff1d(np.flatnonzero(start.kept & ~choice.kept), blind), order
                )
            free = order[choice.kept[order]]
            stalls[exposed := leaks[0].exposed.tobytes()] += 1
            if stalls[exposed] > _PATIENCE:
                padding = likest(leaks[0], free)
            else:
                padding = next_padding(leaks, free, self.cells.rare(choice.kept, margin=1).slots)
        return None

    def _pruned(self, earlier: Earlier, choice: Choice, padding: Ints, order: Ints) -> Choice:
        """Padding that was chosen early may not be needed beside what was chosen later."""
        for slot in padding[:_MOST_PADDING]:
            trial = replace(choice, kept=choice.kept | (np.arange(choice.kept.size) == slot))
            if self._counted(trial, order, 1) is trial and not any(earlier.leaks(self.row_set(trial))):
                choice = trial
        return choice
