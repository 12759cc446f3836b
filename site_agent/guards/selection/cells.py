"""Find the rows of every group, and of every overlap of two groups, that has too few."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Ints
from protocol.formula.terms import Factor
from site_agent.guards.history.row_slots import Hashes, scramble
from site_agent.guards.selection.sums import Bits, Group, Observed

_BLOCK_WORDS = 2**17


@dataclass(frozen=True)
class Rare:
    slots: Bools
    cells: list[frozenset[Factor]]
    """What defines each of the rare cells."""


class Cells:
    def __init__(self, groups: Sequence[Group], observed: Observed, least: Ints) -> None:
        """`least` (groups, groups) is the smallest overlap allowed. Its diagonal is for the groups alone."""
        self._groups, self._members, self._least = groups, observed.members, least
        self._slots, self._rows = observed.codes >> 1, observed.counts
        self._is_outcome = np.array([group.is_outcome for group in groups], np.bool_)
        self._counted: tuple[bytes, Bits, Ints] | None = None

    def rare(self, kept: Bools, margin: int = 0) -> Rare:
        """Among the rows of the `kept` slots. With a `margin`, also the cells that only just have enough.

        Rare groups come before rare overlaps. The overlaps of a lone patient would tell their other values.
        """
        members, counts = self._among(kept)
        few = np.triu((counts > 0) & (counts < self._least + margin))
        if few.diagonal().any() and not margin:
            sizes = np.array([len(group.sides) for group in self._groups])
            few = np.diag(few.diagonal() & (sizes == sizes[few.diagonal()].min()))
        first, second = np.nonzero(few)
        slots = np.zeros(kept.size, np.bool_)
        if first.size:
            # A group with too few of one outcome goes whole. Without those few alone it would be separated.
            whole = self._is_outcome[first] & ~self._is_outcome[second] & (not margin)
            rows = np.bitwise_or.reduce(members[np.where(whole, second, first)] & members[second])
            slots[self._slots[np.unpackbits(rows.view(np.uint8)).view(np.bool_)]] = True
        pairs = () if margin else zip(first.tolist(), second.tolist(), strict=True)
        return Rare(
            slots, [frozenset((*self._groups[a].factors, *self._groups[b].factors)) for a, b in pairs]
        )

    def size(self, kept: Bools) -> int:
        return int(self._rows @ kept)

    def constant_factors(self, kept: Bools) -> int:
        """How many flags and categories are left with one value. A site's own fit may fail for that."""
        counts = np.bitwise_count(self._among(kept)[0]).sum(axis=1)
        return sum(
            len(group.sides) == 1 and count == self._rows @ kept
            for group, count in zip(self._groups, counts.tolist(), strict=True)
        )

    def has_few_events(self, kept: Bools, least: int) -> bool:
        """Whether some group still has fewer than `least` rows of an outcome, but not none."""
        counts = self._among(kept)[1][np.ix_(self._is_outcome, ~self._is_outcome)]
        return bool(((counts > 0) & (counts < least)).any())

    def has_rare_patterns(self, kept: Bools, least: int) -> bool:
        """Whether fewer than `least` rows share some combination of three or more groups."""
        if len({factor for group in self._groups for factor in group.factors}) < 3:
            return False
        patterns = np.zeros(self._slots.size, np.uint64)
        marks = scramble(np.arange(1, len(self._groups) + 1, dtype=np.uint64))
        for bits, mark in zip(self._among(kept)[0], marks, strict=True):
            patterns += np.unpackbits(bits.view(np.uint8)) * mark
        held = self._holders(patterns)
        return bool((np.unique(held[held > 0], return_counts=True)[1] < least).any())

    def _holders(self, patterns: Hashes) -> Hashes:
        """Each pattern, once for everyone who has it."""
        return patterns

    def _overlaps(self, members: Bits) -> Ints:
        return overlaps(members)

    def _among(self, kept: Bools) -> tuple[Bits, Ints]:
        if self._counted is None or self._counted[0] != kept.tobytes():
            members = (
                self._members
                if kept.all()
                else self._members & np.packbits(kept[self._slots]).view(np.uint64)
            )
            self._counted = kept.tobytes(), members, self._overlaps(members)
        return self._counted[1:]


def overlaps(members: Bits) -> Ints:
    """(groups, groups): the rows that each two groups share, in the upper triangle at least."""
    counts = np.zeros((len(members), len(members)), np.int64)
    step = max(1, _BLOCK_WORDS // max(members.size, 1))
    for start in range(0, len(members), step):
        shared = members[start : start + step, None] & members[start:]
        counts[start : start + step, start:] = np.bitwise_count(shared).sum(axis=2)
    return counts
