"""R's .rds and .RData files. The library parses them, and nothing in them is run."""

import warnings
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from protocol.errors import DataError
from protocol.spelling import code_label
from protocol.wording import quoted
from site_agent.rows.reading.columns import unsupported
from site_agent.rows.reading.formats.extras import optional
from site_agent.rows.reading.formats.value_labels import Labels, table_from_labelled
from site_agent.rows.reading.values.dates import DAY_SECONDS
from site_agent.rows.reading.values.recoding import is_plain
from site_agent.rows.table import Note, Table, UnreadableColumn
from site_agent.settings.sources import ReadOptions

_LAST_SECOND = 253_402_300_800
"""Of the year 9999."""


def table_from_r(data: bytes, options: ReadOptions, as_text: Collection[str]) -> Table:
    library = optional("rdata", "formats", "An R file")
    try:
        # It warns that it was not told the file's name.
        with warnings.catch_warnings(action="ignore"):
            parsed = library.parser.parse_data(data)
        encoding = options.encoding or parsed.extra.encoding or "utf-8"
        root = _Object(parsed.object, library, encoding)
        name, found = _chosen(root, data.startswith(b"RD"), options.table)
        frame, labels, faults, notes = _frame(found)
    except (DataError, MemoryError):
        raise
    except UnicodeError:
        raise DataError("its text is in an encoding that it does not declare. Set `encoding`.") from None
    except Exception as error:
        # The library has no common base for a damaged file's errors.
        raise DataError(
            f"this is not an R file that can be read ({error!r}). Save the data frame again with saveRDS()."
        ) from None
    notes += [Note(f"Of the R workspace, the data frame {name!r} is read.")] * bool(name)
    return table_from_labelled(frame, labels, faults, options, as_text).noting(*notes)


class _Object:
    """One of the library's parsed objects.

    Its own conversion would drop the class of a date, and fail on a model saved beside the data.
    """

    def __init__(self, parsed: Any, library: Any, encoding: str) -> None:
        self._parsed, self._library, self._encoding = parsed.referenced_object or parsed, library, encoding
        self.kind: str = self._parsed.info.type.name

    def _child(self, parsed: Any) -> "_Object":
        return _Object(parsed, self._library, self._encoding)

    def pairs(self) -> Iterator[tuple[str, "_Object"]]:
        link = self
        while link.kind == "LIST":
            value, rest = link._parsed.value
            yield self._text(self._child(link._parsed.tag)._parsed.value) or "", self._child(value)
            link = self._child(rest)

    def attribute(self, name: str) -> "_Object | None":
        return (
            dict(self._child(self._parsed.attributes).pairs()).get(name) if self._parsed.attributes else None
        )

    def words(self, attribute: str) -> list[Any]:
        found = self.attribute(attribute)
        return list(found.values()) if found else []

    def items(self) -> list["_Object"]:
        return [self._child(item) for item in self._parsed.value]

    def values(self) -> Any:
        """Text with None for missing, or floats with NaN."""
        if self.kind == "STR":
            return np.array([self._text(item) for item in self._parsed.value], dtype=object)
        values = self._parsed.value
        if "integer64" in self.words("class"):
            values = np.ma.masked_equal(np.asarray(values, np.float64).view(np.int64), np.iinfo(np.int64).min)
        # R's NA is a signalling NaN, at which arithmetic would warn.
        with np.errstate(invalid="ignore"):
            return np.ma.filled(values.astype(np.float64), np.nan) + 0.0

    def _text(self, characters: Any) -> str | None:
        if characters.value is None:
            return None
        flags, marks = characters.info.gp, self._library.parser.CharFlags
        encoding = "utf-8" if flags & marks.UTF8 else "cp1252" if flags & marks.LATIN1 else self._encoding
        return str(characters.value.decode(encoding))


def _chosen(root: _Object, is_workspace: bool, wanted: str | None) -> tuple[str, _Object]:
    objects = dict(root.pairs()) if is_workspace else {"": root}
    frames = {name: found for name, found in objects.items() if "data.frame" in found.words("class")}
    if not frames:
        raise DataError("it holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
    if is_workspace and wanted in frames:
        return wanted, frames[wanted]
    if len(frames) > 1 or (is_workspace and wanted):
        raise DataError(f"its data frames are {quoted(frames)}. Set `table` to one of them.")
    return frames.popitem()


def _frame(found: _Object) -> tuple[pd.DataFrame, dict[str, Labels], dict[str, UnreadableColumn], list[Note]]:
    names = [name or "" for name in found.words("names")]
    labels: dict[str, Labels] = {}
    columns, faults, notes = [], {}, []
    for name, column in zip(names, found.items(), strict=True):
        values = _column(column, name)
        if isinstance(values, UnreadableColumn):
            faults[name] = values
        columns.append(pd.Series([], dtype=float) if name in faults else values)
        if codes := column.attribute("labels"):
            labels[name] = dict(zip(codes.values(), codes.words("names"), strict=False))
        if "difftime" in column.words("class"):
            notes.append(
                Note(f"The column {name!r} is read as a number of {column.words('units')[0]}.", name)
            )
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis="columns")
    return frame, labels, faults, notes


def _column(column: _Object, name: str) -> "pd.Series[Any] | UnreadableColumn":
    classes = column.words("class")
    # `scale` gives a matrix of one column.
    if column.kind not in ("LGL", "INT", "REAL", "STR") or np.prod(column.words("dim")[1:]) != 1:
        return unsupported(name, "a list or a matrix")
    values = column.values()
    if "factor" in classes:
        levels = np.array([None, *column.words("levels")], dtype=object)
        return _factor(pd.Series(levels[np.nan_to_num(values).astype(np.int64)], dtype=object))
    if column.kind != "STR" and ("Date" in classes or "POSIXct" in classes):
        seconds = values * (DAY_SECONDS if "Date" in classes else 1)
        if (np.abs(seconds) > _LAST_SECOND).any():
            return UnreadableColumn(f"column {name!r} has a date beyond the calendar. Correct it.")
        return pd.Series(np.round(1000 * seconds).astype("datetime64[ms]"))
    series = pd.Series(values, dtype=values.dtype)
    # haven keeps the codes that an SPSS file declares missing.
    absent = series.isin(column.words("na_values"))
    if limits := column.words("na_range"):
        absent |= series.between(*limits)
    return series.mask(absent)


def _factor(labels: "pd.Series[Any]") -> "pd.Series[Any]":
    """Levels such as 1, 2 and 3 were declared to be categories, and must not become one slope."""
    levels = labels.dropna().unique()
    is_coded = all(is_plain(level) and code_label(level) == level for level in levels)
    return labels.astype(float).astype("category") if is_coded else labels
