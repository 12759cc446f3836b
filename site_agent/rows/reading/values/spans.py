"""Cells as places in the bytes of a text, which cost far less to find than strings do to make."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from compute.arrays import Bools, Ints
from site_agent.rows.reading.values.numerals import Cells

Bytes = NDArray[np.uint8]

_MARGIN = "\0" * 16 + "\n"
"""Before a grid's text, so that the 16 bytes up to any cell's end can be read."""


@dataclass(frozen=True)
class Spans:
    """Cell i is `letters[starts[i] : ends[i]]`. They are a column, or a grid of rows by columns."""

    letters: Bytes
    starts: Ints
    ends: Ints

    def at(self, positions: Ints) -> Bytes:
        """A position outside the text gives some byte of it."""
        return self.letters.take(positions, mode="clip")

    def column(self, position: int) -> "Spans":
        return Spans(self.letters, self.starts[:, position], self.ends[:, position])

    def take(self, rows: Ints) -> "Spans":
        return Spans(self.letters, self.starts[rows], self.ends[rows])

    def strings(self) -> Cells:
        """To Arrow, the cells and what lies between them are strings in turn. Every other one is copied."""
        bounds = np.empty(2 * len(self.starts), np.int32)
        bounds[::2], bounds[1::2] = self.starts, self.ends
        both = pa.StringArray.from_buffers(len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(self.letters))
        return pc.take(both, np.arange(0, len(bounds), 2), boundscheck=False)


def spans_of(cells: Cells) -> Iterator[Spans]:
    """Arrow's own memory for strings, a chunk at a time. A null may span any bytes."""
    kind: Any = np.int64 if pa.types.is_large_string(cells.type) else np.int32
    for chunk in filter(len, getattr(cells, "chunks", [cells])):
        _, offsets, data = chunk.buffers()
        bounds = np.frombuffer(offsets, kind, chunk.offset + len(chunk) + 1)[chunk.offset :]
        yield Spans(np.frombuffer(data or b"\0", np.uint8), bounds[:-1], bounds[1:])


def split_evenly(body: str, delimiter: str, width: int) -> Spans | None:
    """A grid, if every line is a row of `width` cells that is not blank, and no quote hides anything."""
    if delimiter in '"\n\0' or body.startswith("\ufeff") or "\0" in body:
        return None
    letters = np.frombuffer((_MARGIN + body + "\n" * (not body.endswith("\n"))).encode(), np.uint8)
    is_end = letters == ord("\n")
    rows = np.count_nonzero(is_end) - 1
    is_end |= letters == ord(delimiter)
    bounds = np.flatnonzero(is_end)
    if len(bounds) != rows * width + 1 or (letters[bounds[::width]] != ord("\n")).any():
        return None
    grid = Spans(letters, (bounds[:-1] + 1).reshape(rows, width), bounds[1:].reshape(rows, width))
    if '"' in body and _unquote(grid) != np.count_nonzero(letters == ord('"')):
        return None
    return grid if _has_no_blank_row(grid) else None


def _unquote(grid: Spans) -> int:
    """Narrow the cells that are in quotes, and count the quotes so dropped."""
    starts, ends = grid.starts.reshape(-1), grid.ends.reshape(-1)
    opened = np.flatnonzero(grid.at(starts) == ord('"'))
    lasts = ends[opened] - 1
    quoted = opened[(grid.at(lasts) == ord('"')) & (lasts > starts[opened])]
    starts[quoted] += 1
    ends[quoted] -= 1
    return 2 * len(quoted)


def _has_no_blank_row(grid: Spans) -> bool:
    """Whether each row has a cell that begins with a visible ASCII character."""
    filled = np.zeros(len(grid.starts), np.bool_)
    for column in map(grid.column, range(grid.starts.shape[1])):
        filled |= (column.ends > column.starts) & is_visible(column.at(column.starts))
        if filled.all():
            return True
    return False


def is_visible(letters: Bytes) -> Bools:
    return (letters > ord(" ")) & (letters <= ord("~"))
