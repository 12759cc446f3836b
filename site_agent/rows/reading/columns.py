"""Named columns, from any source, assembled into a `Table`."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from compute.arrays import Floats
from protocol.errors import DataError
from site_agent.rows.reading.cells import (
    Place,
    ambiguous_column,
    mask,
    number_column,
    text_column,
    tidy,
    trim,
    word_column,
)
from site_agent.rows.reading.numerals import Cells, Numerals, read_numerals
from site_agent.rows.reading.recoding import Changes, changes_for, recode_cells, recode_numbers, renamed
from site_agent.rows.table import Column, Table, UnreadableColumn
from site_agent.settings.sources import ReadOptions

Array = Cells | Floats | UnreadableColumn


@dataclass(frozen=True)
class _Undecided:
    """Numbers such as 1,234, which wait for what the other columns show."""

    numerals: Numerals
    cells: Cells
    place: Place


def assemble(
    names: Sequence[str],
    arrays: Sequence[Array],
    rows: int,
    options: ReadOptions,
    *,
    locate: Callable[[int], str] = lambda row: f"row {row + 1}",
    as_text: Collection[str] = (),
    point_is_usual: bool = True,
) -> Table:
    """`point_is_usual` says whether 1.234 is a decimal where nothing else in the data shows the mark."""
    if options.names and list(names) != options.names:
        raise DataError("`names` is for a text file or a sheet with no header. Use `rename` here.")
    verbatim = {tidy(name).casefold() for name in as_text}
    names, decimal = [tidy(name) for name in renamed(list(map(tidy, names)), options)], options.decimal
    positions = defaultdict(list)
    for position, name in enumerate(names, 1):
        positions[name.casefold()].append(str(position))

    shown: set[str] = set()

    def read(name: str, array: Array) -> Column | _Undecided:
        def place(row: int) -> str:
            return f"{locate(row)}, column {name!r}"

        if len(twins := positions[name.casefold()]) > 1:
            return UnreadableColumn(
                f"columns {' and '.join(twins)} of the header are each named {name!r}, ignoring case. "
                "Give each its own name."
            )
        plain = _recoded(
            _numbers_or_strings(array, name, name.casefold() in verbatim), changes_for(name, options), decimal
        )
        if isinstance(plain, UnreadableColumn):
            return plain
        if isinstance(plain, np.ndarray):
            return number_column(plain, place)
        if name.casefold() in verbatim:
            return text_column(mask(trim(plain), frozenset({""})))
        cells = mask(trim(plain))
        numerals = read_numerals(cells, decimal)
        if numerals is None:
            return word_column(cells, place, decimal)
        if not numerals.certain:
            return _Undecided(numerals, cells, place)
        shown.update(numerals.mark)
        return number_column(numerals.values, place)

    # A column without a name, such as the row numbers that R and pandas write, cannot be asked for.
    drafts = {name: read(name, array) for name, array in zip(names, arrays, strict=True) if name}
    if point_is_usual and shown != {","}:
        shown = {"."}
    return Table(rows, {name: _decide(draft, shown) for name, draft in drafts.items()})


def unsupported(name: str, kind: object) -> UnreadableColumn:
    return UnreadableColumn(
        f"column {name!r} holds {kind}, which is neither numbers nor text. Convert it; for a date, give a "
        "number such as days since entry."
    )


def _decide(draft: Column | _Undecided, shown: set[str]) -> Column:
    """Other columns can confirm a decimal mark, but never thousands: a mistake is a factor of 1000."""
    if not isinstance(draft, _Undecided):
        return draft
    if shown == {draft.numerals.mark}:
        return number_column(draft.numerals.values, draft.place)
    return ambiguous_column(draft.cells, draft.place)


def _recoded(array: Array, changes: Changes, decimal: str | None) -> Array:
    if not changes or isinstance(array, UnreadableColumn):
        return array
    if isinstance(array, np.ndarray):
        return recode_numbers(array, changes)
    return recode_cells(trim(array), changes, decimal)


def _numbers_or_strings(array: Array, name: str, verbatim: bool) -> Array:
    if isinstance(array, np.ndarray) and verbatim:
        array = pa.array(array, from_pandas=True)
    if isinstance(array, np.ndarray | UnreadableColumn):
        return array
    types = pa.types
    if array.null_count == len(array):
        return pa.nulls(len(array), pa.string())
    if types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    kind = array.type
    if types.is_string(kind) or types.is_large_string(kind):
        return array
    numeric = types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind)
    if not (numeric or types.is_decimal(kind) or types.is_string_view(kind) or types.is_binary(kind)):
        return unsupported(name, kind)
    if numeric and not verbatim:
        return np.asarray(array.cast(pa.float64(), safe=False), dtype=np.float64)
    try:
        strings = array.cast(pa.large_string())
    except pa.ArrowException:
        return unsupported(name, kind)
    if types.is_decimal(kind) and not verbatim:
        # The direct cast from a decimal is not correctly rounded.
        return np.asarray(strings.cast(pa.float64()), dtype=np.float64)
    return mask(strings, frozenset({"nan"})) if numeric else strings
