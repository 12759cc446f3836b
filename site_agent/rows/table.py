"""A site's rows in memory, in one normal form whatever they were read from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

from compute.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class NumberColumn:
    """Finite numbers; NaN is missing. A column with no value at all is one of these."""

    values: Floats


@dataclass(frozen=True)
class TextColumn:
    """Row i holds `labels[codes[i]]`; the code -1 is missing. Labels are distinct and trimmed.

    `stray` is set when the column looks like numbers but for a few entries. It says where they are, for the
    site's own log, and keeps the column from being taken for categories unless the analyst asks for that.
    """

    codes: Ints
    labels: tuple[str, ...]
    stray: str | None = None


@dataclass(frozen=True)
class UnreadableColumn:
    """A column that has no single safe reading. It is an error only for an analysis that uses it."""

    reason: str


Column = NumberColumn | TextColumn | UnreadableColumn


@dataclass(frozen=True, eq=False)
class Table:
    rows: int
    columns: Mapping[str, Column]


C = TypeVar("C", bound=Column)


def take_rows(column: C, rows: Ints | Bools) -> C:
    """The column on some of its rows. Labels that those rows do not have are forgotten."""
    if isinstance(column, NumberColumn):
        return cast(C, NumberColumn(column.values[rows]))
    if isinstance(column, UnreadableColumn):
        return column
    codes = column.codes[rows]
    present = np.bincount(codes + 1, minlength=len(column.labels) + 1)[1:] > 0
    labels = tuple(column.labels[code] for code in np.flatnonzero(present))
    return cast(C, TextColumn(np.append(np.cumsum(present) - 1, -1)[codes], labels, column.stray))
