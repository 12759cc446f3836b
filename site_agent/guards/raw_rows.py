"""The guards' own way to the rows, which no handler has."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol, TypeVar

from compute.arrays import Bools
from protocol.methods.design import Model
from site_agent.guards.history.old_sketches import Sketch
from site_agent.guards.history.row_slots import Codes, Hashes
from site_agent.rows.models.model_frame import ModelFrame
from site_agent.rows.models.profile import Profile
from site_agent.rows.table import Table

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Usable:
    """What a model may use of the rows."""

    withheld: tuple[str, ...] = ()
    """By name, the factors that count as zero."""
    kept: Bools | None = None
    """For every row, complete or not. None keeps all."""


EVERYTHING = Usable()


class RawRows(Protocol):
    @property
    def names(self) -> Collection[str]:
        """Of all columns, allowed or not."""

    def count(self) -> int: ...

    def complete_rows(self, model: Model) -> int: ...

    def flow(self, model: Model) -> tuple[int, ...]: ...

    def tables(self, use: Callable[[Table], T], model: Model) -> list[T]: ...

    def hashes(self, columns: frozenset[str]) -> Hashes: ...

    def patient_keys(self, column: str) -> Hashes:
        """For every row, a hash of its value in any column, allowed or not."""

    def old_sketch(self, model: Model) -> Sketch: ...

    def profile(self, model: Model, usable: Usable) -> Profile: ...

    def frames(
        self, use: Callable[[ModelFrame, Codes], T], model: Model, usable: Usable, codes: Codes
    ) -> list[T]:
        """`use` on each part's rows, with those rows' own `codes`. It may run in another process."""
