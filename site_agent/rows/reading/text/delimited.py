"""Delimited text: CSV and its relatives."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from compute.arrays import Ints
from protocol.errors import DataError
from site_agent.rows.reading.columns import Array, assemble, final_names, without_options
from site_agent.rows.reading.summary_rows import refuse_summary_rows
from site_agent.rows.reading.text.footers import check_count, with_footers
from site_agent.rows.reading.text.layout import Layout, find_layout, settles_layout, space_delimited
from site_agent.rows.reading.text.pieces import IndivisibleError
from site_agent.rows.reading.threads import side_by_side
from site_agent.rows.reading.values.cells import BLANKS, trim
from site_agent.rows.reading.values.numerals import Cells, all_match
from site_agent.rows.reading.values.plain_numbers import PlainNumbers
from site_agent.rows.reading.values.short_decimals import Decimals, none_read, short_decimals
from site_agent.rows.reading.values.spans import Spans, spans_of, split_evenly
from site_agent.rows.table import Note, Table
from site_agent.settings.sources import ReadOptions

# No row may be longer than a block.
_BLOCK_BYTES = 1 << 24
_LEAST_LINES = 200
"""A table with fewer to a piece is so wide that it is read faster whole."""

_Text = tuple[str, list[str] | None]
"""A piece's lines, and the footer if it is the last."""
_Run = tuple[int, Spans, Decimals]
"""A column's position, some of its cells, and those of them that were quick to read."""


@dataclass(frozen=True)
class _Piece:
    """Some rows, as each column's runs of cells, and the line on which each row begins."""

    columns: list[list[Spans]]
    lines: Ints
    next_line: int
    footer: list[str]
    grid: Spans | None = None
    """All the cells, if the rows are even."""

    def strings(self, column: int) -> list[Cells]:
        return [spans.strings() for spans in self.columns[column]]

    def decimals(self, columns: Collection[int]) -> list[_Run]:
        if self.grid:
            return [(j, self.columns[j][0], read) for j, read in short_decimals(self.grid, columns)]
        return [(j, spans, none_read(len(spans.ends))) for j in columns for spans in self.columns[j]]


@dataclass(frozen=True)
class _Body:
    layout: Layout
    arrays: list[Array]
    lines: Ints
    footer: list[str]


def table_from_text(text: str, options: ReadOptions, as_text: Collection[str]) -> Table:
    return table_from_pieces(lambda: iter([text]), 1, options, as_text)


def table_from_pieces(
    texts: Callable[[], Iterator[str]], count: float, options: ReadOptions, as_text: Collection[str]
) -> Table:
    """`texts` gives the text from its start, in about `count` pieces of whole lines.

    Several pieces give the table that the whole text would, or some error. Only the whole text's error
    names the right fault.
    """
    worded: set[int] = set()
    body = None
    while body is None:
        body = _gather(with_footers(texts()), count, worded, options, as_text)
    layout, arrays, lines, footer = body.layout, body.arrays, body.lines, body.footer
    check_count(footer, len(lines))

    def locate(row: int) -> str:
        return f"line {lines[row]}"

    table = assemble(
        layout.names,
        arrays,
        len(lines),
        options,
        locate=locate,
        as_text=as_text,
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        point_is_usual=layout.delimiter != ";",
    )
    notes = [*layout.notes, *_unnamed(layout, arrays, options)]
    notes += [f"The footer {' '.join(footer)!r} is passed over."] * bool(footer)
    return refuse_summary_rows(table, locate).noting(*map(Note, notes))


