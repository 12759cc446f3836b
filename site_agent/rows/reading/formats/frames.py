"""A pandas data frame, in the normal form that the same data have in a file."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from compute.arrays import Floats
from protocol.spelling import number_label
from site_agent.rows.reading.columns import assemble, unsupported
from site_agent.rows.reading.values.numerals import Cells
from site_agent.rows.table import Table, UnreadableColumn
from site_agent.settings.sources import ReadOptions

_DETECT = ReadOptions()


def table_from_frame(
    frame: pd.DataFrame,
    options: ReadOptions = _DETECT,
    as_text: Collection[str] = (),
    faults: Mapping[str, UnreadableColumn] | None = None,
) -> Table:
    """The frame is not changed and its index is ignored. A float64 column is a read-only view of it.

    `faults` replace the columns that a format's reader has found to have no safe reading.
    """
    names = [str(name) for name in frame.columns]
    arrays, coded = [], []
    for name, (_, series) in zip(names, frame.items(), strict=True):
        arrays.append((faults or {}).get(name) or _array(series, name))
        coded += [name] if _is_coded(series.dtype) else []
    return assemble(names, arrays, len(frame), options, as_text=[*coded, *as_text])


def _is_coded(dtype: object) -> bool:
    """Numbers that the caller has declared to be categories, which a single slope would misread."""
    return isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind in "iuf"


def _array(series: "pd.Series[Any]", name: str) -> Cells | Floats | UnreadableColumn:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return series.to_numpy(dtype=np.float64)
    if isinstance(dtype, pd.CategoricalDtype) and isinstance(dtype.categories, pd.IntervalIndex):
        # The bands of `pd.cut` are labels.
        series = series.cat.rename_categories(str)
    if _is_coded(dtype):
        series = series.cat.rename_categories(lambda code: number_label(float(code)))
    with suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
        return pa.array(series, from_pandas=True)
    return _mixed_array(series, name)


def _mixed_array(series: "pd.Series[Any]", name: str) -> Cells | UnreadableColumn:
    """Values of several types, written out as they would be in a file."""
    cells: list[str | None] = []
    for value, missing in zip(series, series.isna(), strict=True):
        if missing:
            cells.append(None)
        elif isinstance(value, bool | np.bool_):
            cells.append(str(int(value)))
        elif isinstance(value, str | int | float | Decimal | np.integer | np.floating):
            cells.append(str(value))
        else:
            return unsupported(name, type(value).__name__)
    try:
        return pa.array(cells, pa.large_string())
    except UnicodeError:
        return UnreadableColumn(f"column {name!r} is not valid Unicode. Load it with its right encoding.")
