"""What `fedinfer run` reads: each site's options, and tables of studies."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

import fedinfer
from fedinfer._cli.app import app
from fedinfer._cli.inputs.data_files import read_options, with_studies
from tests.consortia import hospital

JOB = {"method": "pooled", "family": "binomial", "formula": "sick ~ age", "seed": 1}
FRAMES = {name: hospital(k).rename(columns={"x": "age"}) for k, name in enumerate("ab")}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job").write_text(json.dumps(JOB))
    FRAMES["a"].rename(columns={"age": "years"}).to_csv("a", index=False)
    months = FRAMES["b"].assign(age=12 * FRAMES["b"].age)
    months.to_csv("b", index=False)
    pd.concat([FRAMES["a"].assign(site="a"), months.assign(site="b")]).to_csv("all", index=False)

    def call(options, files="--site a=a --site b=b"):
        (tmp_path / "options").write_text(options)
        return CliRunner().invoke(app, f"run job --json --options options {files}", catch_exceptions=False)

    return call


MONTHS = "[sites.b]\nconvert.age = { divide = 12 }\n"


@pytest.mark.parametrize(
    "words",
    [
        ("rename.years = 'age'\n" + MONTHS,),
        ("sites.a.rename.years = 'age'\n" + MONTHS,),
        (MONTHS, "--data all"),
    ],
)
def test_options_for_each_site(run, words):
    done = run(*words)
    clean = [row.estimate for row in fedinfer.analyze(JOB, FRAMES).estimates]
    assert [row["estimate"] for row in json.loads(done.stdout)["estimates"]] == pytest.approx(clean)
    assert "Note (b): In the column 'age', the values are converted: divided by 12." in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("rename.yeers = 'age'", "`rename` names the column 'yeers'"),
        ("sites.b.rename.years = 'age'", "`rename` names the column 'years'"),
        ("sites.c.missing = 9", "the site 'c'"),
    ],
)
def test_an_option_that_applies_nowhere_is_a_slip(run, options, message):
    with pytest.raises(fedinfer.FedinferError, match=message):
        run(options)


ESTIMATES, ERRORS = np.array([-0.4, 0.1, -0.7]), np.array([0.2, 0.3, 0.25])


def limits(level=0.95):
    return ESTIMATES + np.outer([0, -1, 1], norm.ppf(0.5 + level / 2) * ERRORS)


def written(form, figures):
    return [form.format(*row) for row in figures.T]


@pytest.fixture
def studies(tmp_path):
    def read(columns):
        pd.DataFrame({"study": ["A", "Overall (1968)", "Total-Hip trial"]} | columns).to_csv(tmp_path / "s")
        return with_studies({"method": "meta"}, str(tmp_path / "s"), None, read_options())["studies"]

    return read


@pytest.mark.parametrize(
    "columns",
    [
        {"yi": ESTIMATES, "vi": ERRORS**2},
        {"TE": ESTIMATES, "seTE": ERRORS},
        dict(zip(["estimate", "ci.lb", "ci.ub"], limits(), strict=True)),
        dict(zip(["OR", "lower", "upper"], np.exp(limits()), strict=True)),
        dict(zip(["Hazard ratio", "Lower 90% CI", "Upper 90% CI"], np.exp(limits(0.9)), strict=True)),
        {"RR (95% CI)": written("{:.6f} ({:.6f}–{:.6f})", np.exp(limits()))},
        {"HR": np.exp(ESTIMATES), "95% CI": written("{1:.6f} to {2:.6f}", np.exp(limits()))},
        {"estimate": written("{:.6f} [{:.6f}, {:.6f}]", limits())},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_forms_of_a_table_of_studies(studies, columns):
    found = pd.DataFrame(studies(columns))
    np.testing.assert_allclose([found.estimate, found.se], [ESTIMATES, ERRORS], atol=1e-5)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (dict(zip(["estimate", "lower", "upper"], np.exp(limits()), strict=True)), "rename .* to `ratio`"),
        (
            dict(zip(["OR", "upper", "lower"], np.exp(limits()), strict=True)),
            "for 'A', 'OR' must lie between",
        ),
        ({"OR": np.exp(ESTIMATES), "se": ERRORS}, "with `lower` and `upper`"),
        ({"yi": ESTIMATES, "vi": -ERRORS}, "variance of 'A' is negative"),
        *(
            ({"study": ["A", "B", name], "yi": ESTIMATES, "vi": ERRORS}, "would then count twice")
            for name in (
                "Overall",
                "Total (95% CI)",
                "RE Model",
                "Random effects model",
                "Overall, DL (I2 = 0%)",
            )
        ),
    ],
)
def test_refused_tables_of_studies(studies, columns, message):
    with pytest.raises(fedinfer.DataError, match=message):
        studies(columns)


def test_analyze_logs_what_a_reader_reinterprets(tmp_path, caplog):
    FRAMES["a"].to_csv(path := tmp_path / "a.csv", index=False)
    fedinfer.analyze(JOB, FRAMES | {"a": {"path": path, "convert": {"age": {"divide": 12}}}})
    assert "Note (a): In the column 'age', the values are converted" in caplog.text
