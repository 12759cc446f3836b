"""A column whose cells say no more than their numbers do, so that their text need not be kept."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from compute.arrays import Floats
from site_agent.rows.reading.values.cells import mask, trim
from site_agent.rows.reading.values.codes import zero_led
from site_agent.rows.reading.values.numerals import cast_to_floats, contains, has_two_readings
from site_agent.rows.reading.values.short_decimals import Decimals
from site_agent.rows.reading.values.spans import Spans


@dataclass
class PlainNumbers:
    """Gathered some rows at a time. `room` is memory for them, which costs nothing until it is written."""

    room: Floats
    rows: int = 0
    mark: str = ""
    """A point, once a cell has shown that it is the decimal mark."""
    gaps: set[str] = field(default_factory=set)
    """Every spelling of missing that occurs, save perhaps NA and the empty cell."""

    @property
    def values(self) -> Floats:
        return self.room[: self.rows]

    def extend(self, spans: Spans, read: Decimals) -> bool:
        """False if any cell needs a closer reading: a word, a comma, 007 or a doubtful 1.234."""
        values, has_point = read.values, bool(read.has_point.any())
        if (others := np.flatnonzero(read.is_left)).size:
            written = trim(spans.take(others).strings())
            cells = mask(written)
            if (found := cast_to_floats(cells)) is None or zero_led(written) is not None:
                return False
            values[others] = found
            self.gaps.update(pc.unique(written.filter(cells.is_null())).to_pylist())
            has_point = has_point or (not self.mark and contains(cells, "."))
        if has_point and not self.mark:
            if has_two_readings(mask(trim(spans.strings()))):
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
