"""Where the table is in a text: its delimiter and its header, judged from the first rows."""

import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from protocol.errors import DataError
from site_agent.rows.reading.cells import BLANKS, MISSING
from site_agent.rows.reading.numerals import NUMBER

# In order of preference. The comma is last because it also occurs in names and in numbers.
_DELIMITERS = "\t;|,"
_HEAD_ROWS = 100
_SEP_LINE = re.compile(r'"?sep=([\t -~])"?[ ,;\t]*\n', re.IGNORECASE)
_NUMBER = re.compile(NUMBER)


@dataclass(frozen=True)
class Layout:
    """`width` is the number of cells in a row. `names` can be shorter where rows end in a delimiter."""

    delimiter: str
    names: list[str]
    width: int
    header_line: int
    body_line: int


@dataclass(frozen=True)
class _Row:
    line: int
    next_line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def extent(self) -> int:
        """The number of cells up to the last filled one."""
        return max(position for position, cell in enumerate(self.cells, 1) if cell)


def find_layout(text: str, delimiter: str | None, names: list[str] | None = None) -> Layout:
    """With `names`, the text has no header."""
    declared = _SEP_LINE.match(text)
    candidates = delimiter or (declared[1] if declared else _DELIMITERS)
    heads = {mark: _head(text, mark, after_line=1 if declared else 0) for mark in candidates}
    if not all(heads.values()):
        raise DataError("the file is empty. Export the data again.")
    delimiter = max(heads, key=lambda mark: _fit(heads[mark]))
    if names:
        return _headless(heads[delimiter], delimiter, names)
    header, *body = _from_header(heads[delimiter])
    width = len(header.cells)
    # A delimiter may end the header alone, or every row but the header.
    if body and len(body[0].cells) >= header.extent and body[0].extent <= width:
        width = max(_usual_width(body), header.extent)
        if any(row.extent > len(header.cells) for row in body):
            width = len(header.cells)
    return Layout(delimiter, header.cells[:width], width, header.line, header.next_line)


def _headless(rows: list[_Row], delimiter: str, names: list[str]) -> Layout:
    width = _usual_width(rows)
    first, *others = rows[next(i for i, row in enumerate(rows) if len(row.cells) == width) :]
    if not max(row.extent for row in (first, *others) if len(row.cells) == width) <= len(names) <= width:
        raise DataError(f"`names` lists {len(names)} columns, but the rows have {width}.")
    same = [cell.casefold() for cell in first.cells[: len(names)]] == [name.casefold() for name in names]
    if same or (_tops_numbers(first, others) and not any(map(_NUMBER.fullmatch, first.cells))):
        raise DataError(
            f"line {first.line} is a header or a title. Delete it, or use `rename` and not `names`."
        )
    return Layout(delimiter, names, width, rows[0].line, rows[0].line)


def _head(text: str, delimiter: str, after_line: int) -> list[_Row]:
    """The first rows that are not blank."""
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows: list[_Row] = []
    line = 1
    # The reader gives up on an endless cell. That is an unclosed quote, which the full parse reports.
    with suppress(csv.Error):
        for cells in reader:
            row = _Row(line, reader.line_num + 1, [cell.strip(BLANKS) for cell in cells])
            if row.filled and line > after_line:
                rows.append(row)
            if len(rows) == _HEAD_ROWS:
                break
            line = row.next_line
        return rows
    return rows or [_Row(line, line + 1, ["?"])]


def _usual_width(rows: list[_Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _fit(rows: list[_Row]) -> tuple[int, bool]:
    """How many rows a delimiter splits alike, and then whether it splits the first."""
    width = _usual_width(rows)
    return sum(len(row.cells) == width > 1 for row in rows), len(rows[0].cells) > 1


def _from_header(rows: list[_Row]) -> list[_Row]:
    """Drop the titles and comments above the header: rows that are too short or at least half empty."""
    usual = _usual_width(rows)
    typical = [row for row in rows if len(row.cells) == usual]
    filled, extent = max(row.filled for row in typical), max(row.extent for row in typical)
    start = next(i for i, row in enumerate(rows) if len(row.cells) >= extent and 2 * row.filled > filled)
    # If that row is already data, the one above it was a short header and no title.
    for index in (start, max(start - 1, 0)):
        if not _is_data(rows[index], rows[index + 1 :]):
            return rows[index:]
    number = next(filter(_NUMBER.fullmatch, rows[start].cells), rows[start].cells[0])
    raise DataError(
        f"line {rows[start].line} holds values such as {number!r}, so there is no header. "
        "Add a first line that names the columns, or set `names`."
    )


def _is_data(row: _Row, below: list[_Row]) -> bool:
    """A header may have a number for a name, but then it also has a word above a column of numbers."""
    has_number = any(_NUMBER.fullmatch(cell) for cell in row.cells if cell not in MISSING)
    # In a table of words alone, the first patient's would otherwise be shown to analysts as column names.
    repeated = sum(
        any(other.cells[j : j + 1] == [cell] for other in below)
        for j, cell in enumerate(row.cells)
        if cell and not _NUMBER.fullmatch(cell)
    )
    if has_number and repeated:
        return True
    return (has_number or 2 * repeated >= max(row.filled, 3)) and not _tops_numbers(row, below)


def _tops_numbers(row: _Row, below: list[_Row]) -> bool:
    return any(
        name not in MISSING and not _NUMBER.fullmatch(name) and _NUMBER.fullmatch(cell)
        for other in below
        for name, cell in zip(row.cells, other.cells, strict=False)
    )
