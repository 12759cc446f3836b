"""Keep a total from differing by a few rows from an earlier one, in any of their sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Ints
from protocol.secure.words import Section
from site_agent.guards.joint.counts import Counting
from site_agent.guards.joint.history import Released
from site_agent.guards.selection.suppression import Choice

_MOST_COUNTED = 100


@dataclass(frozen=True)
class Distances:
    counting: Counting
    listed: Sequence[tuple[int, int]]
    """The ids and sizes of the totals that any site of the roster remembers."""
    known: Mapping[int, Released]
    """Those that this site was in."""

    def sections(self, kept: Bools) -> dict[str, Section]:
        distances, is_new = self._compare(kept)
        rows = kept @ self.counting.own.by_slot
        return {
            "distances": Section(2, distances.ravel().tolist()),
            "new": Section(2, is_new.astype(int).tolist()),
            "rows": Section(6, rows.tolist()),
        }

    def is_far_alone(self, kept: Bools) -> bool:
        distances = self._compare(kept)[0]
        return not ((distances > 0) & (distances < self._least)).any()

    def too_near(self, totals: Mapping[str, list[int]]) -> Bools:
        """(sums, earlier sums)."""
        total = np.reshape(np.array(totals["distances"], np.int64), (len(totals["rows"]), -1))
        return (total > 0) & (total < self._least) & (np.array(totals["rows"]) > 0)[:, None]

    def widened(
        self, choice: Choice, totals: Mapping[str, list[int]], can_spare: bool, rng: np.random.Generator
    ) -> Choice:
        """The sites leave out rows by lot, each in proportion to those that it has in the sum."""
        counting, near = self.counting, self.too_near(totals)
        rows = choice.kept @ counting.own.by_slot
        if not can_spare:
            return choice
        quota = np.floor(self._least * rows / np.maximum(totals["rows"], 1) + rng.random()).astype(np.int64)
        padded = counting.padded(choice, quota * near.any(axis=1), "near_duplicates")
        # With strata, a site that fell below `min_cell` would lose the rest too.
        is_lost = counting.stratified and counting.own.observed.counts @ padded.kept < counting.min_cell
        return choice if is_lost else padded

    def to_remember(self, kept: Bools, totals: Mapping[str, list[int]]) -> Released:
        own = self.counting.own
        new = np.flatnonzero((np.array(totals["new"]) > 0) & (np.array(totals["rows"]) > 0))
        held = kept & (own.observed.counts > 0)
        slots = own.clearing.population.slots.occupied[held]
        return Released([own.names[k] for k in new], slots, own.observed.sketch[np.ix_(held, new)])

    @property
    def _least(self) -> int:
        return min(self.counting.min_cell, _MOST_COUNTED)

    def _compare(self, kept: Bools) -> tuple[Ints, Bools]:
        """The rows between each sum and each earlier one, and which sums the site has never been in."""
        own, least = self.counting.own, self._least
        blocks, is_new = [np.zeros((len(own.sums), 0), np.int64)], np.ones(len(own.sums), np.bool_)
        # One small site alone must not make up the whole difference, which would be its own sums.
        most = np.array([least if entry.sides else max(least - 1, 1) for entry in own.sums])[:, None]
        for id, size in self.listed:
            if (old := self.known.get(id)) is None or len(old.names) != size:
                blocks.append(np.zeros((len(own.sums), size), np.int64))
                continue
            apart, is_same = self._rows_apart(kept, old), np.array(own.names)[:, None] == np.array(old.names)
            is_new &= ~(is_same & (apart == 0) & old.confirmed).any(axis=1)
            same = np.minimum(apart, most)
            if not self.counting.is_small:
                # A difference in complete rows could be had from the site alone. One in rows left out cannot.
                plain = apart if kept.all() else self._rows_apart(np.ones_like(kept), old)
                same = np.minimum(np.where(apart < least, apart, np.maximum(apart - plain, 0)), least)
            blocks.append(np.where(is_same, same, np.minimum(apart, least)))
        return np.hstack(blocks), is_new

    def _rows_apart(self, kept: Bools, old: Released) -> Ints:
        own = self.counting.own
        occupied = own.clearing.population.slots.occupied
        slots = np.union1d(occupied, old.slots)
        now, before = np.zeros((len(own.sums), slots.size)), np.zeros((len(old.names), slots.size))
        now[:, np.searchsorted(slots, occupied)] = own.sketch(kept).T
        before[:, np.searchsorted(slots, old.slots)] = old.sums.T
        # The earlier sums were stored to seven digits.
        slack = 1e-6 * np.abs(before)
        return np.array([np.count_nonzero(np.abs(entry - before) > slack, axis=1) for entry in now])
