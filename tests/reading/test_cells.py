import numpy as np
import pytest

from site_agent.rows.table import NumberColumn, UnreadableColumn


def column_file(cells, delimiter="\t", other="1"):
    return f"x{delimiter}y\n" + "".join(f'"{cell}"{delimiter}{other}\n' for cell in cells)


@pytest.mark.parametrize("mark", ".,")
def test_floats_read_back_identical(read, mark):
    values = np.random.default_rng(0).integers(0, 2**64, 5000, dtype=np.uint64).view(np.float64)
    values = np.append(values[np.isfinite(values)], [5e-324, 0.1 + 0.2, -0.0, 1.7976931348623157e308])
    table = read(column_file(repr(value).replace(".", mark) for value in values.tolist()))
    assert table.columns["x"].values.tobytes() == values.tobytes()


@pytest.mark.parametrize("word", ["", " ", "NA", "N/A", "n/a", "NaN", "nan", ".", "?", "NULL", "#N/A"])
def test_spellings_of_missing(read, plain, word):
    assert plain(read(column_file([word, "2"])))["x"] == [None, 2]
    assert plain(read(column_file([word, "a"])))["x"] == [None, "a"]
    assert isinstance(read(column_file([word])).columns["x"], NumberColumn)


@pytest.mark.parametrize(
    "words", [["None", "none", "low"], ["yes", "no"], ["TRUE", "FALSE"], ["+", "-"], ["<40", "40-60", ">60"]]
)
def test_words_stay_words(read, plain, words):
    table = read(column_file(words))
    assert plain(table)["x"] == words
    assert (table.columns["x"].labels, table.columns["x"].stray) == (tuple(sorted(words)), None)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ([".7", "+1", "5.", "1E−3"], [0.7, 1, 5, 0.001]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["0,123"], [0.123]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1\u202f234,5", "12 000"], [1234.5, 12000]),
        (["1'234.5"], [1234.5]),
        (["1"] * 2000 + ["2,5"], [1] * 2000 + [2.5]),
    ],
)
def test_a_column_shows_its_own_marks(read, plain, cells, values):
    assert plain(read(column_file(cells)))["x"] == values


@pytest.mark.parametrize(
    ("cell", "delimiter", "other", "decimal", "value"),
    [
        ("1.234", ",", "1", None, 1.234),
        ("1.234", ";", "2.5", None, 1.234),
        ("1,234", ";", "2,5", None, 1.234),
        ("1,234", ",", "1", ".", 1234),
        ("1,234", ",", "1", ",", 1.234),
        ("1.234", ";", "1", ",", 1234),
        ("1,234", ",", "1", None, None),
        ("1,234", ",", "2.5", None, None),
        ("1,234", ";", "1", None, None),
        ("1.234", ";", "1", None, None),
        ("1.234", "\t", "2,5", None, None),
    ],
)
def test_three_digits_after_a_mark(read, plain, cell, delimiter, other, decimal, value):
    x = plain(read(column_file(["7", cell], delimiter, other), decimal=decimal))["x"]
    if value is None:
        assert x.startswith(f"line 3, column 'x': '{cell}'")
        assert "`decimal`" in x
    else:
        assert x == [7, value]


@pytest.mark.parametrize(
    ("cells", "decimal", "reason"),
    [
        (["1.5", "2,5"], None, "line 3, column 'x': '2,5' has a comma"),
        (["1.234", "1,234"], None, "has a comma"),
        (["1", "2.5"], ",", "line 3, column 'x': '2.5' does not fit"),
        (["1", "-Inf"], None, "line 3, column 'x': the value is infinite"),
        (["1e999"], None, "infinite"),
        (["", "2024-01-02", "3/4/2024 10:00"], None, "line 4, column 'x': '3/4/2024 10:00' is a date"),
    ],
)
def test_unreadable_columns(read, cells, decimal, reason):
    column = read(column_file(cells), decimal=decimal).columns["x"]
    assert isinstance(column, UnreadableColumn)
    assert reason in column.reason


@pytest.mark.parametrize(
    "cells",
    [
        ["1.5", "high", "2"],
        ["1,5", "#DIV/0!", "2"],
        ["1", *["not done"] * 9, "2", "3"],
        ["1", "(2)", "(3)", "4%"],
    ],
)
def test_stray_entries(read, plain, cells):
    table = read(column_file(cells))
    assert plain(table)["x"] == cells
    assert table.columns["x"].stray.startswith(f"line 3, column 'x': {cells[1]!r} is not a number")


def test_one_number_among_words_is_a_label(read):
    assert read(column_file(["I", "II", "0", "III"])).columns["x"].stray is None
