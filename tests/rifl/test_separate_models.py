"""`rifl_ate` with terms of their own for the outcome, treatment and density-ratio models."""

import json

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import brentq

import fedinfer
from compute.regression.sample import Sample
from compute.rifl.rows.treatment_effect import Columns, predicted_effects, source_effect
from tests.consortia import numbers_of, population, site_of
from tests.guarded import Guarded

JOB = {
    "method": "rifl_ate",
    "family": "gaussian",
    "formula": "y ~ x + w + g",
    "treatment": "a",
    "target": "t",
}
JOB |= {"seed": 1, "resamples": 100}
OWN = {"outcome_terms": ["w", "g"], "treatment_terms": ["x", "w"], "density_ratio_terms": ["x"]}
SITES = {f"s{k}": population(k, 600) for k in range(4)} | {"t": population(9, 900, 0.4)[["x", "w", "g"]]}


def literal(rows, target, outcome):
    """(5.3), for the treatment and density-ratio terms of `OWN`."""
    arms = [smf.ols(f"y ~ {outcome}", rows[rows.a == a]).fit() for a in (1, 0)]
    chance = smf.logit("a ~ x + w", rows).fit(disp=0).predict(rows)
    tilt = brentq(lambda t: np.average(rows.x, weights=np.exp(t * rows.x)) - target.x.mean(), -3, 3)
    terms = rows.a / chance * (rows.y - arms[0].predict(rows))
    terms -= (1 - rows.a) / (1 - chance) * (rows.y - arms[1].predict(rows))
    predicted = arms[0].predict(target) - arms[1].predict(target)
    return predicted.mean() + np.average(terms, weights=np.exp(tilt * rows.x))


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [
        ({}, "w + g"),
        ({"formula": "y ~ x + w", "outcome_terms": []}, "1"),
        # The formula's columns are then collinear, though no model's are.
        ({"formula": "y ~ x + w + I(x + w)", "outcome_terms": ["I(x + w)"]}, "I(x + w)"),
    ],
)
def test_each_source_gives_the_literal_estimate(fields, outcome):
    result = fedinfer.analyze(JOB | OWN | fields, SITES)
    for name, own in result.details["terms"]["ate"]["site_estimates"].items():
        assert own["estimate"] == pytest.approx(literal(SITES[name], SITES["t"], outcome), rel=1e-6)
    assert result.details["models"]["treatment"] == ["x", "w"]
    assert "The density-ratio model has x." in str(result)


@pytest.mark.slow
def test_the_variance_is_the_jackknifes():
    rows = population(0, 300)
    x = np.column_stack([np.ones(300), rows.x, rows.w, rows.g == "a"])
    sample, target = Sample(x, rows.y.to_numpy(), treated=rows.a.to_numpy(bool)), x + np.array([0, 0.3, 0, 0])
    columns = Columns(np.array([0, 3]), np.array([0, 1, 2]), np.array([0, 1]))

    def estimate(kept):
        effect = source_effect("gaussian", kept, target.mean(axis=0), columns=columns)
        effects, gradient = predicted_effects("gaussian", target, effect.models)
        gradient = np.append(1, gradient)
        return effects.mean() + effect.correction, (gradient @ effect.covariance @ gradient) ** 0.5

    left_out = [estimate(sample.rows(np.arange(300) != i))[0] for i in range(300)]
    assert estimate(sample)[1] == pytest.approx(np.std(left_out) * 299**0.5, rel=0.1)


def test_units_and_row_order_change_nothing():
    changed = {n: r.assign(x=r.x * 1000 + 7, y=r.get("y", 0) / 50).iloc[::-1] for n, r in SITES.items()}
    before, after = (numbers_of(fedinfer.analyze(JOB | OWN, given)) for given in (SITES, changed))
    np.testing.assert_allclose(after, before / 50, rtol=1e-6)


def test_naming_every_term_asks_nothing_new_of_an_agent():
    sites = Guarded(SITES)
    result = sites.run(JOB | {"outcome_terms": ["g", "w", "x"]})
    assert all("columns" not in exchange.task for exchange in sites.exchanges)
    assert "models" not in result.details


def test_a_failure_names_the_column_of_the_model_that_failed():
    far = SITES | {"s0": SITES["s0"].assign(x=SITES["s0"].x - 9)}
    site = site_of(fedinfer.analyze(JOB | OWN | {"formula": "y ~ g + w + x"}, far), "s0")
    assert site.code == "no_overlap"
    assert "'x'" in site.reason


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"outcome_terms": ["w"]}, r"No model has 'g\[T.b\]'"), ({"treatment_terms": ["y0"]}, "no such term")],
)
def test_the_models_must_share_out_the_formulas_terms(fields, cause):
    with pytest.raises(fedinfer.SpecError, match=cause):
        fedinfer.analyze(JOB | OWN | fields, SITES)


@pytest.mark.parametrize("model", OWN)
def test_the_guards_see_a_column_that_only_one_model_has(model):
    job = JOB | {name: ["x", "g", *["w"] * (name == model)] for name in OWN}
    rows = SITES["s0"].copy()
    first, *others = rows.index[rows.a == 1]
    rows.loc[first, "w"], rows.loc[others, "w"] = 1, 0
    assert site_of(Guarded(SITES | {"s0": rows}).run(job), "s0").suppressed >= 3
    sites = Guarded(SITES)
    sites.load("s0", SITES["s0"], identifiers=["w"])
    assert site_of(sites.run(job), "s0").code == "identifiers"


@pytest.mark.parametrize("columns", [[4], [-1], [0], [1, 1], [2, 1]])
def test_a_site_takes_no_column_outside_the_cleared_design(columns):
    def tamper(number, requests):
        if number == 2:
            request = json.loads(requests["s0"])
            request["task"]["columns"]["treatment"] = columns
            requests["s0"] = json.dumps(request)
        return requests

    site = site_of(Guarded(SITES).run(JOB | OWN, tamper=tamper), "s0")
    assert site.code == "unsupported_task"
