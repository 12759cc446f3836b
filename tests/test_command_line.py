import json
import re
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from pydantic import TypeAdapter
from typer.testing import CliRunner

import fedinfer
from fedinfer._cli.app import app, main
from protocol.methods.registry import SPECS, parse_spec
from tests.consortia import consortium, rifl_job

STUDIES = "Study;Estimate;SE\r\n007;0,5;0,1\r\nNA;0,6;0,1\r\nMüller;0,4;0,2\r\n"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """`fedinfer run` in a folder that holds job.json and rows.csv. Returns the output or the error."""
    monkeypatch.chdir(tmp_path)
    Path("job.json").write_text(json.dumps(rifl_job()))
    Path("summaries.toml").write_text('method = "rifl_summaries"')
    pd.concat(consortium(), names=["centre"]).reset_index("centre").to_csv("rows.csv", index=False)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["fedinfer", "run", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code or capsys.readouterr().out

    return call


def test_one_file_or_one_per_site_gives_what_analyze_does(run):
    for name, rows in consortium().items():
        rows.to_parquet(f"{name}.parquet")
    expected = fedinfer.analyze(rifl_job(), consortium())
    assert (
        json.loads(run("job.json", "--data", "rows.csv", "--site-column", "centre", "--json"))
        == expected.to_dict()
    )
    assert run("job.json", *(f"--site={name}={name}.parquet" for name in consortium())) == f"{expected}\n"


def test_studies_come_from_a_table_as_a_spreadsheet_saves_it(run):
    Path("studies.csv").write_bytes(STUDIES.encode("cp1252"))
    result = json.loads(run("summaries.toml", "--data", "studies.csv", "--json", "--seed", 2))
    assert result["provenance"]["spec"]["studies"] == [
        {"name": "007", "estimate": 0.5, "se": 0.1},
        {"name": "NA", "estimate": 0.6, "se": 0.1},
        {"name": "Müller", "estimate": 0.4, "se": 0.2},
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDIES.replace("0,2", ""), "`se` of 'Müller'"),
        (STUDIES.replace("0,2", "-0,2"), "`se` of 'Müller'"),
        (STUDIES.replace("0,2", "low"), "'se' must hold numbers"),
        (STUDIES.replace("SE", "sd"), "no column 'se'"),
        (STUDIES.replace("007", ""), "empty in data row 1"),
        (STUDIES.replace("007", "na"), "differ only in case"),
    ],
)
def test_a_bad_table_of_studies(run, text, message):
    Path("studies.csv").write_bytes(text.encode())
    assert message in run("summaries.toml", "--data", "studies.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.toml", "does not exist"),
        ("rows.csv", "not valid TOML"),
        ("job.json", "give --data"),
        ("job.json --data rows.csv --site-column center", "did you mean 'centre'"),
        ("job.json --data rows.csv --site a=rows.csv", "not both"),
        ("job.json --site rows.csv", "NAME=FILE"),
        ("job.json --data rows.csv --decimal x", "--decimal"),
    ],
)
def test_a_bad_call_gets_one_clear_error(run, arguments, message):
    error = run(*arguments.split())
    assert error.startswith("Error (")
    assert message in error


def test_a_repeated_json_field_is_refused(run):
    Path("job.json").write_text('{"method": "rifl", "alpha": 0.1, "alpha": 0.05}')
    assert "'alpha' is given more than once" in run("job.json")


def test_control_characters_in_a_level_never_reach_the_terminal():
    sites = {
        name: rows.assign(group=rows.group.replace("b", "b\x1b[2J")) for name, rows in consortium().items()
    }
    text = str(fedinfer.analyze(rifl_job("y ~ group"), sites))
    assert "group[T.b\ufffd[2J]" in text
    assert "\x1b" not in text


def test_a_report_and_a_table_are_written_beside_the_printed_result(run):
    output = run(
        "job.json", "--data", "rows.csv", "--site-column", "centre", "--report", "r.html", "--csv", "r.csv"
    )
    expected = fedinfer.analyze(rifl_job(), consortium())
    assert (output, Path("r.html").read_text("utf-8")) == (f"{expected}\n", expected.to_html())
    assert Path("r.csv").read_text("utf-8-sig") == expected.to_csv()
    assert "in a folder that exists" in run("job.json", "--report", "absent/r.html")


@pytest.mark.parametrize("method", SPECS)
def test_init_writes_a_valid_job_that_explains_every_field(method, tmp_path):
    path = tmp_path / "job.toml"
    CliRunner().invoke(app, ["init", method, str(path)], catch_exceptions=False)
    text = path.read_text("utf-8")
    assert parse_spec(tomllib.loads(text)).method == method
    everything = tomllib.loads(re.sub("^# ", "", text, flags=re.M))
    assert everything.keys() == SPECS[method].model_fields.keys() - {"cautions"}
    for name, value in everything.items():
        field = SPECS[method].model_fields[name]
        TypeAdapter(field.annotation).validate_python(value)
    with pytest.raises(fedinfer.SpecError, match="already exists"):
        CliRunner().invoke(app, ["init", method, str(path)], catch_exceptions=False)
