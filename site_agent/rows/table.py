"""A site's rows in memory, in one normal form whatever they were read from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np

from compute.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class NumberColumn:
    """Finite numbers; NaN is missing. A column with no value at all is one of these."""

    values: Floats
    as_codes: "TextColumn | UnreadableColumn | None" = None
    """The reading as categories, where cells such as 0389 and 389 differ though their numbers do not."""


@dataclass(frozen=True)
class TextColumn:
    """Row i holds `labels[codes[i]]`; the code -1 is missing. Labels are distinct and trimmed.

    `stray` is set when the column looks like numbers but for a few entries. It says where they are, for the
    site's own log, and keeps the column from being taken for categories unless the analyst asks for that.
    """

    codes: Ints
    labels: tuple[str, ...]
    stray: str | None = None
    exact: bool = False
    """Whether the labels are codes, spelt by `code_label`."""


@dataclass(frozen=True)
class DateColumn:
    """Days since 1 January 1970, with any time of day as a fraction; NaN is missing."""

    days: Floats


@dataclass(frozen=True)
class UnreadableColumn:
    """A column that has no single safe reading. It is an error only for an analysis that uses it."""

    reason: str


Column = NumberColumn | TextColumn | DateColumn | UnreadableColumn


@dataclass(frozen=True)
class Note:
    """What a reader dropped or reinterpreted. It may quote values, so it stays at the site."""

    text: str
    column: str | None = None
    """The one column that it concerns."""


@dataclass(frozen=True, eq=False)
class Table:
    rows: int
    columns: Mapping[str, Column]
    notes: tuple[Note, ...] = ()

    def noting(self, *notes: Note) -> "Table":
        return replace(self, notes=(*notes, *self.notes))


C = TypeVar("C", bound=Column)


def take_rows(column: C, rows: Ints | Bools) -> C:
    """The column on some of its rows. Labels that those rows do not have are forgotten."""
    if isinstance(column, NumberColumn):
        return cast(
            C, NumberColumn(column.values[rows], column.as_codes and take_rows(column.as_codes, rows))
        )
    if isinstance(column, DateColumn):
        return cast(C, DateColumn(column.days[rows]))
    if isinstance(column, UnreadableColumn):
        return column
    codes = column.codes[rows]
    present = np.bincount(codes + 1, minlength=len(column.labels) + 1)[1:] > 0
    labels = tuple(column.labels[code] for code in np.flatnonzero(present))
    return cast(C, replace(column, codes=np.append(np.cumsum(present) - 1, -1)[codes], labels=labels))


def with_dates_as_numbers(table: Table) -> Table:
    dates = {name: own for name, own in table.columns.items() if isinstance(own, DateColumn)}
    return replace(
        table, columns={**table.columns, **{name: NumberColumn(d.days) for name, d in dates.items()}}
    )
