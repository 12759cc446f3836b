"""Named columns, from any source, assembled into a `Table`."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from compute.arrays import Floats, Ints
from protocol.errors import DataError
from protocol.spelling import column_key
from site_agent.rows.reading.threads import side_by_side
from site_agent.rows.reading.values import codes, dates, units
from site_agent.rows.reading.values.cells import (
    ambiguous_column,
    begins_with_word,
    mask,
    number_column,
    tell_of_nulls,
    text_column,
    tidy,
    trim,
    word_column,
)
from site_agent.rows.reading.values.numerals import Cells, Numerals, read_numerals
from site_agent.rows.reading.values.plain_numbers import PlainNumbers
from site_agent.rows.reading.values.recoding import (
    AbsentColumnsError,
    changes_for,
    entry_for,
    recode_cells,
    recode_codes,
    recode_numbers,
    renamed,
    shown_mark,
    without_marks,
)
from site_agent.rows.table import Column, DateColumn, Note, NumberColumn, Table, TextColumn, UnreadableColumn
from site_agent.settings.sources import EVERY_COLUMN, ReadOptions

Array = Cells | Floats | PlainNumbers | UnreadableColumn

_MANY_ROWS = 200_000
"""With fewer, threads cost more than they save."""


@dataclass(frozen=True)
class _Undecided:
    """Numbers such as 1,234, which wait for what the other columns show."""

    numerals: Numerals
    finish: Callable[[Floats], Column]
    refusal: Callable[[], Column]


def assemble(
    names: Sequence[str],
    arrays: Sequence[Array],
    rows: int,
    options: ReadOptions,
    *,
    locate: Callable[[int], str] = lambda row: f"row {row + 1}",
    as_text: Collection[str] = (),
    point_is_usual: bool = True,
    is_part: bool = False,
) -> Table:
    """`point_is_usual` says whether 1.234 is a decimal where nothing else in the data shows the mark.

    With `is_part`, there are other rows, so a label must not depend on what these happen to hold.
    """
    if options.names and list(names) != options.names:
        raise DataError("`names` is for a text file or a sheet with no header. Use `rename` here.")
    verbatim = {tidy(name).casefold() for name in as_text}
    names = final_names(names, options)
    positions = defaultdict(list)
    for position, name in enumerate(names, 1):
        positions[name.casefold()].append(str(position))
    readers = {name: _ColumnReader(name, options, locate, is_part) for name in names}
    # A column without a name, such as the row numbers that R and pandas write, cannot be asked for.
    named = {name: array for name, array in zip(names, arrays, strict=True) if name}

    def read(name: str) -> Column | _Undecided:
        if len(twins := positions[name.casefold()]) > 1:
            return UnreadableColumn(
                f"columns {' and '.join(twins)} of the header are each named {name!r}, ignoring case. "
                "Give each its own name."
            )
        return (readers[name].verbatim if name.casefold() in verbatim else readers[name].read)(named[name])

    drafts = dict(zip(named, (side_by_side if rows >= _MANY_ROWS else map)(read, named), strict=True))
    shown = {reader.mark for reader in readers.values() if reader.mark}
    if point_is_usual and shown != {","}:
        shown = {"."}
    columns = {name: _decide(draft, shown) for name, draft in drafts.items()}
    return Table(rows, columns, tuple(note for reader in readers.values() for note in reader.notes))


def without_options(names: Sequence[str], options: ReadOptions, as_text: Collection[str]) -> set[int]:
    """The positions of the named columns whose reading no option changes. Only they may be `PlainNumbers`."""
    try:
        names = final_names(names, options)
    except AbsentColumnsError:
        # `assemble` reports it, after any fault in the rows.
        return set()
    verbatim = {tidy(name).casefold() for name in as_text}
    named = {column_key(name) for name in (*options.text, *options.dates, *options.convert)}
    return {
        position
        for position, name in enumerate(names)
        if name and name.casefold() not in verbatim and column_key(name) not in named
        if options.decimal != "," and not changes_for(name, options)
    }


def final_names(names: Sequence[str], options: ReadOptions) -> list[str]:
    return [tidy(name) for name in renamed(list(map(tidy, names)), options)]


def unsupported(name: str, kind: object) -> UnreadableColumn:
    return UnreadableColumn(
        f"column {name!r} holds {kind}, which is not numbers, text or dates. Convert it; for a duration, "
        "give a number of days."
    )


def _decide(draft: Column | _Undecided, shown: set[str]) -> Column:
    """Other columns can confirm a decimal mark, but never thousands: a mistake is a factor of 1000."""
    if not isinstance(draft, _Undecided):
        return draft
    return draft.finish(draft.numerals.values) if shown == {draft.numerals.mark} else draft.refusal()


@dataclass
class _ColumnReader:
    name: str
    options: ReadOptions
    locate: Callable[[int], str]
    is_part: bool
    notes: list[Note] = field(default_factory=list)
    mark: str = ""
    """The decimal mark, once the column has shown one."""

    def __post_init__(self) -> None:
        self.changes = changes_for(self.name, self.options)
        self.conversions = entry_for(self.name, self.options.convert) or []

    def place(self, row: int) -> str:
        return f"{self.locate(row)}, column {self.name!r}"

    def tell(self, text: str) -> None:
        self.notes.append(Note(f"In the column {self.name!r}, {text}", self.name))

    def verbatim(self, array: Array) -> Column:
        cells = _numbers_or_strings(array, self.name, verbatim=True)
        if isinstance(cells, UnreadableColumn):
            return cells
        return text_column(mask(trim(self._recoded(trim(cells))), frozenset({""})))

    def read(self, array: Array) -> Column | _Undecided:
        if isinstance(array, PlainNumbers):
            tell_of_nulls(array.gaps, self.tell)
            self.mark = array.mark
            return self._numbers(array.values)
        is_text = column_key(self.name) in map(column_key, self.options.text)
        order = entry_for(self.name, self.options.dates)
        if not is_text and (stored := dates.stored_dates(array)):
            return self._dates(stored)
        plain = _numbers_or_strings(array, self.name, verbatim=is_text or bool(order))
        if isinstance(plain, UnreadableColumn):
            return plain
        if is_text:
            return self._codes(trim(plain))
        if order:
            cells = mask(trim(self._recoded(trim(plain))), tell=self.tell)
            return self._dates(dates.date_column(cells, order, self.place))
        if isinstance(plain, np.ndarray) and self.changes:
            plain = recode_numbers(plain, self.changes)
            return self._numbers(plain) if isinstance(plain, np.ndarray) else self._cells(trim(plain), ".")
        return self._numbers(plain) if isinstance(plain, np.ndarray) else self._written(trim(plain))

    def _written(self, written: Cells) -> Column | _Undecided:
        column = self._changed_cells(written) if self.changes else self._cells(written, self.options.decimal)
        if self.conversions or not isinstance(column, NumberColumn | TextColumn):
            return column
        if (padded := codes.zero_led(written)) is None:
            return column
        if not (twins := codes.twins(written, padded)):
            if isinstance(column, NumberColumn):
                self.tell(
                    f"values such as {padded[0].as_py()!r} are read as numbers. If they are codes whose "
                    "zeros matter, list the column in `text`, at every site."
                )
            return column
        advice = "If they are codes, list the column in `text`, at every site; if numbers, spell them alike."
        if self.is_part:
            refusal = UnreadableColumn(f"{self.place(0)} holds both {twins}. {advice}")
            return replace(column, as_codes=refusal) if isinstance(column, NumberColumn) else refusal
        self.tell(f"{twins} count as different categories. {advice}")
        if isinstance(column, NumberColumn):
            return replace(column, as_codes=self._codes(pc.if_else(np.isnan(column.values), None, written)))
        return replace(self._codes(written), stray=column.stray)

    def _changed_cells(self, written: Cells) -> Column | _Undecided:
        mark, is_proved = self._mark_of(written)
        decimal = mark if is_proved else None
        column = self._cells(trim(recode_cells(written, without_marks(self.changes), mark)), decimal)
        if isinstance(column, TextColumn) and without_marks(self.changes) != self.changes:
            # Labels are spelt as the operator gave them.
            self.notes.clear()
            return self._cells(trim(recode_cells(written, self.changes, mark)), decimal)
        return column

    def _mark_of(self, written: Cells) -> tuple[str, bool]:
        return (self.options.decimal, True) if self.options.decimal else shown_mark(written, self.changes)

    def _cells(self, cells: Cells, decimal: str | None) -> Column | _Undecided:
        cells, which = mask(cells, tell=self.tell), None
        if self.conversions:
            found = units.without_units(cells, self.conversions, self.place)
            if isinstance(found, UnreadableColumn):
                return found
            cells, which = found
        if begins_with_word(cells):
            return self._words(cells)
        numerals = read_numerals(cells, decimal)
        if numerals is None:
            return self._dates_or_words(cells)
        if not numerals.certain:
            return _Undecided(
                numerals,
                lambda values: self._numbers(values, which),
                lambda: ambiguous_column(cells, self.place),
            )
        self.mark = numerals.mark
        return self._numbers(numerals.values, which)

    def _numbers(self, values: Floats, which: Ints | None = None) -> Column:
        if self.conversions:
            if which is None and (which := units.for_bare_numbers(self.conversions, len(values))) is None:
                return UnreadableColumn(f"column {self.name!r} has no units in its cells to `convert` by.")
            values = units.converted(values, self.conversions, which)
            self.tell(f"the values are converted: {units.describe(self.conversions)}.")
        return number_column(values, self.place)

    def _dates_or_words(self, cells: Cells) -> Column:
        if found := dates.iso_dates(cells):
            return self._dates(found)
        if dates.are_dates(cells):
            return self._dates(dates.date_column(cells, self.options.dates.get(EVERY_COLUMN), self.place))
        return self._words(cells)

    def _words(self, cells: Cells) -> Column:
        column = word_column(cells, self.place, self.options.decimal)
        if not isinstance(column, TextColumn):
            return column
        if dates.have_month_names(column.labels):
            # Only when asked: as text they are among the values by which the guards know a row.
            if order := self.options.dates.get(EVERY_COLUMN):
                return self._dates(dates.date_column(cells, order, self.place))
            self.tell("dates with a month's name are read as text. Set `dates` to read them as dates.")
        return units.marked_if_measured(column, self.name, self.place, self.tell)

    def _codes(self, written: Cells) -> TextColumn:
        return codes.code_column(mask(trim(recode_codes(written, self.changes))))

    def _dates(self, column: DateColumn | UnreadableColumn) -> Column:
        if isinstance(column, UnreadableColumn):
            return column
        if self.conversions:
            return UnreadableColumn(f"column {self.name!r} holds dates, but `convert` is for numbers.")
        self.tell("the values are dates, which a job can subtract or compare.")
        return dates.without_missing(column, self.changes)

    def _recoded(self, cells: Cells) -> Cells:
        return recode_cells(cells, self.changes, self._mark_of(cells)[0]) if self.changes else cells


def _numbers_or_strings(array: Cells, name: str, verbatim: bool) -> Cells | Floats | UnreadableColumn:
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
    written = types.is_string_view(kind) or types.is_binary(kind) or (verbatim and types.is_date(kind))
    if not (numeric or written or types.is_decimal(kind)):
        return unsupported(name, kind)
    if numeric and not verbatim:
        return np.asarray(array.cast(pa.float64(), safe=False), dtype=np.float64)
    if types.is_floating(kind):
        # Arrow would write a long code with an exponent.
        with suppress(pa.ArrowInvalid):
            array = array.cast(pa.int64())
    try:
        strings = array.cast(pa.large_string())
    except pa.ArrowException:
        return unsupported(name, kind)
    if types.is_decimal(kind) and not verbatim:
        # The direct cast from a decimal is not correctly rounded.
        return np.asarray(strings.cast(pa.float64()), dtype=np.float64)
    return mask(strings, frozenset({"nan"})) if numeric else strings