def _gather(
    texts: Iterator[_Text], count: float, worded: set[int], options: ReadOptions, as_text: Collection[str]
) -> _Body | None:
    """Each column as plain numbers, or else as strings. Those that need their strings join `worded`.

    None if a column did so after some of its strings were let go. The text must then be read again.
    """
    layout, piece = _first_piece(*next(texts), options)
    room = int(1.05 * count * len(piece.lines))
    numbers = {
        j: PlainNumbers(np.empty(room)) for j in without_options(layout.names, options, as_text) - worded
    }
    worded |= _extend(numbers, piece.decimals(numbers))
    strings = {j: piece.strings(j) for j in range(len(layout.names)) if j not in numbers}
    plain, from_zero = list(numbers), replace(layout, body_line=0)

    def read(text: _Text) -> tuple[_Piece, list[_Run], list[list[Cells]]]:
        own = _piece(text[0], from_zero, text[1] or [], is_checked=False)
        return own, own.decimals(plain), [own.strings(j) for j in strings]

    lines, next_line = [piece.lines], piece.next_line
    for piece, runs, words in side_by_side(read, texts):
        worded |= _extend(numbers, runs)
        lines.append(next_line + piece.lines)
        next_line += piece.next_line
        for chunks, more in zip(strings.values(), words, strict=True):
            chunks += more
    if len(numbers) < len(plain):
        return None
    arrays = [numbers.get(j) or pa.chunked_array(strings[j], pa.string()) for j in range(len(layout.names))]
    return _Body(layout, arrays, np.concatenate(lines), piece.footer)


def _extend(numbers: dict[int, PlainNumbers], runs: list[_Run]) -> set[int]:
    """Add a piece's rows. The columns that are plain no longer are taken out, and returned."""
    failed: set[int] = set()
    for j, spans, read in runs:
        if j in numbers and not numbers[j].extend(spans, read):
            failed.add(j)
            del numbers[j]
    return failed


def _first_piece(text: str, footer: list[str] | None, options: ReadOptions) -> tuple[Layout, _Piece]:
    layout, body = _layout_and_body(text, options, is_whole=footer is not None)
    return layout, _piece(body, layout, footer or [], is_checked=True)


def _piece(body: str, layout: Layout, footer: list[str], is_checked: bool) -> _Piece:
    """`is_checked` says whether the quotes have been checked. Those of even rows need no check."""
    may_be_even = layout.width == len(layout.names) and len(body) < _BLOCK_BYTES // 4
    if may_be_even and (grid := split_evenly(body, layout.delimiter, layout.width)):
        columns, end = [[grid.column(j)] for j in range(layout.width)], layout.body_line + len(grid.ends)
        return _Piece(columns, np.arange(layout.body_line, end), end, footer, grid)
    arrays, lines, end = _parse(body if is_checked else _checked_quotes(body, layout), layout)
    return _Piece([list(spans_of(array)) for array in arrays], lines, end, footer)


def _layout_and_body(text: str, options: ReadOptions, is_whole: bool) -> tuple[Layout, str]:
    spaced = space_delimited(text, options.delimiter)
    if not is_whole and (
        spaced
        or text.count("\n") < _LEAST_LINES
        or not settles_layout(text, options.delimiter, options.header)
    ):
        raise IndivisibleError
    text, delimiter = (spaced, " ") if spaced else (text, options.delimiter)
    layout = find_layout(text, delimiter, options.names, options.header)
    text = _checked_quotes(_from_line(text, layout.header_line), layout)
    body = _from_line(text, layout.body_line - layout.header_line + 1)
    # A body that begins inside the header's quotes hides where its own quoted cells end.
    if not is_whole and (layout.delimiter == '"' or not _is_well_quoted(text.removesuffix(body), layout)):
        raise IndivisibleError
    return layout, body


def _unnamed(layout: Layout, arrays: list[Array], options: ReadOptions) -> Iterator[str]:
    if layout.row_names:
        yield "The header is one name short, so the first column is passed over as R's row names."
        return
    for position, (name, array) in enumerate(zip(final_names(layout.names, options), arrays, strict=True), 1):
        if not name and pc.any(pc.not_equal(trim(array), "")).as_py():
            yield f"Column {position} has no name, and is passed over."


def _from_line(text: str, line: int) -> str:
    parts = text.split("\n", line - 1)
    return parts[-1] if len(parts) == line else ""


