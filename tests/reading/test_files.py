import gzip
import io
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from protocol.errors import DataError
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.rows.reading.sources import read_table
from site_agent.settings.sources import Source

CLEAN = "Ward,age,crp\nSão João,61,-1.5\nnone,,0.25\nEast,47,12\n"
TABLE = {"Ward": ["São João", "none", "East"], "age": [61, None, 47], "crp": [-1.5, 0.25, 12]}
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
QUOTED = "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines())
SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": EUROPEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Export, March\n\n" + CLEAN,
    "padded title": "Export;;\n;;\n" + EUROPEAN,
    "title with quotes": '"Heart" study\n' + CLEAN,
    "comments": "# Source: lab\n# 2024\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n,\n"),
    "trailing columns": CLEAN.replace("\n", ",,\n"),
    "header ends in a delimiter": f"{HEADER},\n{BODY}",
    "rows end in a delimiter": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "row numbers": "," + HEADER + "\n" + "".join(f"{i},{r}\n" for i, r in enumerate(BODY.splitlines())),
    "spaces": CLEAN.replace(",", " ,\xa0").replace("o J", "o\xa0J"),
    "quoted": QUOTED,
    "spaces around quotes": QUOTED.replace(",", " , "),
    "minus sign": CLEAN.replace("-", "−"),
    "decomposed": CLEAN.replace("ã", "a\u0303"),
    "no final newline": CLEAN.rstrip(),
    "end-of-file byte": CLEAN + "\x1a",
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_saved_equals_the_clean_one(read, plain, name):
    table = read(SAVED[name])
    assert (table.rows, plain(table)) == (3, TABLE)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1\n2\n", {"x": [1, 2]}),
        ("x\na\nb, c\nd\n", {"x": ["a", "b, c", "d"]}),
        (",x\n0,a\n1,b\n", {"x": ["a", "b"]}),
        ("NA,K\n140,4\n", {"NA": [140], "K": [4]}),
        ("age,30\n61,1\n", {"age": [61], "30": [1]}),
        ("PAR1,b\n1,2\n", {"PAR1": [1], "b": [2]}),
        ("w, kg;h, m\n70,5;1,8\n", {"w, kg": [70.5], "h, m": [1.8]}),
        ("a,b\nx;y,1\nx;z,2\n", {"a": ["x;y", "x;z"], "b": [1, 2]}),
        ('"a\nb",c\n"say ""hi"", ok",5" nail\n', {"a\nb": ['say "hi", ok'], "c": ['5" nail']}),
        ('a, b\n"x, ""y""", "1"\n', {"a": ['x, "y"'], "b": [1]}),
        ("op,n\npartial,1\npartial,2\ntotal,5\n", {"op": ["partial", "partial", "total"], "n": [1, 2, 5]}),
    ],
)
def test_awkward_but_sound_files(read, plain, text, expected):
    assert plain(read(text)) == expected


def test_options_override_detection(read, plain):
    assert plain(read("a b\n1 2\n", delimiter=" ")) == {"a": [1], "b": [2]}
    assert plain(read("x\n1,5\n2,5\n", delimiter=";")) == {"x": [1.5, 2.5]}
    assert plain(read("x\nда\n".encode("cp1251"), encoding="cp1251")) == {"x": ["да"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("a,b\n", "no rows"),
        ("a,b", "no rows"),
        ("63,1,?\n67,0,2\n", "line 1 .*no header"),
        ("north,63\nsouth,67\n", "line 1 .*no header"),
        ("a,b\n1,2\n3\n4,5\n", "line 3 has 1 cell, but the header on line 1 has 2"),
        ("a,b\n1,2\n3,4,5\n", "line 3 has 3 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 2 has 4 cells"),
        ("a,b\n1,2,\n3,4,5\n", "line [23] has 3 cells"),
        ("a,b\n" + "1,2,\n" * 200 + "3,4,5\n", "line 202 has 3 cells"),
        ('Title\n\na,b\n"x\ny",2\n\n3,4,5\n6,7\n', "line 7 has 3 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n', "line 3: the quote"),
        ('a,b\n1,"x\n2,"y"\n', "line 2: the quote"),
        ('"a,b\n' + "1,2\n" * 50_000, "line 1: the quote"),
        ("study,n\nA,10\nB,20\nTotal,30\n", "line 4 holds the totals"),
    ],
    ids=lambda value: value[:25],
)
def test_refused_files(read, text, message):
    with pytest.raises(DataError, match=rf"data\.csv: .*{message}"):
        read(text)


def test_a_repeated_name_spoils_only_its_columns(read, plain):
    columns = plain(read("a,b,A \n1,2,3\n"))
    assert columns["b"] == [2]
    assert "columns 1 and 3" in columns["a"]
    assert "columns 1 and 3" in columns["A"]


def test_lines_are_counted_as_in_an_editor(read):
    table = read('Title\n\nnote,x\n"two\nlines",1\n\n \n,\nb,2\nc,high\n')
    assert table.columns["x"].stray.startswith("line 10, column 'x': 'high' is not a number")


def test_as_text_keeps_what_is_written(read, plain):
    table = read("Site,x\n 007 ,1\nNA,2\n,3\n1.50,4\n", as_text=["SITE", "absent"])
    assert plain(table)["Site"] == ["007", "NA", None, "1.50"]
    assert table.columns["Site"].stray is None


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.json", b"{}"),
        ("a.db", b"SQLite\0\x10\x01"),
        ("a.sql", b"SELECT 1"),
    ],
)
def test_other_formats(read, name, data):
    with pytest.raises(DataError, match=r"CSV.*Parquet"):
        read(data, name)


def parquet(columns):
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer, row_group_size=2)
    return buffer.getvalue()


def test_parquet_is_recognised_by_its_content(read, plain):
    assert plain(read(parquet(TABLE), "export")) == TABLE


def test_parquet_types(read, plain):
    data = parquet(
        {
            "site": [7, None, 12],
            "flag": [True, None, False],
            "exact": [Decimal("0.1"), Decimal("1.234"), None],
            "level": pa.array(["b ", "NA", "a"]).dictionary_encode(),
            "__index_level_0__": [3, 4, 9],
            "day": [date(2024, 1, 2)] * 3,
        }
    )
    columns = plain(read(data, as_text=["Site"]))
    assert columns.pop("day") == [datetime(2024, 1, 2)] * 3
    assert columns == {
        "site": ["7", None, "12"],
        "flag": [1, None, 0],
        "exact": [0.1, 1.234, None],
        "level": ["b", None, "a"],
    }


@pytest.mark.parametrize("cut", [slice(0), slice(-20), slice(200, None)])
def test_damaged_parquet(read, cut):
    with pytest.raises(DataError, match="Parquet file is damaged"):
        read(parquet(TABLE)[cut], "data.parquet")


@pytest.mark.parametrize("name", ["heart", "ist", "randhie", "meta_bcg"])
def test_real_data_agree_with_pandas(data_dir, plain, name):
    path = data_dir / f"{name}.csv"
    frame = pd.read_csv(path, engine="pyarrow", keep_default_na=False, na_values=[""])
    expected = frame.astype(object).replace({np.nan: None}).to_dict("list")
    assert plain(read_table(Source(path=path))) == expected
    assert plain(table_from_frame(frame)) == expected
