"""Where the table is in a text: its delimiter and its header, judged from the first rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate, islice, pairwise

from protocol.errors import DataError
from site_agent.rows.reading.values.cells import BLANKS, MISSING, NO_ANSWER
from site_agent.rows.reading.values.numerals import NUMBER

# In order of preference. The comma is last because it also occurs in names and in numbers.
_DELIMITERS = "\t;|,"
_HEAD_ROWS = 100
_TOP_ROWS = 10
_IDENTIFIER = re.compile(r"(?:id|nr|no|number|patient|subject)$", re.IGNORECASE)
_SEP_LINE = re.compile(r'"?sep=([\t -~])"?[ ,;\t]*\n', re.IGNORECASE)
_NUMBER = re.compile(NUMBER)
RULE = re.compile(r"(?=.*[-=]{3})[-=+|:,;\t ]+")
"""The line that a database's client draws under the header."""
_SPACES = re.compile(r'("(?:[^"]|"")*+")|^ +| +$|( ) +', re.MULTILINE)


@dataclass(frozen=True)
class Layout:
    """`width` is the number of cells in a row. `names` can be shorter where rows end in a delimiter."""

    delimiter: str
    names: list[str]
    width: int
    header_line: int
    body_line: int
    row_names: bool = False
    """Whether the header lacks a cell for the first column, as R writes it."""
    notes: tuple[str, ...] = ()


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


def space_delimited(text: str, delimiter: str | None) -> str | None:
    """The text with one space between cells, if runs of spaces are what separates them."""
    if delimiter not in (None, " ") or _SEP_LINE.match(text):
        return None
    head = "".join(islice(_lines(text), _HEAD_ROWS))
    if not delimiter:
        return _single_spaced(text) if _is_spaced(head) else None
    # Where the operator has said so and the rows are even, two spaces enclose an empty cell.
    widths = {len(row.cells) for row in _head(head, " ", 0)[-_TOP_ROWS:]}
    return None if len(widths) == 1 else _single_spaced(text)


def _is_spaced(head: str) -> bool:
    rows = _head(_single_spaced(head), " ", 0)
    width = _usual_width(rows) if rows else 0
    even = [row for row in rows if len(row.cells) == width]
    has_numbers = any(_NUMBER.fullmatch(cell) for row in even for cell in row.cells)
    if width < 2 or 2 * len(even) <= len(rows) or not has_numbers:
        return False
    splitting = {mark for mark in _DELIMITERS if 2 * _fit(_head(head, mark, 0) or rows)[0] > len(rows)}
    above = [row for row in rows if row.line <= even[0].line][-2:]
    header = above[0] if len(above[0].cells) == width - 1 else above[-1]
    # Commas that are not in the header are decimal marks.
    if splitting - {","} or (
        splitting and any("," in cell for row in (rows[0], header) for cell in row.cells)
    ):
        return False
    # One column of amounts, such as `5 mg`, has the shape that R gives one column and its row names.
    return len(header.cells) > 1


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _single_spaced(text: str) -> str:
    is_padded = text.startswith(" ") or text.endswith(" ") or any(s in text for s in ("  ", " \n", "\n "))
    return _SPACES.sub(r"\1\2", text) if is_padded else text


def find_layout(
    text: str, delimiter: str | None, names: list[str] | None = None, header_line: int | None = None
) -> Layout:
    """With `names`, the text has no header."""
    heads = _heads(text, delimiter, header_line)
    if not all(heads.values()):
        raise DataError(
            f"there is nothing from line {header_line} on. Correct `header`."
            if header_line
            else "the file is empty. Export the data again."
        )
    delimiter = max(heads, key=lambda mark: _fit(heads[mark]))
    if names:
        return _headless(heads[delimiter], delimiter, names)
    first, *others = rows = heads[delimiter]
    rules = [row for row in others[:_TOP_ROWS] if RULE.fullmatch("".join(row.cells))]
    rows = [row for row in rows if row not in rules]
    header, *body = rows if header_line else _from_header(rows)
    if header_line and _is_data(header, body):
        raise DataError(f"line {header.line} holds values, and not the columns' names. Correct `header`.")
    notes = [f"What is above the header on line {header.line} is passed over."] * (header.line > first.line)
    if body and _is_second_header(body[0], body[1:]):
        header, note = _one_header(header, body.pop(0), is_stated=bool(header_line))
        notes.append(note)
    for rule in rules:
        if rule.line == header.next_line:
            header = replace(header, next_line=rule.next_line)
            notes.append(f"The rule on line {rule.line} is passed over.")
    layout = Layout(
        delimiter, header.cells, len(header.cells), header.line, header.next_line, notes=(*notes,)
    )
    if _has_row_names(text, layout, body):
        return replace(layout, names=["", *layout.names], width=layout.width + 1, row_names=True)
    width = len(header.cells)
    # A delimiter may end the header alone, or every row but the header.
    if body and len(body[0].cells) >= header.extent and body[0].extent <= width:
        width = max(_usual_width(body), header.extent)
        if any(row.extent > len(header.cells) for row in body):
            width = len(header.cells)
    return replace(layout, names=header.cells[:width], width=width)