def _checked_quotes(text: str, layout: Layout) -> str:
    """Refuse unclosed quotes and drop the spaces around quoted cells.

    pyarrow lets an unclosed quote swallow the rows below it, and takes a quote after a space for text.
    """
    if _is_well_quoted(text, layout):
        return text
    end, pad = _end_and_pad(layout)

    def unpad(match: re.Match[str]) -> str:
        if match[1] is None:
            line = layout.header_line + text.count("\n", 0, match.start())
            raise DataError(
                f"line {line}: the quote that opens {text[match.start() : match.end() + 20]!r} is not closed "
                'at the end of its cell. Close it, and write a quote inside a quoted cell as "".'
            )
        return match[1]

    return re.sub(rf'(?<![^{end}]){pad}*+(?:("(?:[^"]++|"")*+"){pad}*+(?![^{end}])|")', unpad, text)


def _is_well_quoted(text: str, layout: Layout) -> bool:
    end, pad = _end_and_pad(layout)
    cell = f'(?:"(?:[^"]|"")*"|{pad}*(?:[^"{pad[1:-1]}{end}][^{end}]*)?)'
    # RE2 passes a sound file many times faster than `re` can walk through it.
    return '"' not in text or all_match(pa.array([text], pa.large_string()), f"{cell}(?:[{end}]{cell})*")


def _end_and_pad(layout: Layout) -> tuple[str, str]:
    """For patterns: the characters that end a cell, and the class of those that may pad one."""
    return rf"\x{ord(layout.delimiter):02x}\n", "[" + " \t\xa0".replace(layout.delimiter, "") + "]"


def _parse(body: str, layout: Layout) -> tuple[list[Cells], Ints, int]:
    """The columns as strings, without blank rows, the line on which each row begins, and the next line."""
    blank: list[int] = []
    ragged: list[Any] = []

    def on_misfit(row: Any) -> str:
        if row.text.strip(BLANKS + layout.delimiter):
            ragged.append(row)
            return "error"
        blank.append(row.number - 1)
        return "skip"

    keys = [str(position) for position in range(layout.width)]
    try:
        arrays = pyarrow.csv.read_csv(
            pa.BufferReader((body or "\n").encode()),
            # With threads, pyarrow does not number the rows that misfit.
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_misfit,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), check_utf8=False),
        ).columns
    except pa.ArrowInvalid as error:
        if not ragged:
            raise DataError(f"the text is not a table ({error}). Export it again as CSV.") from None
        above = f"\n{body}\n".find(f"\n{ragged[0].text}\n")
        line = layout.body_line + body.count("\n", 0, above)
        if ragged[0].actual_columns == 1 and body.count(layout.delimiter, above) < layout.width - 1 and above:
            raise DataError(
                f"line {line}, {ragged[0].text[:60]!r}, has 1 cell and ends the table. If it is a footer, "
                "delete it and what follows. If the file was cut short, export it again."
            ) from None
        raise _ragged(line, ragged[0].actual_columns, layout) from None

    records = len(arrays[0]) + len(blank)
    lines = np.delete(np.arange(records, dtype=np.int64), blank) + layout.body_line
    next_line = layout.body_line + records
    if '"' in body and body.count("\n", 0, -1) >= records:
        breaks = np.sum([np.asarray(pc.count_substring(array, "\n")) for array in arrays], axis=0)
        lines += np.cumsum(breaks) - breaks
        next_line += int(breaks.sum())
    for array in arrays[len(layout.names) :]:
        if (row := pc.index(pc.not_equal(trim(array), ""), True).as_py()) >= 0:
            raise _ragged(lines[row], layout.width, layout)

    filled = np.zeros(len(lines), dtype=np.bool_)
    for array in arrays:
        filled |= np.asarray(pc.not_equal(trim(array), ""), dtype=np.bool_)
        if filled.all():
            return arrays, lines, next_line
    return [array.filter(filled) for array in arrays], lines[filled], next_line


def _ragged(line: int, cells: int, layout: Layout) -> DataError:
    usual = f" and other rows have {layout.width}" if layout.width not in (cells, len(layout.names)) else ""
    header = (
        "`names`" if layout.header_line == layout.body_line else f"the header on line {layout.header_line}"
    )
    return DataError(
        f"line {line} has {cells} cell{'s' * (cells != 1)}, but {header} has "
        f"{len(layout.names)}{usual}. Give every row one cell for each column and quote values that hold "
        f"{layout.delimiter!r}, or set `delimiter` if the file uses another."
    )
