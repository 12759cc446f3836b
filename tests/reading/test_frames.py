from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.rows.table import UnreadableColumn


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.array([1, 2], dtype=np.uint8), [1, 2]),
        (np.array([0.5, np.nan], dtype=np.float32), [0.5, None]),
        ([True, False], [1, 0]),
        ([True, None], [1, None]),
        (pd.array([2**60, None], dtype="Int64"), [2.0**60, None]),
        (pd.array([0.1, None], dtype="Float64"), [0.1, None]),
        (pd.array([False, None], dtype="boolean"), [0, None]),
        (pd.array([3, None], dtype="int32[pyarrow]"), [3, None]),
        (pd.array([" a", None, "NA", "None"], dtype="string"), ["a", None, None, "None"]),
        (pd.arrays.SparseArray([0.5, np.nan]), [0.5, None]),
        (pd.Categorical(["b", None, "a "], categories=["unused", "b", "a "]), ["b", None, "a"]),
        (pd.Categorical([3, None, 1]), ["3", None, "1"]),
        (pd.Categorical([1, "a", "b"]), ["1", "a", "b"]),
        (pd.cut([1, 7, 20], [0, 5, 10]), ["(0, 5]", "(5, 10]", None]),
        ([Decimal("0.1"), None, Decimal("123456.789012")], [0.1, None, 123456.789012]),
        (["1.5", " 2", "?", "1.234"], [1.5, 2, None, 1.234]),
        ([1, "2.5", Decimal(3), True, pd.NA, 10**30], [1, 2.5, 3, 1, None, 1e30]),
        ([2.5, True], [2.5, 1]),
        ([None, None], [None, None]),
        (pd.to_datetime([None, None]), [None, None]),
        (pd.array([], dtype="string"), []),
    ],
)
def test_types(plain, values, expected):
    frame = pd.DataFrame({"x": values})
    before = frame.copy()
    assert plain(table_from_frame(frame)) == {"x": expected}
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "values",
    [
        [1.0, np.inf],
        [Decimal(1), Decimal("Infinity")],
        pd.to_timedelta([1], unit="D"),
        pd.period_range("2024-01", periods=2, freq="M"),
        [date(2024, 1, 2), "a"],
        [1j],
        [[1], [2]],
        [b"\xff"],
        pd.Series(["\udcff"], dtype=object),
    ],
)
def test_what_is_neither_number_nor_text(values):
    column = table_from_frame(pd.DataFrame({"x": values})).columns["x"]
    assert isinstance(column, UnreadableColumn)
    assert "'x'" in column.reason


def test_names(plain):
    columns = plain(table_from_frame(pd.DataFrame([[1, 2, 3, 4]], columns=[0, " Age ", "x", "x"])))
    assert "columns 3 and 4" in columns.pop("x")
    assert columns == {"0": [1], "Age": [2]}


def test_a_stray_word_is_found_by_position():
    frame = pd.DataFrame({"x": [1, 2, "high"]}, index=[9, 8, 7])
    assert table_from_frame(frame).columns["x"].stray.startswith("row 3, column 'x': 'high'")


def test_float64_is_a_read_only_view():
    source = np.arange(6.0).reshape(3, 2)
    values = table_from_frame(pd.DataFrame(source, copy=False)).columns["1"].values
    assert np.shares_memory(values, source)
    assert not values.flags.writeable
    assert source.flags.writeable
