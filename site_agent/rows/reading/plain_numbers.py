"""A column whose cells say no more than their numbers do, so that their text need not be kept."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from compute.arrays import Bools, Floats
from site_agent.rows.reading.cells import cell_bytes, mask, trim
from site_agent.rows.reading.codes import zero_led
from site_agent.rows.reading.numerals import Cells, cast_to_floats, contains, has_two_readings


@dataclass
class PlainNumbers:
    """Gathered some rows at a time. `room` is memory for them, which costs nothing until it is written."""

    room: Floats
    rows: int = 0
    mark: str = ""
    """A point, once a cell has shown that it is the decimal mark."""
    gaps: set[str] = field(default_factory=set)
    """The spellings of missing that occur."""

    @property
    def values(self) -> Floats:
        return self.room[: self.rows]

    def extend(self, chunk: Cells) -> bool:
        """False if any cell needs a closer reading: a word, a comma, padding, 007 or a doubtful 1.234."""
        if not len(chunk):
            return True
        bounds, letters = cell_bytes(chunk)
        last = letters.take(bounds[1:] - 1, mode="clip") if letters.size else np.zeros(len(chunk), np.uint8)
        is_filled = bounds[1:] > bounds[:-1]
        # No spelling of missing ends in a digit, so only the other cells are looked up.
        is_number = is_filled & (last >= ord("0")) & (last <= ord("9"))
        if (is_word := is_filled & ~is_number).any():
            words = trim(pc.unique(chunk.filter(is_word)))
            if mask(words).null_count < len(words):
                return False
            self.gaps.update(words.to_pylist())
        cells = _only(chunk, is_number)
        if (values := cast_to_floats(cells)) is None or zero_led(chunk) is not None:
            return False
        if not self.mark and (letters == ord(".")).any() and contains(cells, "."):
            if has_two_readings(cells):
                return False
            self.mark = "."
        self._append(values)
        return True

    def _append(self, values: Floats) -> None:
        end = self.rows + len(values)
        if end > len(self.room):
            earlier, self.room = self.values, np.empty(2 * end)
            self.room[: self.rows] = earlier
        self.room[self.rows : end] = values
        self.rows = end


def _only(chunk: Cells, kept: Bools) -> Cells:
    """The other cells become null, and no text is copied."""
    if kept.all():
        return chunk
    bits = np.packbits(np.append(np.zeros(chunk.offset, np.bool_), kept), bitorder="little")
    buffers = [pa.py_buffer(bits), *chunk.buffers()[1:]]
    return pa.Array.from_buffers(chunk.type, len(chunk), buffers, offset=chunk.offset)
