"""Count the rows behind each of a total's sums, and leave out a site's own where there are too few.

Whatever a site could release alone is taken as known, since the analyst can ask for it and subtract it. So a
site counts towards a cell only if it is small, or has too few there itself. Each site protects its own rows.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compute.arrays import Bools, Floats, Ints
from protocol.secure.words import Section
from site_agent.guards.joint.own_rows import OwnRows
from site_agent.guards.selection.cells import Cells
from site_agent.guards.selection.suppression import Choice

_PLENTY = 1_000
"""No count above this is sent, which keeps the words short."""
_MOST_PATTERNS = 1_024
_SITES_TO_COMPARE = 10


@dataclass(frozen=True)
class Counts:
    """Those of one site, or their total. Each must be zero or large enough."""

    cells: Ints
    """(groups, groups), the upper triangle: in each group, and each overlap of two."""
    apart: Ints
    """For each sum, the rows between it and what the sites could give alone."""
    within: Ints
    """With strata, for each group, the rows on its rarer side within a site."""

    def sections(self) -> dict[str, Section]:
        cells = self.cells[np.triu_indices(len(self.cells))]
        parts = {"cells": cells, "apart": self.apart, "within": self.within}
        return {name: Section(3, part.tolist()) for name, part in parts.items()}

    @classmethod
    def read(cls, totals: Mapping[str, list[int]]) -> "Counts":
        within = np.array(totals["within"], np.int64)
        cells = np.zeros((within.size, within.size), np.int64)
        cells[np.triu_indices(within.size)] = totals["cells"]
        return cls(cells, np.array(totals["apart"]), within)

    def plus(self, other: "Counts", sign: int = 1) -> "Counts":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Counts(*(own + sign * theirs for own, theirs in pairs))


@dataclass(frozen=True)
class Counting:
    own: OwnRows
    is_small: bool
    stratified: bool
    min_cell: int
    least: Ints
    """(groups, groups): the smallest overlap allowed."""
    in_smaller_models: Ints
    earlier_alone: Sequence[Floats]
    """By slot, the rows of each set that the site has summed over by itself."""
    order: Ints
    """The slots, shuffled by the site's secret."""

    def counts(self, kept: Bools) -> Counts:
        rows = kept @ self.own.by_slot
        is_unknown = self.is_small | (self.in_smaller_models < self.min_cell)
        lacking = (self.in_smaller_models - rows) * bool(rows[0])
        inside = rows[1 : 1 + len(self.own.groups)]
        within = np.minimum(inside, rows[0] - inside) * (self.stratified and self.is_informative(kept))
        cells, least = self.own.overlaps(kept), np.maximum(self.least, self.min_cell)
        # A group that is all of one site, or varies at one site alone, would give that site's own sums.
        short = max(self.min_cell - 1, 1)
        is_whole = (
            self.is_small & (cells == rows[0]) & (cells > 0) & ~self._is_outcome[:, None] & ~self._is_outcome
        )
        return Counts(
            np.where(is_whole, np.minimum(cells, np.maximum(least - 1, 1)), self._unknown(cells, least)),
            np.minimum(np.where(is_unknown, rows, lacking * (lacking < self.min_cell)), _PLENTY),
            np.minimum(self._unknown(within * ~self._is_outcome, self.min_cell), short),
        )

    def is_hidden(self, kept: Bools) -> bool:
        """Whether the analyst could not get the site's part in the total from the site alone."""
        return self.is_small or bool(self.own.observed.counts @ kept < self.own.clearing.policy.min_rows)

    def holdings(self, kept: Bools) -> Ints:
        """1 if the site's sums may be squared, and then 1 for each group that it has rows of."""
        rows = kept @ self.own.by_slot
        return (rows[: 1 + len(self.own.groups)] > 0) * int(self.is_small and rows[0] >= self.min_cell)

    def can_compare(self, kept: Bools, total: Counts, patterns: list[int], holders: list[int]) -> bool:
        """Whether the squares of its sums may go into the total.

        They show the products of any two of its sums, so each sum must be one that many sites have. Where a
        site has one row of a group, they are that row's part of a sandwich.
        """
        factors = {factor for group in self.own.groups for factor in group.factors}
        is_rare = self._is_short(np.array(patterns), self.min_cell).any() if patterns else len(factors) > 2
        return bool(
            self.holdings(kept)[0]
            and holders[0] >= _SITES_TO_COMPARE
            and not self._is_short(np.array(holders), _SITES_TO_COMPARE // 2).any()
            and not is_rare
            and not self.few_events(kept, total)[0]
        )

    def is_informative(self, kept: Bools) -> bool:
        """With a baseline of its own, a site whose outcomes are all alike adds nothing to a likelihood."""
        if (profile := self.own.profile(kept)) is None:
            return False
        model = profile.model
        if model.binary:
            classes = profile.levels[model.binary]
            return len(classes) > 1 or (model.outcome == "survival" and "0" not in classes)
        return model.outcome != "count" or profile.above_zero > 0

    def settled(self, choice: Choice, others: Counts | None) -> Choice:
        """Without the rows that need to go, if the `others` stay as they are."""
        while True:
            revised = self._by_itself(choice)
            if revised is choice and others:
                revised = self._beside(choice, self.counts(choice.kept), others)
            if revised is choice:
                return choice
            choice = revised

    def padded(self, choice: Choice, needs: Ints, rule: str) -> Choice:
        """Without so many more rows of each sum. One that serves several, and touches few, goes first."""
        table, needs = self.own.by_slot[self.order] > 0, needs.copy()
        while (free := choice.kept[self.order] & table[:, needs > 0].any(axis=1)).any():
            touched = ~choice.kept @ self.own.by_slot > 0
            worth = table @ np.where(needs > 0, 1.0, np.where(touched, 0.0, -1.0))
            best = int(np.argmax(np.where(free, worth, -math.inf)))
            choice = choice.without(np.arange(free.size) == self.order[best], rule)
            needs -= table[best]
        return choice

    def few_events(self, kept: Bools, total: Counts) -> tuple[bool, bool]:
        """Whether some group has one or two of an outcome, and whether this site has any of those."""
        few = self._is_short(total.cells, self.min_cell) & (self._is_outcome[:, None] & ~self._is_outcome)
        return bool(few.any()), bool((few & (self.counts(kept).cells > 0)).any())

    def patterns(self, kept: Bools) -> Ints:
        """The rows with each combination of all factors' groups. Empty if there are too many to list."""
        size = math.prod(len(places) + 1 for places in self._by_factor)
        if not 1 < size <= _MOST_PATTERNS:
            return np.zeros(0, np.int64)
        index = np.zeros(self.own.members.shape[1], np.int64)
        for places in self._by_factor:
            index = index * (len(places) + 1) + np.arange(1, len(places) + 1) @ self.own.members[places]
        counts = np.bincount(index[kept[self.own.observed.codes >> 1] & (index > 0)], minlength=size)
        return self._unknown(counts, self.min_cell)

    def has_rare_patterns(self, kept: Bools, total: Ints) -> bool:
        if not total.size:
            return Cells(self.own.groups, self.own.observed, self.least).has_rare_patterns(
                kept, self.min_cell
            )
        return bool((self._is_short(total, self.min_cell) & (self.patterns(kept) > 0)).any())

    @cached_property
    def _by_factor(self) -> list[list[int]]:
        """The groups of each single factor, if there are three or more and they tell all groups apart."""
        places: dict[object, list[int]] = {f: [] for group in self.own.groups for f in group.factors}
        for position, group in enumerate(self.own.groups):
            if len(group.sides) == 1:
                places[group.factors[0]].append(position)
        return list(places.values()) if len(places) > 2 and all(places.values()) else []

    @cached_property
    def _is_outcome(self) -> Bools:
        return np.array([group.is_outcome for group in self.own.groups], np.bool_)

    def _unknown(self, counts: Ints, least: Ints | int) -> Ints:
        return np.minimum(counts if self.is_small else counts * (counts < least), _PLENTY)

    @staticmethod
    def _is_short(total: Ints, least: Ints | int) -> Bools:
        return (total > 0) & (total < least)

    def _by_itself(self, choice: Choice) -> Choice:
        rows = choice.kept @ self.own.by_slot
        if self.stratified and 0 < rows[0] < self.min_cell:
            # Sums within sites, taken from the plain ones, show the sites' means.
            return choice.without(choice.kept, "min_cell")
        for earlier in self.earlier_alone:
            added = (self.own.by_slot > 0) & (choice.kept & (self.own.observed.counts > earlier))[:, None]
            if (few := self._is_short(added.sum(axis=0), self.min_cell) & (rows >= self.min_cell)).any():
                return choice.without(np.asarray(added[:, few].any(axis=1)), "near_duplicates")
        return choice

    def _beside(self, choice: Choice, own: Counts, others: Counts) -> Choice:
        total, table = own.plus(others), self.own.by_slot
        rows = choice.kept @ table
        if (few := self._is_short(total.cells, self.least) & (own.cells > 0)).any():
            rare = Cells(self.own.groups, self.own.observed, few * (rows[0] + 1)).rare(choice.kept)
            outcomes = set(self.own.layout.outcomes)
            # A site without its few events would only mislead.
            slots = choice.kept if any(cell <= outcomes for cell in rare.cells) else rare.slots
            return choice.without(slots, "min_cell", rare.cells)
        if (few := self._is_short(total.within, self.min_cell) & (own.within > 0)).any():
            group = int(np.argmax(few))
            inside = table[:, 1 + group]
            rarer = inside if 2 * rows[1 + group] <= rows[0] else table[:, 0] - inside
            return choice.without(rarer > 0, "min_cell", [frozenset(self.own.groups[group].factors)])
        if (few := self._is_short(total.apart, self.min_cell) & (own.apart > 0) & (rows > 0)).any():
            return self.padded(choice, few * (self.min_cell - own.apart), "min_cell")
        return choice
