"""Random effects, against metafor 3.8-1. metafor.R wrote metafor.json."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from typer.testing import CliRunner

import fedinfer
from coordinator.report.pages import page
from fedinfer._cli.app import app
from protocol.methods.registry import TASKS
from site_agent.rows import answering
from tests.consortia import consortium, numbers_of, site_of, warnings_of
from tests.guarded import Guarded

METAFOR = json.loads(Path(__file__).with_name("metafor.json").read_text("utf-8"))
LOGISTIC = {"method": "meta", "family": "binomial", "formula": "sick ~ x + group"}


def of_studies(estimates, errors, **fields):
    pairs = enumerate(zip(estimates, errors, strict=True))
    studies = [{"name": f"t{k:03}", "estimate": estimate, "se": se} for k, (estimate, se) in pairs]
    return fedinfer.analyze({"method": "meta", "studies": studies, **fields})


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("case", METAFOR)
def test_every_figure_is_metafors(case):
    expected = METAFOR[case]
    result = of_studies(expected["estimates"], expected["errors"])
    spread = result.details["terms"]["effect"]
    for comparison, key in ((None, "row"), ("random_effects", "plain")):
        assert result.to_frame(comparison).loc[0, "estimate":"upper"].tolist() == close(expected[key])
    assert [spread[key] for key in ("tau_squared", "i_squared", "statistic", "p_value")] == close(
        expected["spread"]
    )
    assert spread["prediction"] == close(expected["prediction"])
    assert list(spread["weights"].values()) == close(expected["weights"])
    for key in ("estimate", "se", "lower", "upper", "tau_squared", "i_squared"):
        assert [rest[key] for rest in spread["leave_one_out"].values()] == close(
            expected.get(f"without_{key}", [])
        )


@pytest.mark.parametrize("seed", range(12))
def test_units_and_order_change_nothing_and_the_plain_interval_lies_within(seed):
    rng = np.random.default_rng(seed)
    errors = rng.lognormal(-2, 1, 2 + seed)
    estimates, unit = rng.normal(0.3, errors + seed % 3 / 10), 10.0 ** rng.integers(-90, 90)
    result = of_studies(estimates, errors, alpha=0.1)
    turned = of_studies(unit * estimates[::-1], unit * errors[::-1], alpha=0.1)
    np.testing.assert_allclose(numbers_of(turned) / unit, numbers_of(result), rtol=1e-7)
    (row,), (plain,) = result.estimates, result.comparisons["random_effects"]
    assert result.details["terms"]["effect"]["prediction"][0] <= row.lower + 1e-12
    assert row.lower < plain.lower < plain.upper < row.upper


def test_on_rows_it_combines_each_sites_own_fit():
    sites = consortium()
    result = fedinfer.analyze(LOGISTIC, sites)
    fits = [smf.logit(LOGISTIC["formula"], rows).fit(disp=False) for rows in sites.values()]
    assert {row.term for row in result.estimates} == set(fits[0].params.index)
    for term, row in numbers_of(result).iterrows():
        expected = of_studies([fit.params[term] for fit in fits], [fit.bse[term] for fit in fits])
        assert row.tolist() == pytest.approx(numbers_of(expected).iloc[0].tolist(), rel=1e-5)
    without = result.details["terms"]["x"]["leave_one_out"]["s4"]
    rest = fedinfer.analyze(LOGISTIC | {"sites": ["s0", "s1", "s2", "s3"], "terms": ["x"]}, sites)
    assert [without[key] for key in ("estimate", "lower", "upper")] == close(
        numbers_of(rest).iloc[0].tolist()
    )
    assert "without s4" in str(result)
    assert "in a new site" in page([result])


@pytest.mark.parametrize(
    ("outcome", "family"),
    [("y", "gaussian"), ("y", "quantile"), ("visits", "poisson"), ("Surv(time, died)", "cox")],
)
def test_each_family_runs_under_the_default_policy(outcome, family):
    job = {"method": "meta", "family": family, "formula": f"{outcome} ~ x + z + group", "terms": ["x"]}
    (row,) = fedinfer.analyze(job, consortium((0.5,) * 4), policy={}).estimates
    assert 0.1 < row.lower < 0.5 < row.upper < 0.9


def test_a_term_is_averaged_over_the_sites_that_can_estimate_it():
    sites = {
        name: rows if name == "s0" else rows.query("group != 'c'") for name, rows in consortium().items()
    }
    sites |= {"s1": sites["s1"].assign(x=1), "s2": sites["s2"].head(5), "s3": sites["s3"].head(25)}
    result = fedinfer.analyze(LOGISTIC, sites)
    assert list(result.details["terms"]["x"]["site_estimates"]) == ["s0", "s3", "s4"]
    assert numbers_of(result).loc["group[T.c]"].isna().all()
    assert site_of(result, "s2").code == "too_few_rows"
    assert {"term_not_estimable", "site_used_in_part", "small_site"} <= warnings_of(result).keys()
    assert "not estimable" in page([result])
    with pytest.raises(fedinfer.TooFewSitesError, match=r"'group\[T.c\]'"):
        fedinfer.analyze(LOGISTIC | {"terms": ["group[T.c]"]}, sites)


def test_a_site_whose_agent_lacks_the_method_is_told_to_upgrade(monkeypatch):
    sites = Guarded(consortium())
    answer = sites._answer

    def as_released(name, *request):
        with monkeypatch.context() as patch:
            if name == "s1":
                patch.setattr(answering, "TASKS", {m: tasks for m, tasks in TASKS.items() if m != "meta"})
            return answer(name, *request)

    monkeypatch.setattr(sites, "_answer", as_released)
    assert "'s1': its agent does not know this task and may need an upgrade" in str(
        sites.run(LOGISTIC).warnings
    )
    with pytest.raises(fedinfer.TooFewSitesError, match=r"'s1'.*upgrade"):
        sites.run(LOGISTIC | {"sites": ["s0", "s1"]})


STUDY = {"name": "a", "estimate": 1, "se": 1}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "`family` is needed"),
        ({"family": "cox"}, "`formula` is needed"),
        ({"family": "cox", "formula": "y ~ x"}, "Surv"),
        ({"family": "gaussian", "formula": "y ~ x", "tau": 0.5}, "`tau`"),
        ({"family": "gaussian", "formula": "y ~ x", "terms": []}, "nothing to estimate"),
        ({"studies": [STUDY], "formula": "y ~ x"}, "`formula` is for sites' rows"),
        ({"studies": [STUDY, STUDY]}, "more than once"),
        ({"studies": [STUDY | {"se": 0}]}, "must be positive"),
        ({"studies": [STUDY]}, "at least 2"),
    ],
)
def test_a_bad_job_says_what_is_wrong(fields, message):
    with pytest.raises(fedinfer.FedinferError, match=message):
        fedinfer.analyze({"method": "meta", **fields})


def test_a_table_holds_studies_if_the_job_has_no_formula(tmp_path):
    bcg, job, table = METAFOR["bcg"], tmp_path / "job.toml", tmp_path / "studies.csv"
    job.write_text('method = "meta"')
    pd.DataFrame({"estimate": bcg["estimates"], "se": bcg["errors"]}).to_csv(table, index_label="study")
    output = CliRunner().invoke(app, ["run", str(job), "--data", str(table)], catch_exceptions=False).stdout
    assert "[{:.3f}, {:.3f}]".format(*bcg["prediction"]) in output
