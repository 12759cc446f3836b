"""The sets of rows that a population's sums were over, and the rows that each model was cleared to use."""

import sqlite3
from dataclasses import replace

import numpy as np

from compute.arrays import Floats, Ints
from protocol.base import Notice
from protocol.methods.design import Suppression
from site_agent.guards.history.differences import RowSet
from site_agent.guards.history.row_slots import FIRST_PATIENT_SLOT
from site_agent.guards.selection.exposure import Span


class Clearance(Notice):
    """The guards' decision on one model. It is kept, so that every later task on it gets the same rows."""

    dropped: tuple[int, ...] = ()
    """Positions among the occupied slots."""
    withheld: tuple[str, ...] = ()
    """By name, the factors of a penalised model that count as zero."""
    incomplete: int = 0
    """With a `suppression`, the rows that are reported as having a missing value."""
    suppression: Suppression | None = None
    flow: tuple[int, ...] = ()
    """The rows before each condition, rounded. With these, `incomplete` holds even with no `suppression`."""
    near: str | None = None
    dispersion: float | None = None
    """What scales the model's variance, if a sandwich would describe a group's one or two events."""
    rare_patterns: bool = False
    """Whether one or two rows alone have some combination of three or more groups."""
    patients: int | None = None
    """Among the rows that are used, if some have several."""
    effective_clusters: float | None = None
    """For a model with clusters or weights: how many equal ones its sandwich is worth."""

    def reported_incomplete(self, exact: int) -> int:
        return self.incomplete if self.suppression or self.flow else exact


class Memory:
    """A view of the ledger over today's occupied slots, followed by any that only earlier rows had."""

    def __init__(self, population: int, occupied: Ints) -> None:
        self._population = population
        self.slots = occupied
        self._row_sets: dict[int, RowSet] = {}

    def clearance(self, store: sqlite3.Connection, digest: str) -> Clearance | None:
        query = "SELECT clearance FROM clearances WHERE population = ? AND digest = ?"
        found = store.execute(query, (self._population, digest)).fetchone()
        return found and Clearance.model_validate_json(found[0])

    def row_sets(self, store: sqlite3.Connection) -> list[RowSet]:
        """Reads only those that are new to this process."""
        numbers = self._numbers(store)
        self._row_sets = {number: self._row_sets[number] for number in numbers if number in self._row_sets}
        query = "SELECT analysis, slots, vectors FROM released_rows WHERE number = ?"
        for number in [number for number in numbers if number not in self._row_sets]:
            analysis, slots, vectors = store.execute(query, (number,)).fetchone()
            self._row_sets[number] = self._restored(analysis, np.frombuffer(slots, "<u2"), vectors)
        return [self._row_sets[number] for number in numbers]

    def has_other_slots(self) -> bool:
        """Whether earlier sums were kept by row and today's are by patient, or the other way round."""
        is_other = (self.slots < FIRST_PATIENT_SLOT) != (self.slots[0] < FIRST_PATIENT_SLOT)
        return any(row_set.counts[is_other].any() for row_set in self._row_sets.values())

    def is_current(self, store: sqlite3.Connection) -> bool:
        return set(self._numbers(store)) == self._row_sets.keys()

    def keep(self, store: sqlite3.Connection, digest: str, clearance: Clearance) -> None:
        store.execute(
            "INSERT INTO clearances VALUES (?, ?, ?)", (self._population, digest, clearance.model_dump_json())
        )

    def release(self, store: sqlite3.Connection, row_set: RowSet) -> None:
        """In place of an earlier entry for the same rows, whose sums it includes."""
        for number, earlier in self._row_sets.items():
            if earlier.key == row_set.key:
                store.execute("DELETE FROM released_rows WHERE number = ?", (number,))
        held = row_set.counts > 0
        vectors = np.column_stack([row_set.signs, row_set.counts, row_set.span.basis])[held]
        row = (row_set.analysis, self.slots[held].astype("<u2").tobytes(), vectors.astype("<f8").tobytes())
        store.execute("INSERT INTO released_rows VALUES (NULL, ?, ?, ?, ?)", (self._population, *row))

    def _numbers(self, store: sqlite3.Connection) -> list[int]:
        query = "SELECT number FROM released_rows WHERE population = ? ORDER BY number"
        return [number for (number,) in store.execute(query, (self._population,))]

    def _restored(self, analysis: str, slots: Ints, vectors: bytes) -> RowSet:
        if (absent := np.setdiff1d(slots, self.slots)).size:
            self.slots = np.append(self.slots, absent)
            self._row_sets = {
                number: replace(
                    old,
                    signs=self.widened(old.signs),
                    counts=self.widened(old.counts),
                    span=Span(self.widened(old.span.basis)),
                )
                for number, old in self._row_sets.items()
            }
        stored, order = np.frombuffer(vectors, "<f8").reshape(slots.size, -1), np.argsort(self.slots)
        whole = np.zeros((self.slots.size, stored.shape[1]))
        whole[order[np.searchsorted(self.slots, slots, sorter=order)]] = stored
        return RowSet(whole[:, 0].copy(), whole[:, 1].copy(), Span(whole[:, 2:].copy()), analysis)

    def widened(self, by_slot: Floats) -> Floats:
        """With zeros for the slots that it lacks."""
        return np.pad(by_slot, [(0, self.slots.size - len(by_slot)), *[(0, 0)] * (by_slot.ndim - 1)])
