"""Count a group by its patients and not its rows, and only by those who have some of its weight."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compute.arrays import Bools, Floats, Ints
from protocol.methods.design import Model
from site_agent.guards.history.row_slots import Hashes, scramble
from site_agent.guards.raw_rows import RawRows, Usable
from site_agent.guards.selection.cells import Cells
from site_agent.guards.selection.patients import Patients
from site_agent.guards.selection.sums import Bits, Group, Observed
from site_agent.guards.selection.suppression import Choice, Search
from site_agent.rows.models.model_frame import ModelFrame

_NEGLIGIBLE = 1 / 50
"""Of the weight that is typical of a sum. Lighter rows hide no one in it."""
_BLOCK_ROWS = 2**15


@dataclass(frozen=True)
class Owners:
    """For each bit of `Observed.members`. Rows that fill up a part are no patient's, and weigh nothing."""

    patients: Ints
    weights: Floats | None

    @classmethod
    def of(cls, raw: RawRows, model: Model, usable: Usable, patients: Patients | None) -> "Owners":
        """Without `patients`, each row is one."""
        factors = [model.weights] if model.weights else []

        def in_part(frame: ModelFrame, own: Ints) -> tuple[Ints, Floats]:
            filling = (0, -frame.rows % 64)
            return np.pad(own, filling, constant_values=-1), np.pad(frame.product(factors), filling)

        rows = np.arange(raw.count())
        parts = (patients or Patients(rows.astype(np.uint64), rows)).in_frames(in_part, raw, model, usable)
        owners, weights = (np.concatenate(values) for values in zip(*parts, strict=True))
        return cls(owners, weights / weights.max() if factors else None)

    @cached_property
    def most_rows(self) -> int:
        return int(np.bincount(self.patients[self.patients >= 0]).max())

    def among(self, rows: Bools | Ints) -> int:
        return int(np.count_nonzero(np.bincount(self.patients[rows] + 1)[1:]))


class PatientCells(Cells):
    def __init__(self, groups: Sequence[Group], observed: Observed, least: Ints, owners: Owners) -> None:
        super().__init__(groups, observed, least)
        self._owners = owners

    def size(self, kept: Bools) -> int:
        return self._owners.among(kept[self._slots])

    def has_pairs_of(self, clusters: Owners, kept: Bools, least: int) -> bool:
        """Whether some group spans several clusters, but fewer than `least`.

        A fit makes the scores of a group add up to zero, so a sandwich then holds those of its smaller part.
        """
        members = self._among(kept)[0][~self._is_outcome]
        sizes = (clusters.among(rows) for rows in (kept[self._slots], *map(_unpacked, members)))
        return any(1 < size < least for size in sizes)

    def _overlaps(self, members: Bits) -> Ints:
        """Exact where a count is near the least allowed. Any larger one need only stay larger."""
        rows, owners = super()._overlaps(members), self._owners
        spread = (
            rows if owners.weights is None else np.minimum(rows, self._effective(members, owners.weights))
        )
        ample = (self._least.max(initial=0) + 2) * owners.most_rows
        counts = -(-rows // owners.most_rows)
        for a, b in np.argwhere(np.triu((rows > 0) & (spread < ample))).tolist():
            shared = np.flatnonzero(_unpacked(members[a] & members[b]))
            if owners.weights is not None:
                weights = owners.weights[shared] / owners.weights[shared].max()
                shared = shared[weights >= _NEGLIGIBLE * (weights @ weights) / weights.sum()]
            counts[a, b] = owners.among(shared)
        return counts

    def _effective(self, members: Bits, weights: Floats) -> Floats:
        """(groups, groups): Kish's number of rows in each overlap."""
        sums = np.zeros((2, len(members), len(members)))
        for start in range(0, weights.size, _BLOCK_ROWS):
            words = np.ascontiguousarray(members[:, start // 64 : (start + _BLOCK_ROWS) // 64])
            block = np.unpackbits(words.view(np.uint8), axis=1).astype(np.float64)
            weighted = block * weights[start : start + _BLOCK_ROWS]
            sums += weighted @ block.T, weighted @ weighted.T
        effective: Floats = sums[0] ** 2 / np.maximum(sums[1], 1e-300)
        return effective

    def _holders(self, patterns: Hashes) -> Hashes:
        marked = scramble(patterns) + self._owners.patients.astype(np.uint64)
        return patterns[np.unique(marked, return_index=True)[1]]


class PatientSearch(Search):
    """Its numbers of rows are numbers of patients."""

    @cached_property
    def _slot_rows(self) -> int:
        everything = Choice(np.ones(self.everyone.size, np.bool_))
        return max(1, round(self.rows(everything) / np.count_nonzero(self.observed.counts)))

    def rows(self, choice: Choice) -> int:
        return self.cells.size(choice.kept)

    def _left_out(self, choice: Choice) -> float:
        return min(self.cells.size(~choice.kept) or np.inf, super()._left_out(choice))


def _unpacked(bits: Bits) -> Bools:
    return np.unpackbits(bits.view(np.uint8)).view(np.bool_)