def settles_layout(start: str, delimiter: str | None, header_line: int | None) -> bool:
    """Whether the start of a text holds every row that its layout is judged from."""
    lines, heads = start.count("\n"), _heads(start, delimiter, header_line).values()
    return all(len(rows) == _HEAD_ROWS and rows[-1].next_line <= lines for rows in heads)


def _heads(text: str, delimiter: str | None, header_line: int | None) -> dict[str, list[_Row]]:
    """The first rows, as each possible delimiter splits them."""
    declared = _SEP_LINE.match(text)
    candidates = delimiter or (declared[1] if declared else _DELIMITERS)
    skipped = header_line - 1 if header_line else 1 if declared else 0
    return {mark: _head(text, mark, after_line=skipped) for mark in candidates}


def _has_row_names(text: str, layout: Layout, body: list[_Row]) -> bool:
    """R's `write.table` begins each row with a name of its own, which the header has no cell for."""
    if len(body) < 2 or _usual_width(body) != layout.width + 1 or not all(layout.names):
        return False
    if all(row.extent <= layout.width for row in body):
        return False
    top = list(islice(_lines(text), body[0].line))
    # A decimal comma, or a name left out of the header, gives rows one cell too many as well.
    is_quoted = top[layout.header_line - 1].startswith('"') and top[-1].startswith('"')
    is_counted = all(row.cells[0].isdecimal() for row in body)
    if layout.delimiter == "," and not (is_quoted and is_counted and not _IDENTIFIER.search(layout.names[0])):
        return False
    seconds = [row.cells[1] for row in body if len(row.cells) > 1]
    if _IDENTIFIER.search(layout.names[0]) and len(set(seconds)) < len(seconds) and not is_quoted:
        return False
    return (is_quoted or is_counted) and len({row.cells[0] for row in body}) == len(body)


def _is_second_header(row: _Row, below: list[_Row]) -> bool:
    """It has no number or value of the rows below, but a word above each of their columns of numbers."""
    if len(below) < 2 or any(_NUMBER.fullmatch(cell) or NO_ANSWER.match(cell) for cell in row.cells if cell):
        return False
    tops = []
    for position, cell in enumerate(row.cells):
        column = [other.cells[position] for other in below if position < len(other.cells)]
        column = [value for value in column if value not in MISSING]
        if _shape(cell) in map(_shape, column):
            return False
        if cell and column and all(map(_NUMBER.fullmatch, column)):
            tops.append(cell)
    return len(set(tops)) > 1 and not any(
        cell in MISSING or re.match(r"[<>≤≥=~]* ?\d", cell) for cell in tops
    )


def _shape(cell: str) -> str:
    """The same for P1 and P20, or for any two dates."""
    return re.sub(r"\d+", "0", cell)


def _one_header(upper: _Row, lower: _Row, is_stated: bool) -> tuple[_Row, str]:
    """Of two rows of words, with a note on what was done."""
    if is_stated:
        return replace(upper, next_line=lower.next_line), f"The words on line {lower.line} are passed over."
    groups = [*upper.cells, *[""] * len(lower.cells)][: len(lower.cells)]
    spans = any(
        name and group in ("", left)
        for (left, group), name in zip(pairwise(groups), lower.cells[1:], strict=True)
    )
    if not spans:
        raise DataError(
            f"lines {upper.line} and {lower.line} both hold words where the rows below hold numbers. Set "
            "`header` to the line that names the columns, or delete the other."
        )
    counts = Counter(name.casefold() for name in lower.cells)
    spread_out: Iterator[str] = accumulate(groups, lambda left, group: group or left)
    names = [
        f"{spread} {name}".strip() if name and counts[name.casefold()] > 1 else name or group
        for group, spread, name in zip(groups, spread_out, lower.cells, strict=True)
    ]
    note = f"Line {upper.line} groups the columns, which are named as on line {lower.line}."
    return replace(lower, cells=names), note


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
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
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
