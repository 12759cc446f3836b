"""Delimited text: CSV and its relatives."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from compute.arrays import Ints
from protocol.errors import DataError
from site_agent.rows.reading.cells import BLANKS, trim
from site_agent.rows.reading.columns import assemble
from site_agent.rows.reading.layout import Layout, find_layout
from site_agent.rows.reading.numerals import Cells, all_match
from site_agent.rows.table import NumberColumn, Table, TextColumn
from site_agent.settings.sources import ReadOptions

# No row may be longer than a block.
_BLOCK_BYTES = 1 << 24
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe|gesamt|totale|totaal", re.IGNORECASE)


def table_from_text(text: str, options: ReadOptions, as_text: Collection[str]) -> Table:
    layout = find_layout(text, options.delimiter, options.names)
    text = _checked_quotes(_from_line(text, layout.header_line), layout)
    arrays, lines = _parse(_from_line(text, layout.body_line - layout.header_line + 1), layout)
    table = assemble(
        layout.names,
        arrays[: len(layout.names)],
        len(lines),
        options,
        locate=lambda row: f"line {lines[row]}",
        as_text=as_text,
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        point_is_usual=layout.delimiter != ";",
    )
    if _ends_in_totals(table):
        raise DataError(f"line {lines[-1]} holds the totals of the rows above it. Delete that line.")
    return table


def _from_line(text: str, line: int) -> str:
    parts = text.split("\n", line - 1)
    return parts[-1] if len(parts) == line else ""


def _checked_quotes(text: str, layout: Layout) -> str:
    """Refuse unclosed quotes and drop the spaces around quoted cells.

    pyarrow lets an unclosed quote swallow the rows below it, and takes a quote after a space for text.
    """
    if '"' not in text:
        return text
    end = rf"\x{ord(layout.delimiter):02x}\n"
    pad = "[" + " \t\xa0".replace(layout.delimiter, "") + "]"
    cell = f'(?:"(?:[^"]|"")*"|{pad}*(?:[^"{pad[1:-1]}{end}][^{end}]*)?)'
    # RE2 passes a sound file many times faster than `re` can walk through it.
    if all_match(pa.array([text], pa.large_string()), f"{cell}(?:[{end}]{cell})*"):
        return text

    def unpad(match: re.Match[str]) -> str:
        if match[1] is None:
            line = layout.header_line + text.count("\n", 0, match.start())
            raise DataError(
                f"line {line}: the quote that opens {text[match.start() : match.end() + 20]!r} is not closed "
                'at the end of its cell. Close it, and write a quote inside a quoted cell as "".'
            )
        return match[1]

    return re.sub(rf'(?<![^{end}]){pad}*+(?:("(?:[^"]++|"")*+"){pad}*+(?![^{end}])|")', unpad, text)


def _parse(body: str, layout: Layout) -> tuple[list[Cells], Ints]:
    """The columns as strings, without blank rows, and the line on which each row begins."""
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
        raise _ragged(
            layout.body_line + body.count("\n", 0, above), ragged[0].actual_columns, layout
        ) from None

    records = len(arrays[0]) + len(blank)
    lines = np.delete(np.arange(records, dtype=np.int64), blank) + layout.body_line
    if '"' in body and body.count("\n", 0, -1) >= records:
        breaks = np.sum([np.asarray(pc.count_substring(array, "\n")) for array in arrays], axis=0)
        lines += np.cumsum(breaks) - breaks
    for array in arrays[len(layout.names) :]:
        if (row := pc.index(pc.not_equal(trim(array), ""), True).as_py()) >= 0:
            raise _ragged(lines[row], layout.width, layout)

    filled = np.zeros(len(lines), dtype=np.bool_)
    for array in arrays:
        filled |= np.asarray(pc.not_equal(trim(array), ""), dtype=np.bool_)
        if filled.all():
            return arrays, lines
    return [array.filter(filled) for array in arrays], lines[filled]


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


def _ends_in_totals(table: Table) -> bool:
    """The word alone is not enough, since "total" is also a kind of operation: a column must add up too."""
    columns = table.columns.values()
    labelled = table.rows > 2 and any(
        isinstance(column, TextColumn)
        and column.codes[-1] >= 0
        and column.codes[-1] not in column.codes[:-1]
        and _TOTAL.fullmatch(column.labels[column.codes[-1]])
        for column in columns
    )
    return labelled and any(
        isinstance(column, NumberColumn)
        and column.values[-1] != 0
        and np.isclose(np.nansum(column.values[:-1]), column.values[-1], rtol=1e-3, atol=0)
        for column in columns
    )
