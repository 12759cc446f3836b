"""What the operator declares, and the formats that are not text."""

import datetime
import io
import sqlite3
from contextlib import closing
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import fedinfer
from protocol.errors import DataError
from site_agent.rows import snapshots
from site_agent.rows.reading.sources import read_table
from site_agent.settings.sources import Source
from tests.consortia import hospital


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("0 0.0 -0 5", {"missing": {"V": 0}}, [None, None, None, 5]),
        ("0,0 -99 1,5", {"missing": [0, -99]}, [None, None, 1.5]),
        ("1.000 1,0 2,5", {"missing": 1, "decimal": ","}, [1000, None, 2.5]),
        ("12,345 99,000 1,5", {"missing": 99}, [12.345, None, 1.5]),
        ("1,000 1 1,234,567", {"missing": 1}, [1000, None, 1234567]),
        ("1 Unknown 2", {"missing": {"*": "unknown"}}, [1, None, 2]),
        ("no 0 yes", {"missing": 0}, ["no", None, "yes"]),
        ("1 2 3", {"recode": {"v": {1: 2, 2: 1}}}, [2, 1, 3]),
        ("M f 1", {"recode": {"v": {"m": 1, "F": 0, "1": 0}}}, [1, 0, 0]),
        ("1 2.0 ?", {"recode": {"v": {1: "male", 2: "female"}}}, ["male", "female", None]),
        ("<5 7,5", {"recode": {"v": {"<5": 2.5}}}, [2.5, 7.5]),
        ("1,200 9.99 999 99.9", {"missing": 999}, [1200, 9.99, None, 99.9]),
        ("1.200 850 999,9", {"missing": 999.9}, [1200, 850, None]),
        ("70,5 99.9", {"missing": 99.9}, [70.5, None]),
        ("1,200 <5 7.5", {"recode": {"v": {"<5": 2.5}}}, [1200, 2.5, 7.5]),
        ("1,200 <5 1,234,567", {"recode": {"v": {"<5": -0.125}}}, [1200, -0.125, 1234567]),
        ("1.200 <5", {"recode": {"v": {"<5": 2.5}}, "decimal": ","}, [1200, 2.5]),
        ("low <5", {"recode": {"v": {"<5": 2.5}}}, ["low", "2.5"]),
        ("9 8", {"missing": [8, 9], "recode": {"v": {9: 1}}}, [1, None]),
    ],
)
def test_missing_codes_and_recoding(read, plain, cells, options, expected):
    assert (
        plain(read("k\tv\n" + "".join(f"a\t{cell}\n" for cell in cells.split()), **options))["v"] == expected
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"missing": 0, "recode": {"v": {1: 2, 2: 1}}}, [None, 2, 1]),
        ({"missing": 0, "recode": {"v": {1: "a", 2: "b"}}}, [None, "a", "b"]),
    ],
)
def test_a_column_of_numbers_is_recoded_as_its_text_would_be(read, plain, options, expected):
    assert plain(read(pd.DataFrame({"v": [0, 1, 2]}).to_parquet(), **options))["v"] == expected


def test_names_and_renaming(read, plain):
    assert plain(read("1,2\n3,4\n", names=["a", "b"], rename={"A": "b", "b": "a"})) == {
        "b": [1, 3],
        "a": [2, 4],
    }


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("a,b\n1,2\n", {"rename": {"bb": "c"}}, "`rename` names the column 'bb'.* Did you mean 'b'"),
        ("a,b\n1,2\n", {"rename": {"b": "c"}, "missing": {"b": 0}}, "`missing` names the column 'b'"),
        ("a,b\n1,2\n", {"names": ["x", "y"]}, "line 1 is a header"),
        ("1,2\n3,4\n", {"names": ["x"]}, "lists 1 columns, but the rows have 2"),
        ("1,2\n3\n5,6\n", {"names": ["x", "y"]}, "line 2 has 1 cell, but `names` has 2"),
        ("male,yes,icu\nmale,no,ward\nfemale,yes,icu\n", {}, "there is no header"),
        ("J Doe,male,unknown,1\nA B,female,55,0\nC D,male,60,1\n", {}, "there is no header"),
    ],
)
def test_what_does_not_fit_is_refused(read, text, options, cause):
    with pytest.raises(DataError, match=cause):
        read(text, **options)


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def test_a_workbook_with_two_tables_needs_the_sheet(read, plain):
    data = workbook(first=[["a"], [1]], second=[["a"], [2]])
    with pytest.raises(DataError, match=r"'first' and 'second' all hold data\. Set `sheet`"):
        read(data)
    with pytest.raises(DataError, match="no sheet 'third'"):
        read(data, sheet="third")
    assert plain(read(data, sheet="Second")) == {"a": [2]}


