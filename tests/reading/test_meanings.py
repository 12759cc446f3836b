"""Dates, codes, units and value labels."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pydantic import ValidationError

import fedinfer
from protocol.errors import DataError
from site_agent.guards.history.row_slots import hash_rows
from site_agent.rows.cohorts import cohort
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.settings.sources import ReadOptions
from tests.consortia import hospital


def file(*cells):
    return "k\tv\n" + "".join(f"{k}\t{cell}\n" for k, cell in enumerate(cells))


def told(table):
    return " ".join(note.text for note in table.notes)


def fit(formula, sites, **job):
    found = fedinfer.analyze({"method": "pooled", "family": "gaussian", "formula": formula, **job}, sites)
    return {row.term: row.estimate for row in found.estimates}


@pytest.mark.parametrize("null", ["\\N", "(null)", "[NULL]"])
def test_a_databases_null(read, plain, null):
    table = read(file("F", null))
    assert (plain(table)["v"], plain(read(file(null, 1)))["v"]) == (["F", None], [None, 1])
    assert f"{null} is read as missing" in told(table)


@pytest.mark.parametrize(
    ("form", "dates"),
    [
        ("%Y-%m-%d", {}),
        ("%Y/%m/%d %H:%M", {}),
        ("%Y-%m-%dT%H:%M:%SZ", {}),
        ("%d.%m.%Y", "dmy"),
        ("%m/%d/%Y %I:%M:%S %p", "mdy"),
        ("%Y%m%d", {"V": "ymd"}),
        ("%d%b%Y:%H:%M:%S", {"v": "dmy"}),
        ("%B %d, %Y", "mdy"),
    ],
)
def test_dates_agree_with_pythons(read, plain, form, dates):
    seconds = np.random.default_rng(0).integers(-2 * 10**9, 2 * 10**9, 300)
    cells = [moment.strftime(form) for moment in pd.to_datetime(seconds, unit="s")]
    expected = [datetime.strptime(cell, form) for cell in cells]
    assert plain(read(file("NA", *cells), dates=dates))["v"] == [None, *expected]


@pytest.mark.parametrize(
    ("cell", "dates", "reason"),
    [
        ("25/03/2024", {}, "order of day and month is not stated. Set `dates`"),
        ("25/03/2024", "mdy", "not a date in the order 'mdy'"),
        ("29/02/2023", "dmy", "not a date"),
        ("01/02/24", "dmy", "a year of four digits"),
        ("0000-00-00", {}, "`missing`"),
        ("soon", {"v": "dmy"}, "not a date"),
    ],
)
def test_dates_are_never_guessed(read, plain, cell, dates, reason):
    found = plain(read(file("2024-01-02", cell), dates=dates))["v"]
    assert found.startswith(f"line 3, column 'v': {cell!r}")
    assert reason in found


def test_stored_dates_zones_and_stand_ins(read, plain):
    stored = pd.DataFrame({"v": [date(1900, 1, 1), date(2024, 3, 1), None]}).to_parquet()
    assert plain(read(stored, missing="1900-01-01"))["v"] == [None, datetime(2024, 3, 1), None]
    assert plain(read(file("2024-03-01 00:15-00:30")))["v"] == [datetime(2024, 3, 1, 0, 45)]
    zoned = pd.DataFrame({"v": pd.to_datetime(["2024-03-01 02:00+02:00"])})
    assert plain(table_from_frame(zoned))["v"] == [datetime(2024, 3, 1)]


def test_a_formula_cannot_use_a_date():
    rows = pd.DataFrame({"y": np.arange(30.0), "seen": pd.date_range("2024-01-01", periods=30)})
    with pytest.raises(DataError, match=r"'seen' holds dates.*number of days"):
        fit("y ~ seen", {"a": rows})


def test_a_date_beyond_the_calendar_spoils_only_its_column(read, plain, tmp_path):
    rows = pd.DataFrame({"age": [61.0, 47], "odd": [2.03e9, 1], "seen": [0.0, 366]})
    pyreadstat.write_xport(rows, tmp_path / "x", variable_format={"odd": "DATE9.", "seen": "DATE9."})
    found = plain(read((tmp_path / "x").read_bytes()))
    assert (found["age"], found["seen"]) == ([61, 47], [datetime(1960, 1, 1), datetime(1961, 1, 1)])
    assert "format DATE9" in found["odd"]


CODED = pd.DataFrame({"dx": ["0389", "389", "4280"] * 8, "y": np.random.default_rng(1).normal(size=24)})


@pytest.mark.parametrize("other", ["4280", "V30"])
def test_codes_that_differ_in_leading_zeros_stay_apart(other):
    rows = CODED.replace("4280", other)
    means = rows.groupby("dx").y.mean()
    assert fit("y ~ C(dx)", {"a": rows}) == pytest.approx(
        {"Intercept": means["0389"]} | {f"C(dx)[T.{c}]": means[c] - means["0389"] for c in ("389", other)}
    )


def test_as_a_slope_they_are_still_numbers():
    assert fit("y ~ dx", {"a": CODED}) == fit("y ~ dx", {"a": CODED.astype({"dx": float})})


def test_text_keeps_a_code_that_has_no_twin_at_its_site(tmp_path):
    sites = {name: {"path": tmp_path / name, "text": "dx"} for name in "ab"}
    CODED[CODED.dx == "0389"].to_csv(tmp_path / "a", index=False)
    (tmp_path / "b").mkdir()
    CODED[CODED.dx != "0389"].to_parquet(tmp_path / "b" / "1.parquet")
    assert list(fit("y ~ dx", sites).values()) == pytest.approx(list(fit("y ~ C(dx)", {"a": CODED}).values()))
    CODED.to_parquet(tmp_path / "b" / "1.parquet")
    with pytest.raises(DataError, match=r"both '0389' and '389'.*`text`"):
        fit("y ~ C(dx)", {"b": tmp_path / "b"})


@pytest.mark.parametrize("text", [[], ["v"]])
def test_a_cohort_tells_codes_apart(read, plain, text):
    table = read(file("0389", "389", "0389", "NA"), text=text)
    assert [plain(cohort(table, {"v": [code]}))["k"] for code in ("0389", "389")] == [[0, 2], [1]]


def test_codes_are_recoded_as_written(read, plain):
    table = read(file("0389", "389", "250.00", "250.0"), text="v", recode={"v": {"0389": "sepsis"}})
    assert plain(table)["v"] == ["sepsis", "389", "code 250.00", "code 250.0"]


def test_stored_numbers_as_codes_and_dates(read, plain):
    data = pd.DataFrame({"code": [12345678901234.0, None], "seen": [20240301.0, None]}).to_parquet()
    assert plain(read(data, text="code", dates={"seen": "ymd"})) == {
        "code": ["12345678901234", None],
        "seen": [datetime(2024, 3, 1), None],
    }


def test_padded_numbers_are_numbers(read, plain):
    table = read(file("045", "102"))
    assert (plain(table)["v"], table.columns["v"].as_codes) == ([45, 102], None)
    assert "'045' are read as numbers" in told(table)
    assert read(file("01", "1")).columns["v"].as_codes is None


def test_rows_hash_as_in_the_last_release(read):
    text = "dx,icd,lab,seen,named\n" + "".join(
        f"{dx},{icd},{k}.5 mg/L,2024-01-0{k},0{k}-Jan-2024\n"
        for k, dx, icd in zip(
            "12345", ["0389", "389", "1", "2", "3"], ["0389", "389", "V1", "V2", "V3"], strict=True
        )
    )
    for options in ({}, {"text": ["dx", "icd"]}):
        table = read(text, **options)
        assert hash_rows(table, table.columns)[:2].tolist() == [17644802977363300199, 6964915634896602087]


@pytest.mark.parametrize("form", ["{} mmol/L", "{}%", "{} %", "${}", "{}kg", "{} °C", "{} mL/min/1.73 m²"])
def test_a_unit_in_every_cell(read, plain, form):
    values, unit = [7.1, 5, 12.25, 0.5, 3], form.format("").strip()
    text = file(*map(form.format, values), "NA")
    assert f'unit = "{unit}"' in read(text).columns["v"].stray
    assert plain(read(text, convert={"v": {"unit": unit}}))["v"] == [*values, None]


@pytest.mark.parametrize(
    "cells",
    [
        "5 mg|10 mg|20 mg",
        "4 or less|5 hours|6 hours|7 hours|8 hours|9 hours",
        "1st|2nd|3rd|4th|5th|6th|7th|8th",
        "1a|2a|3a|4a|5a",
        "1 no|2 mild|3 bad|4 worse|5 worst",
    ],
)
def test_categories_that_begin_with_a_number(read, cells):
    assert read(file(*cells.split("|"))).columns["v"].stray is None


def test_conversion(read, plain):
    fahrenheit = {"v": {"subtract": 32, "divide": 1.8}}
    assert plain(read(file(212, 32, 999), convert=fahrenheit, missing=999))["v"] == [100, 0, None]
    assert plain(read(pd.DataFrame({"v": [212]}).to_parquet(), convert=fahrenheit))["v"] == [100]
    both = {"v": [{"unit": "mmol/L"}, {"unit": "mg/dL", "divide": 18}]}
    table = read(file("5,5 mmol/l", "90mg/dL"), convert=both)
    assert plain(table)["v"] == [5.5, 5]
    assert "mg/dL divided by 18" in told(table)
    for cell in ("5 g/L", "5", "<5 mg/dL"):
        assert (
            f"line 3, column 'v': {cell!r} is not" in plain(read(file("90 mg/dL", cell), convert=both))["v"]
        )


def test_a_converted_site_gives_the_clean_result(tmp_path):
    frames = {name: hospital(k).rename(columns={"x": "age"}) for k, name in enumerate("ab")}
    (tmp_path / "b").mkdir()
    frames["b"].assign(age=12 * frames["b"].age).to_parquet(tmp_path / "b" / "1.parquet")
    months = {"path": tmp_path / "b", "convert": {"age": {"divide": 12}}}
    assert fit("sick ~ age", frames | {"b": months}) == pytest.approx(fit("sick ~ age", frames))


@pytest.mark.parametrize(
    "options", [{"convert": {"a": {"divide": 0}}}, {"text": "a", "dates": {"A": "dmy"}}, {"dates": "ydm"}]
)
def test_options_that_cannot_hold(options):
    with pytest.raises(ValidationError):
        ReadOptions(**options)


def test_a_detection_limit_is_not_to_be_left_out(read):
    assert "would bias a fit. Use `recode`" in read(file(7, "<5", 6)).columns["v"].stray


@pytest.mark.parametrize(
    ("values", "labels", "options", "expected", "note"),
    [
        ([0, 1, 1], {0: "Yes", 1: "No"}, {}, [1, 0, 0], "swapped"),
        ([0, 1, 9], {0: "ja", 9: "unbekannt"}, {}, [1, 0, None], "swapped"),
        ([0, 1, 1], {0: "Present", 1: "No"}, {}, [1, 0, 0], "swapped"),
        ([0, 1, 1], {0: "S", 1: "N"}, {}, [0, 1, 1], "read as numbers"),
        ([0, 1, 1], {0: "Accepted", 1: "Refused"}, {}, [0, 1, 1], "read as numbers"),
        ([0, 1, 5], {1: "Missing one tooth"}, {}, [0, 1, 5], "read as numbers"),
        ([0, 1, 1], {0: "Yes", 1: "No"}, {"value_labels": False}, [0, 1, 1], ""),
        ([0, 1, 1], {0: "Yes", 1: "No"}, {"recode": {"dead": {0: 1, 1: 0}}}, [1, 0, 0], ""),
        ([0, 1, 1], {0: "No", 1: "Yes"}, {}, [0, 1, 1], ""),
        ([0, 1, 1], {0: "male", 1: "female"}, {}, [0, 1, 1], "0 = 'male' and 1 = 'female'"),
        ([61, 999, -1], {999: "Unknown", -1: "-1. Don't know"}, {}, [61, None, None], "999 = 'Unknown'"),
        ([61, 20, 99], {99: "99 or older"}, {}, [61, 20, 99], "read as numbers"),
        ([1, 2, 9], {1: "a", 2: "b", 9: "Unknown"}, {}, ["a", "b", "Unknown"], ""),
    ],
)
def test_value_labels_are_followed(read, plain, tmp_path, values, labels, options, expected, note):
    pyreadstat.write_sav(
        pd.DataFrame({"dead": values}), tmp_path / "x", variable_value_labels={"dead": labels}
    )
    table = read((tmp_path / "x").read_bytes(), **options)
    assert plain(table)["dead"] == expected
    assert note in told(table) if note else not table.notes


def test_a_far_code_with_another_label_is_refused(read, plain, tmp_path):
    labels = {"stay": {888: "Still in hospital"}}
    pyreadstat.write_dta(pd.DataFrame({"stay": [3, 20, 888]}), tmp_path / "x", variable_value_labels=labels)
    data = (tmp_path / "x").read_bytes()
    assert "888 = 'Still in hospital'" in plain(read(data))["stay"]
    assert plain(read(data, missing=888))["stay"] == [3, 20, None]
