"""`rifl_summaries` on coefficient vectors."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import chi2, norm
from typer.testing import CliRunner

import fedinfer
from compute.rifl.dissimilarity import wald_dissimilarity
from fedinfer._cli.app import app
from tests.consortia import consortium, numbers_of, rifl_job, warnings_of

SITES = consortium((0.5, 0.5, 0.5, 0.5, 0.3, -0.5))
FITS = {name: smf.ols("y ~ x + z + group", rows).fit() for name, rows in SITES.items()}
STUDIES = [
    {"name": name, "coefficients": fit.params.to_dict(), "covariance": fit.cov_params().to_numpy().tolist()}
    for name, fit in FITS.items()
]
BARE = [{"name": n, "coefficients": fit.params.to_dict(), "se": fit.bse.to_dict()} for n, fit in FITS.items()]
ASKED = {"contrasts": {"sum": {"x": 1, "z": 2}}, "functions": {"ratio": "z / x"}}


def job(studies=STUDIES, **fields):
    return {"method": "rifl_summaries", "studies": studies, "seed": 1} | fields


@pytest.mark.parametrize("majority_of", ["sites", "rows"])
def test_published_fits_give_what_the_rows_give(majority_of):
    fields = ASKED | {"majority_of": majority_of}
    published = fedinfer.analyze(job([study | {"n": 300} for study in STUDIES], **fields))
    live = numbers_of(fedinfer.analyze(rifl_job("y ~ x + z + group", **fields), SITES))
    pd.testing.assert_frame_equal(numbers_of(published), live, check_like=True, rtol=1e-6)
    assert {vote["screen"] for vote in published.details["terms"].values()} == {"model"}


@pytest.mark.parametrize("interval", ["guaranteed", "resampling"])
def test_a_study_that_differs_in_another_term_is_screened_out(interval):
    studies = [
        {
            "name": k,
            "coefficients": {"a": 1 + 0.2 * (k > 3), "b": 1.0 * (k > 3)},
            "covariance": np.eye(2) / 100,
        }
        for k in range(7)
    ]
    whole = fedinfer.analyze(
        job([s | {"covariance": s["covariance"].tolist()} for s in studies], interval=interval)
    )
    assert whole.estimates[0].upper == pytest.approx(1.1, abs=0.01)
    assert whole.details["terms"]["a"]["generalizability"]["6"] == 0


def test_pairs_are_compared_by_walds_test():
    rng = np.random.default_rng(0)
    estimates, roots = rng.normal(size=(2, 3)), rng.normal(size=(2, 3, 5))
    covariances, gap = roots @ roots.transpose(0, 2, 1), estimates[0] - estimates[1]
    p_value = chi2.sf(gap @ np.linalg.solve(covariances.sum(axis=0), gap), 3)
    found = wald_dissimilarity(estimates, covariances, np.ones((2, 3), dtype=bool))
    assert found == pytest.approx([norm.isf(p_value / 2)])


def test_without_covariances_each_term_stands_alone():
    result = fedinfer.analyze(job([*BARE[:1], *STUDIES[1:]], terms=["x"]))
    alone = [{"name": name, "estimate": fit.params.x, "se": fit.bse.x} for name, fit in FITS.items()]
    np.testing.assert_allclose(numbers_of(result), numbers_of(fedinfer.analyze(job(alone))))
    assert result.details["without_covariance"] == ["s0"]
    assert "term by term" in str(result)


def test_the_order_and_units_of_terms_change_nothing():
    def changed(name, fit):
        order, units = fit.params.index[::-1], np.where(fit.params.index[::-1] == "z", 1e6, 1)
        covariance = fit.cov_params().loc[order, order].to_numpy() * np.outer(units, units)
        coefficients = (fit.params[order] * units).rename({"Intercept": "(Intercept)"}).to_dict()
        return {"name": name, "coefficients": coefficients, "covariance": covariance.tolist()}

    fields = {"terms": ["z"], "functions": ASKED["functions"]}
    before = fedinfer.analyze(job(**fields))
    after = fedinfer.analyze(job([changed(*entry) for entry in FITS.items()][::-1], **fields))
    for comparison in (None, "resampling"):
        np.testing.assert_allclose(numbers_of(after, comparison), 1e6 * numbers_of(before, comparison))


def test_a_study_votes_only_on_the_terms_that_it_gives():
    short = {"name": "s0", "coefficients": {"X": 0.5, "zz": -0.3}, "covariance": [[0.01, 0], [0, 0.01]]}
    result = fedinfer.analyze(job([short, *STUDIES[1:]]))
    assert [result.details["terms"][term]["voters"] for term in ("X", "z")] == [6, 5]
    assert "'z' in 's0'" in warnings_of(result)["site_used_in_part"]
    assert "'zz'" in warnings_of(result)["term_not_estimable"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"studies": BARE, **ASKED}, "'sum' joins several terms, so it needs the `covariance` of 's0'"),
        ({"terms": ["zz"]}, "no such term. Did you mean 'z'"),
        ({"terms": []}, "nothing to estimate"),
        ({"majority_of": "rows"}, "each study's `n`"),
        ({"studies": [*STUDIES, {"name": "one", "estimate": 1, "se": 1}]}, "'one' has none"),
        ({"studies": [{"name": n, "estimate": 1, "se": 1} for n in "abc"], **ASKED}, "`contrasts` needs"),
        (
            {"studies": [*STUDIES[1:], STUDIES[0] | {"covariance": np.ones((5, 5)).tolist()}]},
            "positive definite",
        ),
        ({"studies": [*BARE, {"name": "t", "coefficients": {"x": 1, "X": 1}, "se": [1, 1]}]}, "term twice"),
        ({"studies": [*BARE, {"name": "t", "coefficients": {"x": 1e200}, "se": [1]}]}, "absurd size"),
        ({"studies": [BARE[0] | {"name": k} for k in range(201)]}, "at most 200"),
    ],
)
def test_bad_input_names_its_cause(fields, cause):
    with pytest.raises(fedinfer.SpecError, match=cause):
        fedinfer.analyze(job() | fields)


def long_table():
    return pd.concat(
        fit.cov_params().assign(study=name, term=fit.params.index, estimate=fit.params, se=fit.bse, n=300)
        for name, fit in FITS.items()
    )


def run_table(table, folder, **fields):
    table.to_csv(folder / "models.csv", index=False)
    (folder / "job.json").write_text(json.dumps({"method": "rifl_summaries", "seed": 1} | fields), "utf-8")
    arguments = ["run", folder / "job.json", "--data", folder / "models.csv", "--json"]
    output = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout
    return fedinfer.Result.model_validate_json(output)


def test_a_table_with_a_row_for_each_term_gives_the_same(tmp_path):
    table, fields = long_table(), ASKED | {"majority_of": "rows"}
    read = numbers_of(run_table(table.sample(frac=1, random_state=0), tmp_path, **fields))
    typed = numbers_of(fedinfer.analyze(job(**ASKED)))
    pd.testing.assert_frame_equal(read, typed, check_like=True)
    ratios = table[["study", "term"]].assign(
        OR=np.exp(table.estimate),
        lower=np.exp(table.estimate - 1.959964 * table.se),
        upper=np.exp(table.estimate + 1.959964 * table.se),
    )
    pd.testing.assert_frame_equal(
        numbers_of(run_table(ratios, tmp_path)), numbers_of(fedinfer.analyze(job(BARE)))
    )


def test_a_table_with_one_row_for_each_study_is_still_one_effect(tmp_path):
    assert [row.term for row in run_table(long_table().loc["x"], tmp_path).estimates] == ["effect"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda table: table.drop(columns="z"), "none for 'z'"),
        (lambda table: table.assign(x=1.0), "no matrix of correlations"),
        (lambda table: table.assign(x=table.x.where(table.term != "z")), "'s0' has empty cells"),
        (lambda table: table.assign(se=table.se.where(table.term != "z")), "positive error for 'z'"),
        (lambda table: pd.concat([table, table[-1:]]), "'s5' has two rows for 'z'"),
        (lambda table: table.assign(term=table.term.where(table.term != "z")), "names no term"),
    ],
)
def test_a_bad_table_names_its_cause(change, cause, tmp_path):
    with pytest.raises(fedinfer.DataError, match=cause):
        run_table(change(long_table()), tmp_path)