def test_a_sheets_cells(read, plain):
    day = datetime.date(2020, 3, 1)
    table = read(
        workbook(
            s=[
                ["dose", "text", "error", "day", "flag"],
                [1.234, "0,5", 1, day, True],
                [2.125, "1,5", "#DIV/0!", day, False],
                [3, "2", 2, day, True],
            ]
        )
    )
    values = plain(table)
    assert (values["dose"], values["text"], values["flag"]) == ([1.234, 2.125, 3], [0.5, 1.5, 2], [1, 0, 1])
    assert "line 3, column 'error': '#DIV/0!' is not a number" in table.columns["error"].stray
    assert values["day"] == [datetime.datetime(2020, 3, 1)] * 3


@pytest.mark.parametrize("name", ["a.xlsx", "a.sav", "a.dta", "a.xpt"])
def test_a_file_that_was_cut_short(read, tmp_path, name):
    rows, path = hospital(0), tmp_path / f"whole{name}"
    writers = {"a.sav": pyreadstat.write_sav, "a.dta": pyreadstat.write_dta, "a.xpt": pyreadstat.write_xport}
    writers.get(name, lambda rows, path: rows.to_excel(path))(rows, path)
    with pytest.raises(DataError, match="again"):
        read(path.read_bytes()[:9001], name)


@pytest.mark.parametrize(
    ("choice", "stage", "pain", "died"),
    [
        (None, ["I", "II"], [1, 5], [0, 1]),
        (False, [1, 2], [1, 5], [0, 1]),
        (True, ["I", "II"], ["none", "5"], ["alive", "dead"]),
    ],
)
def test_value_labels(read, plain, tmp_path, choice, stage, pain, died):
    labels = {"stage": {1: "I", 2: "II"}, "pain": {1: "none", 10: "worst"}, "died": {0: "alive", 1: "dead"}}
    rows = pd.DataFrame({"stage": [1, 2], "pain": [1, 5], "died": [0, 1]})
    pyreadstat.write_sav(rows, tmp_path / "a.sav", variable_value_labels=labels)
    assert plain(read((tmp_path / "a.sav").read_bytes(), value_labels=choice)) == {
        "stage": stage,
        "pain": pain,
        "died": died,
    }


def test_a_sas7bdat_file(plain):
    # The program readstat wrote it, from these three made-up rows.
    table = read_table(Source(path=Path(__file__).with_name("three_rows.sas7bdat.gz")))
    assert plain(table) == {"age": [63, None, 41], "dose": [2.3, 0.1, 1e6], "ward": ["icu", "Süd", None]}


def test_a_query_is_run_again_after_a_pause_and_never_writes(tmp_path, monkeypatch):
    path = tmp_path / "a.db"
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute("CREATE TABLE t AS SELECT 1 AS a")
        source = snapshots.snapshots_of(Source(path=path, query="SELECT * FROM t"), ledger=None)
        first = source.current()[0]
        connection.execute("INSERT INTO t VALUES (2)")
        assert source.current()[0] == first
    monkeypatch.setattr(snapshots, "_IDLE_SECONDS", -1)
    assert (source.current()[0] == first, source.current()[1].rows) == (False, 2)
    for place, query, cause in [
        (path, "DELETE FROM t RETURNING *", "readonly"),
        (path, None, "Set `query`"),
        (tmp_path / "b.db", "SELECT 1", "does not exist"),
    ]:
        with pytest.raises(DataError, match=cause):
            read_table(Source(path=place, query=query))


