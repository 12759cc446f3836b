"""heart.csv, as people save it, gives the result of the clean file."""

import csv
import gzip
import json
import sqlite3
from contextlib import closing

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from sqlalchemy import NullPool, create_engine
from typer.testing import CliRunner

import fedinfer
from fedinfer._cli.app import app
from tests.consortia import by_site, numbers_of
from tests.servers.postgres import new_database

JOB = {
    "method": "pooled",
    "family": "binomial",
    "formula": "disease ~ age + sex + C(cp) + chol + exang + oldpeak",
    "seed": 1,
}
TITLE = "Étude cardiologique, 1988"


def text(encoding="utf-8", before="", change=lambda rows: rows, after=lambda text: text, **options):
    def save(rows, path):
        path.write_bytes(after(before + change(rows).to_csv(index=False, **options)).encode(encoding))

    return save


def worded(rows):
    """Each hospital has its own words."""
    words = {"cleveland": ("no", "yes"), "hungarian": ("FALSE", "TRUE"), "switzerland": ("No ", " YES")}

    def said(column):
        pairs = zip(rows.site, rows[column], strict=True)
        return [None if pd.isna(value) else words.get(site, "01")[int(value)] for site, value in pairs]

    return rows.assign(**{column: said(column) for column in ("disease", "sex", "exang")})


def cells(rows):
    return [[TITLE], [], list(rows), *rows.astype(object).where(rows.notna(), None).to_numpy().tolist()]


def xlsx(rows, path):
    book = openpyxl.Workbook()
    for row in cells(rows):
        book.active.append([None, *row])
    book.create_sheet("Read me", 0).append([TITLE])
    book.save(path)


def xls(rows, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(cells(rows)):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(path)


FORMS = {
    "tabs.tsv": text(sep="\t"),
    "packed.csv.gz": lambda rows, path: path.write_bytes(gzip.compress(rows.to_csv(index=False).encode())),
    "packed.tsv.gz": lambda rows, path: rows.to_csv(path, index=False, sep="\t"),
    "mark.csv": text("utf-8-sig"),
    "wide.txt": text("utf-16", sep="\t"),
    "windows.csv": text("cp1252", f"{TITLE}\r\n\r\n", sep=";", decimal=",", lineterminator="\r\n"),
    "mac.csv": text(lineterminator="\r"),
    "blank rows.csv": text(after=lambda text: text.replace("\nva", "\n\n,,,\nva") + "\n\n"),
    "spaces.csv": text(after=lambda text: text.replace(",", " , ")),
    "upper.csv": text(change=lambda rows: rows.rename(columns=str.upper)),
    "quoted.csv": text(quoting=csv.QUOTE_ALL),
    **{f"missing {k}.csv": text(na_rep=word) for k, word in enumerate(["NA", ".", "?", "NULL"])},
    "words.csv": text(change=worded),
    "text that is called.xls": text(sep="\t"),
    "new.xlsx": xlsx,
    "old.xls": xls,
    "a.parquet": lambda rows, path: rows.to_parquet(path),
    "sas.xpt": pyreadstat.write_xport,
    "spss.sav": lambda rows, path: pyreadstat.write_sav(
        rows.fillna({"chol": -9}),
        path,
        missing_ranges={"chol": [-9]},
        variable_value_labels={"sex": {0: "f", 1: "m"}},
    ),
    "spss.zsav": lambda rows, path: pyreadstat.write_sav(rows, path, compress=True),
    "spss.por": lambda rows, path: pyreadstat.write_por(rows, path),
    "stata.dta": lambda rows, path: rows.astype({"oldpeak": "float32", "site": "category"}).to_stata(
        path, write_index=False
    ),
}


@pytest.fixture
def run(tmp_path):
    (tmp_path / "job.json").write_text(json.dumps(JOB))

    def call(*words, options=""):
        (tmp_path / "options.toml").write_text(options)
        words = ["run", tmp_path / "job.json", "--json", "--options", tmp_path / "options.toml", *words]
        found = json.loads(CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout)
        return fedinfer.Result.from_dict(found)

    return call


@pytest.fixture(scope="module")
def clean(real):
    return fedinfer.analyze(JOB, by_site(real("heart")))


def assert_same(result, expected):
    pd.testing.assert_frame_equal(numbers_of(result), numbers_of(expected), rtol=1e-12)
    assert result.sites == expected.sites


@pytest.mark.parametrize("name", FORMS)
def test_a_file(name, real, run, clean, tmp_path):
    FORMS[name](real("heart"), tmp_path / name)
    assert_same(run("--data", tmp_path / name), clean)


def test_a_query_on_sqlite(real, run, clean, tmp_path):
    with closing(sqlite3.connect(tmp_path / "h.db")) as connection:
        real("heart").to_sql("heart", connection)
    assert_same(
        run("--data", tmp_path / "h.db", options="query = \"SELECT * FROM heart WHERE site LIKE '%'\""), clean
    )


def test_a_query_on_postgresql(real, run, clean, postgres):
    url = new_database(postgres)
    real("heart").to_sql("heart", create_engine(url.replace("://", "+psycopg://"), poolclass=NullPool))
    query = "SELECT site, age, sex = 1 AS sex, cp, chol, exang, oldpeak::numeric, disease FROM heart"
    query += " WHERE site LIKE '%'"
    assert_same(run("--data", url, options=f'query = "{query}"'), clean)
    with pytest.raises(fedinfer.DataError, match="read-only"):
        run("--data", url, options='query = "DELETE FROM heart RETURNING *"')


@pytest.mark.parametrize("missing", ["", "missing = {chol = 0}"])
def test_the_four_files_as_they_were_published(real, run, data_dir, missing):
    rows = real("heart")
    files = zip(sorted(rows.site.unique()), sorted((data_dir / "heart_raw").iterdir()), strict=True)
    options = f"names = {list(rows.loc[:, 'age':'num'])}\nrename = {{num = 'disease'}}\n{missing}\n"
    result = run(
        *(f"--site={site}={path}" for site, path in files),
        options=options + "recode.disease = {2 = 1, 3 = 1, 4 = 1}",
    )
    assert_same(
        result, fedinfer.analyze(JOB, by_site(rows.replace({"chol": {0: float("nan")}}) if missing else rows))
    )
