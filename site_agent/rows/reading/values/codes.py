"""Codes that look like numbers, such as the diagnoses 0389 and 389."""

from dataclasses import replace

import pyarrow.compute as pc

from protocol.spelling import code_label
from site_agent.rows.reading.values.cells import text_column, tidy_cells
from site_agent.rows.reading.values.numerals import Cells, matches
from site_agent.rows.reading.values.spans import Spans, spans_of
from site_agent.rows.table import TextColumn

# With fewer digits, as in 01 and 1, the zero is a matter of typing.
_ZERO_LED = r"0[0-9]{2,}(?:\.[0-9]+)?"


def zero_led(cells: Cells) -> Cells | None:
    """The distinct numbers that are written with a leading zero, if any are."""
    if not any(map(_may_be_zero_led, spans_of(cells))):
        return None
    distinct = pc.unique(cells.filter(pc.starts_with(cells, "0")))
    return found if len(found := distinct.filter(matches(distinct, _ZERO_LED))) else None


def _may_be_zero_led(spans: Spans) -> bool:
    """Every cell of every file comes this way, so it looks at Arrow's own bytes: a 0, and then a digit."""
    starts = spans.starts.compress((spans.at(spans.starts) == ord("0")) & (spans.ends - spans.starts > 2))
    seconds = spans.at(starts + 1)
    return bool(((seconds >= ord("0")) & (seconds <= ord("9"))).any())


def twins(cells: Cells, padded: Cells) -> str | None:
    """Words for two cells that differ only in their leading zeros, if there are such."""
    spellings = pc.unique(cells).drop_null()
    spellings = spellings.filter(matches(spellings, r"0*[1-9][0-9]*(?:\.[0-9]+)?"))
    bare = pc.utf8_ltrim(spellings, "0")
    counts = pc.value_counts(bare)
    repeated = counts.field("values").filter(pc.greater(counts.field("counts"), 1))
    repeated = repeated.filter(pc.is_in(repeated, pc.utf8_ltrim(padded, "0")))
    if not len(repeated):
        return None
    first, second, *_ = spellings.filter(pc.equal(bare, repeated[0])).sort().to_pylist()
    return f"{first!r} and {second!r}"


def code_column(cells: Cells) -> TextColumn:
    column = text_column(tidy_cells(cells))
    return replace(column, labels=tuple(map(code_label, column.labels)), exact=True)