def test_sites_agree_on_a_spelling_and_the_result_states_the_event(tmp_path):
    frames = {
        name: hospital(k).assign(sex=lambda rows: rows.died.map({0: "female", 1: "male"}))
        for k, name in enumerate("ab")
    }
    frames["b"].assign(sex=frames["b"].sex.str.title() + " ", sick=frames["b"].sick + 1).to_csv(
        tmp_path / "b.csv"
    )
    job = {"method": "pooled", "family": "binomial", "formula": "sick ~ sex"}
    result = fedinfer.analyze(
        job, frames | {"b": {"path": tmp_path / "b.csv", "recode": {"sick": {1: "no", 2: "yes"}}}}
    )
    assert [row.estimate for row in result.estimates] == [
        row.estimate for row in fedinfer.analyze(job, frames).estimates
    ]
    assert "Rows with sick = 1 count as events." in str(result)


@pytest.mark.parametrize(
    "text", ['w,cd4\n70.5,"1,200"\n80,850\n90,<5\n', "w;cd4\n70,5;1.200\n80;850\n90;<5\n"]
)
def test_a_new_value_is_no_proof_of_the_decimal_mark(read, plain, text):
    table = plain(read(text, recode={"cd4": {"<5": 2.5}}))
    assert "may hold a decimal mark or a thousands separator" in table["cd4"]
    assert table["w"] == [70.5, 80, 90]


def test_a_new_value_does_not_settle_another_columns_mark(read, plain):
    table = plain(read("a;b\n1.200;<5\n850;7\n", recode={"b": {"<5": 2.5}}))
    assert "may hold a decimal mark or a thousands separator" in table["a"]
    assert table["b"] == [2.5, 7]


def test_a_column_without_a_name_can_be_given_one(read, plain):
    table = read(",age\n1,50\n2,60\n", rename={"": "id"})
    assert (plain(table), table.notes) == ({"id": [1, 2], "age": [50, 60]}, ())


def test_a_querys_version_changes_with_its_dates(tmp_path):
    def version():
        return snapshots.snapshots_of(Source(path=path, query="SELECT * FROM t"), ledger=None).current()[0]

    path = tmp_path / "a.db"
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute("CREATE TABLE t AS SELECT 1 AS a, '2020-01-05' AS discharged")
        first = version()
        assert version() == first
        connection.execute("UPDATE t SET discharged = '2021-06-01'")
        assert version() != first


def test_a_missing_code_is_found_in_any_notation(read, plain, tmp_path):
    assert plain(read("a;b\n1,5;12,345\n2,5;99,000\n", missing={"b": 99}))["b"] == [12.345, None]
    single = pd.DataFrame({"a": [99.9, 0.5]}, dtype="float32").to_parquet()
    assert plain(read(single, missing=99.9))["a"] == [None, 0.5]
    labels = {
        "smoke": {1: "never", 2: "daily", 9: "not asked"},
        "died": {0: "alive", 1: "dead", 9: "unknown"},
    }
    pyreadstat.write_sav(
        pd.DataFrame({"smoke": [1, 2, 9], "died": [0, 1, 9]}),
        tmp_path / "b.sav",
        variable_value_labels=labels,
    )
    data = (tmp_path / "b.sav").read_bytes()
    assert plain(read(data, missing=9)) == {"smoke": ["never", "daily", None], "died": [0, 1, None]}
    options = {"rename": {"smoke": "s"}, "recode": {"s": {1: 0, 2: 1, 9: ""}}}
    assert plain(read(data, **options))["s"] == [0, 1, None]


def test_merged_cells_and_formulas_without_values(read, plain):
    book, data = (
        openpyxl.load_workbook(io.BytesIO(workbook(s=[["ward", "x"], ["icu", 1], [None, 2], ["a", 3]]))),
        io.BytesIO(),
    )
    book["s"].merge_cells("A2:A3")
    book.save(data)
    assert plain(read(data.getvalue()))["ward"] == ["icu", "icu", "a"]
    with pytest.raises(DataError, match="formulas with no value yet"):
        read(workbook(s=[["a", "b"], [1, "=A2+1"]]))
