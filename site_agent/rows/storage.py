"""Where a dataset's rows are kept, before any guard. Only `Rows` and its guard hold one of these."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from protocol.methods.design import Design, Model
from site_agent.guards.history.old_sketches import Sketch, row_hashes, sketch_of
from site_agent.guards.history.row_slots import Codes, Hashes, hash_rows, hash_values
from site_agent.guards.raw_rows import Usable
from site_agent.rows.models.model_frame import (
    ModelFrame,
    build_frame,
    calculator,
    complete_for,
    find_column,
    match_column,
)
from site_agent.rows.models.profile import Profile
from site_agent.rows.table import Table

if TYPE_CHECKING:
    from compute.regression.in_parts import Parts, Survey

T = TypeVar("T")

InParts = Callable[["Parts", "Survey"], T | None]
"""Computes from rows that are visited a part at a time. None if it turns out to need them all at once."""

CACHED_MODELS = 4


class Storage(ABC):
    cells_in_memory = 0

    def __init__(self, names: Collection[str]) -> None:
        self.names = names
        self._allowed, self._most_values = names, 0
        # A model that loses rows has two profiles: before and after.
        self._profiles = lru_cache(2 * CACHED_MODELS)(self._profile)

    def restrict(self, allowed: Collection[str], most_values: int) -> None:
        """Models then find only the `allowed` columns, and their profiles count what the guard needs."""
        self._allowed, self._most_values = allowed, most_values

    def profile(self, model: Model, usable: Usable) -> Profile:
        return self._profiles(model, usable)

    def parts(self, design: Design, usable: Usable) -> "Parts | None":
        """None if the rows are all in memory."""
        return None

    def in_parts(self, compute: InParts[T], design: Design, usable: Usable) -> T | None:
        return None

    @abstractmethod
    def count(self) -> int: ...

    def complete_rows(self, model: Model) -> int:
        return sum(self.tables(lambda table: int(np.count_nonzero(complete_for(table, model))), model))

    def flow(self, model: Model) -> tuple[int, ...]:
        """The rows before each of the model's conditions, and after the last."""
        if not model.where:
            return (self.count(),)
        by_part = self.tables(lambda table: calculator(table).cohort(model.where).flow, model)
        return tuple(map(sum, zip(*by_part, strict=True)))

    @abstractmethod
    def tables(self, use: Callable[[Table], T], model: Model) -> list[T]:
        """`use` on each part's columns, as far as the model reads them."""

    @abstractmethod
    def each_table(self, use: Callable[[Table], T]) -> list[T]:
        """`use` on all of each part's columns."""

    @abstractmethod
    def preview(self) -> Table:
        """The allowed columns, of all rows or of some first ones."""

    @abstractmethod
    def hashes(self, columns: frozenset[str]) -> Hashes: ...

    @abstractmethod
    def patient_keys(self, column: str) -> Hashes: ...

    @abstractmethod
    def old_sketch(self, model: Model) -> Sketch: ...

    @abstractmethod
    def frame(self, model: Model, usable: Usable) -> ModelFrame:
        """All of the model's rows at once."""

    @abstractmethod
    def frames(
        self, use: Callable[[ModelFrame, Codes], T], model: Model, usable: Usable, codes: Codes
    ) -> list[T]: ...

    @abstractmethod
    def _profile(self, model: Model, usable: Usable) -> Profile: ...


class TableStorage(Storage):
    def __init__(self, table: Table) -> None:
        super().__init__(table.columns)
        self._table = table
        self.cells_in_memory = table.rows * len(table.columns)
        self._frames = lru_cache(CACHED_MODELS)(self._frame)

    def count(self) -> int:
        return self._table.rows

    def tables(self, use: Callable[[Table], T], model: Model) -> list[T]:
        return [use(self._readable(model))]

    def each_table(self, use: Callable[[Table], T]) -> list[T]:
        return [use(self._table)]

    def preview(self) -> Table:
        return Table(self._table.rows, {name: self._table.columns[name] for name in self._allowed})

    def hashes(self, columns: frozenset[str]) -> Hashes:
        return hash_rows(self._table, columns)

    def patient_keys(self, column: str) -> Hashes:
        return hash_values(find_column(self._table, column))

    def old_sketch(self, model: Model) -> Sketch:
        return sketch_of(row_hashes(self._table)[complete_for(self._readable(model), model)])

    def frame(self, model: Model, usable: Usable) -> ModelFrame:
        return self._frames(model, usable)

    def frames(
        self, use: Callable[[ModelFrame, Codes], T], model: Model, usable: Usable, codes: Codes
    ) -> list[T]:
        frame = self.frame(model, usable)
        return [use(frame, codes[frame.complete])]

    def _profile(self, model: Model, usable: Usable) -> Profile:
        return Profile.of(self.frame(model, usable), self._most_values)

    def _frame(self, model: Model, usable: Usable) -> ModelFrame:
        return build_frame(self._readable(model), model, usable.kept).without(usable.withheld)

    def _readable(self, model: Model) -> Table:
        """The allowed columns and the model's clusters, which the guard has checked apart from those."""
        clusters = [match_column(self.names, model.cluster)] if model.cluster else []
        return Table(
            self._table.rows, {name: self._table.columns[name] for name in (*self._allowed, *clusters)}
        )
