"""Dates, as days. The order of day and month, and the century, are never guessed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from compute.arrays import Floats
from site_agent.rows.reading.values.cells import Place, quote
from site_agent.rows.reading.values.numerals import Cells, all_match, matches
from site_agent.rows.reading.values.recoding import Changes
from site_agent.rows.table import DateColumn, UnreadableColumn
from site_agent.settings.sources import DateOrder

DAY_SECONDS = 86_400
_TICKS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_PROBE_LABELS = 20
_PROBE_ROWS = 1000
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4], str(number), f"{number:02}")
}
_ISO_DAY = r"\d{4}-\d\d-\d\d"
_YEAR_FIRST = r"\d{4}[-/.]\d\d?[-/.]\d\d?"
_IN_FIGURES = rf"(?:{_YEAR_FIRST}|\d\d?[-/.]\d\d?[-/.]\d{{4}}|\d\d?/\d\d?/\d\d)(?:[ T]\d.*)?"
_NAME = f"(?i:{'|'.join(filter(str.isalpha, _MONTH_NUMBERS))})"
_WITH_NAME = re.compile(rf"(?:\d\d?[-/. ]*{_NAME}|{_NAME}[. ]+\d\d?[, ])[-/., ]*\d{{4}}.*")
_GAP = "[-/., ]+"
_DAY, _YEAR = r"(?P<day>\d\d?)", r"(?P<year>\d{4})"
_TIME = (
    r"(?:[ T:,]+(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))? ?(?P<half>[AaPp][Mm])?"
    r" ?(?:Z|UTC|(?P<east>[-+]\d\d):?(?P<east_minutes>\d\d)?)?)?"
)
_PLAIN_FORMS = (
    rf"{_YEAR}{_GAP}(?P<month>\d\d?|{_NAME}){_GAP}{_DAY}",
    rf"{_DAY}[-/., ]*(?P<month>{_NAME})[-/., ]*{_YEAR}",
    rf"(?P<month>{_NAME}){_GAP}{_DAY}{_GAP}{_YEAR}",
)
_FORMS = {
    None: (),
    "dmy": (rf"{_DAY}{_GAP}(?P<month>\d\d?){_GAP}{_YEAR}", rf"{_DAY}(?P<month>\d\d){_YEAR}"),
    "mdy": (rf"(?P<month>\d\d?){_GAP}{_DAY}{_GAP}{_YEAR}", rf"(?P<month>\d\d?)(?P<day>\d\d){_YEAR}"),
    "ymd": (rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",),
}


def stored_dates(array: Any) -> DateColumn | None:
    """From a format that has a type for dates. An instant with a time zone is taken in UTC."""
    if not isinstance(array, pa.Array | pa.ChunkedArray) or array.null_count == len(array):
        return None
    if pa.types.is_date(array.type):
        array = array.cast(pa.timestamp("ms"))
    return DateColumn(_days_of(array)) if pa.types.is_timestamp(array.type) else None


def are_dates(cells: Cells) -> bool:
    return all_match(cells, _IN_FIGURES)


def iso_dates(cells: Cells) -> DateColumn | None:
    """The usual form, which pyarrow reads many times faster than a pattern does."""
    with suppress(pa.ArrowInvalid):
        # A cast that fails on every row is slow, so the first rows go ahead.
        cells[:_PROBE_ROWS].cast(pa.timestamp("us"))
        return DateColumn(_days_of(cells.cast(pa.timestamp("us"))))
    return None


def have_month_names(labels: Sequence[str]) -> bool:
    return all(map(_WITH_NAME.fullmatch, labels[:_PROBE_LABELS]))


def date_column(cells: Cells, order: DateOrder | None, place: Place) -> DateColumn | UnreadableColumn:
    """A year of four digits that comes first, or a month's name, needs no `order`."""
    if order is None and not all_match(cells, f"{_YEAR_FIRST}.*"):
        others = np.asarray(cells.is_valid()) & ~matches(cells, f"{_YEAR_FIRST}.*")
        return UnreadableColumn(
            f"{quote(cells, others, place)} is a date whose order of day and month is not stated. Set "
            "`dates` to 'dmy' or 'mdy', or write the dates as in 2024-03-31."
        )
    distinct = pc.unique(cells).drop_null()
    found = np.full(len(distinct), np.nan)
    for form in (*_FORMS[order], *_PLAIN_FORMS):
        if (left := np.isnan(found)).any():
            found[left] = _parse(distinct.filter(left), form)
    days = np.append(found, np.nan)[np.asarray(pc.index_in(cells, distinct).fill_null(-1))]
    if (wrong := np.isnan(days) & np.asarray(cells.is_valid())).any():
        stated = f" in the order {order!r}" if order else ""
        return UnreadableColumn(
            f"{quote(cells, wrong, place)} is not a date{stated} with a year of four digits. Correct it or "
            "`dates`, or list it in `missing`."
        )
    return DateColumn(days)


def without_missing(column: DateColumn, changes: Changes) -> DateColumn:
    """`missing` finds a stand-in such as 1900-01-01 however the file stores it."""
    codes = [old for old, new in changes.items() if not new and re.fullmatch(_ISO_DAY, old)]
    if not codes:
        return column
    absent = np.isin(np.floor(column.days), _parse(pa.array(codes), _PLAIN_FORMS[0]))
    return DateColumn(np.where(absent, np.nan, column.days))


def _days_of(stamps: Cells) -> Floats:
    ticks = np.asarray(stamps.cast(pa.int64()).cast(pa.float64(), safe=False), dtype=np.float64)
    return ticks / (_TICKS[stamps.type.unit] * DAY_SECONDS)


def _parse(cells: Cells, form: str) -> Floats:
    """NaN where a cell has another form, or is a day that the calendar lacks, such as 30 February."""
    parts = pc.extract_regex(cells, f"^{form}{_TIME}$")

    def part(name: str) -> Cells:
        return pc.utf8_lower(pc.struct_field(parts, name).fill_null(""))

    def number(name: str) -> Floats:
        digits = pc.utf8_ltrim(part(name), "+")
        return np.asarray(pc.if_else(pc.equal(digits, ""), "0", digits).cast(pa.float64()), np.float64)

    spelling = pc.index_in(part("month"), pa.array(_MONTH_NUMBERS, cells.type)).fill_null(-1)
    month = np.array([*_MONTH_NUMBERS.values(), 0])[np.asarray(spelling)]
    months = (12 * (number("year") - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = (
        (months + k).astype("datetime64[D]").astype(np.float64) for k in np.array([0, 1], "m8[M]")
    )
    day, hour, half = number("day"), number("hour"), np.array(part("half").to_pylist())
    valid = (month > 0) & (day >= 1) & (day <= following - first) & (hour <= np.where(half == "", 24, 12))
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    east = 60 * number("east") + np.copysign(number("east_minutes"), number("east"))
    seconds = 60 * (60 * hour + number("minute") - east) + number("second")
    return np.where(valid, first + day - 1 + seconds / DAY_SECONDS, np.nan)
