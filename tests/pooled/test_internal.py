"""With no external study, the fit is the one that pooling the rows would give."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Poisson

import fedinfer
from coordinator.plans.pooled import algorithms
from protocol.methods.pooled import EvaluateLikelihood, SolveSurrogate
from site_agent.guards.faults import SiteFault
from site_agent.rows.handlers.registry import HANDLERS
from tests.consortia import by_site, consortium, numbers_of, site_of, warnings_of
from tests.pooled.cases import REFERENCE_JOBS, deviation

pytestmark = pytest.mark.parametrize("algorithm", ["newton", "surrogate"])


def pooled(algorithm, formula="sick ~ x + z + group", family="binomial", sites=None, **fields):
    job = {"method": "pooled", "family": family, "formula": formula, "algorithm": algorithm, **fields}
    return fedinfer.analyze(job, sites or consortium())


def assert_matches(result, fit):
    found = result.to_frame().set_index("term").loc[fit.params.index]
    np.testing.assert_allclose(found[["estimate", "se"]], np.column_stack([fit.params, fit.bse]), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCE_JOBS)
def test_real_sites_match_r(algorithm, real, reference, name):
    expected = reference[name]
    for variance in ("model", "robust") if "se_hc0" in expected else ("model",):
        result = pooled(
            algorithm, sites=by_site(real(expected["file"][:-4])), variance=variance, **REFERENCE_JOBS[name]
        )
        assert deviation(result, expected, variance) < 1e-6
        assert sum(site.n for site in result.sites) == expected["n"]
        assert result.provenance.rounds <= 9 if algorithm == "newton" else result.details["iterations"] <= 25
        assert ("model_variance_doubtful" in warnings_of(result)) is (
            name == "randhie_poisson" and variance == "model"
        )


@pytest.mark.parametrize("formula", ["sick ~ x * group", "sick ~ x + exposure - 1", "sick ~ 1"])
def test_tiny_and_partial_sites_still_contribute(algorithm, formula):
    sites = consortium()
    sites |= {
        "s0": sites["s0"].head(2),
        "s1": sites["s1"].query("group != 'a'"),
        "s2": sites["s2"].query("sick == 1"),
    }
    result = pooled(algorithm, formula, sites=sites)
    assert_matches(result, smf.logit(formula, pd.concat(sites, ignore_index=True)).fit(disp=False))
    assert result.comparisons["internal_only"] == result.estimates


def test_site_intercepts_are_named_and_a_site_with_one_outcome_is_left_out(algorithm):
    sites = consortium()
    sites["s4"]["sick"] = 0
    result = pooled(algorithm, "sick ~ x", sites=sites, site_intercepts=True)
    rows = pd.concat(sites, names=["Intercept"]).reset_index("Intercept").query("Intercept != 's4'")
    assert_matches(result, smf.logit("sick ~ 0 + Intercept + x", rows.reset_index()).fit(disp=False))
    assert site_of(result, "s4").code == "no_events"


def test_large_counts_and_exposures_converge(algorithm):
    sites = {
        n: rows.assign(visits=rows.visits * 5000, exposure=rows.exposure**8)
        for n, rows in consortium().items()
    }
    rows = pd.concat(sites, ignore_index=True)
    fit = smf.glm("visits ~ x", rows, offset=np.log(rows.exposure), family=Poisson()).fit(tol=1e-13)
    assert_matches(pooled(algorithm, "visits ~ x + offset(log(exposure))", "poisson", sites), fit)


@pytest.mark.parametrize(
    ("outcome", "family"), [("y", "gaussian"), ("sick", "binomial"), ("Surv(time, died)", "cox")]
)
def test_units_row_order_and_site_order_change_nothing(algorithm, outcome, family):
    changed = {
        name: rows.assign(x=rows.x / 1000, z=rows.z * 1000 + 1e8, y=rows.y * 1e6).iloc[::-1]
        for name, rows in reversed(consortium().items())
    }
    before, after = (numbers_of(pooled(algorithm, f"{outcome} ~ x + z", family, s)) for s in (None, changed))
    units = np.array([[1000], [0.001]]) * (1e6 if family == "gaussian" else 1)
    np.testing.assert_allclose(after.loc[["x", "z"]], before.loc[["x", "z"]] * units, rtol=1e-6)


def test_the_objective_never_rises_and_only_newton_sends_matrices_throughout(algorithm, monkeypatch):
    asked, handler = [], HANDLERS[EvaluateLikelihood]
    monkeypatch.setitem(
        HANDLERS, EvaluateLikelihood, lambda task, rows: asked.append(task.hessian) or handler(task, rows)
    )
    trace = [step["objective"] for step in pooled(algorithm).details["trace"]]
    assert np.diff(trace).max() < 1e-9
    assert asked == (
        [True] * len(asked) if algorithm == "newton" else [False] * (len(asked) - 5) + [True] * 5
    )


@pytest.mark.parametrize(
    ("formula", "family", "change", "message"),
    [
        (
            "sick ~ x + z + y",
            "binomial",
            lambda rows: rows.assign(z=2 * rows.x + 1),
            "'x' and 'z': constant or collinear",
        ),
        ("y ~ x + z", "gaussian", lambda rows: rows.assign(z=3.0), "'z': constant or collinear"),
        ("y ~ x + z", "gaussian", lambda rows: rows.assign(y=rows.x - rows.z), "exactly"),
        ("y ~ x + z + time + exposure", "gaussian", lambda rows: rows.head(1), "too few"),
        ("sick ~ x + z", "binomial", lambda rows: rows.assign(sick=rows.x > 0), "Separation.*'x'"),
        (
            "sick ~ x + died",
            "binomial",
            lambda rows: rows.assign(sick=rows.sick | rows.died),
            "Separation.*: 'died' can",
        ),
        (
            "visits ~ x + died",
            "poisson",
            lambda rows: rows.assign(visits=rows.visits * rows.died),
            "Separation.*: 'died' can",
        ),
        (
            "Surv(time, died) ~ x + sick",
            "cox",
            lambda rows: rows.assign(died=rows.died * rows.sick),
            "Separation.*: 'sick' can",
        ),
        ("visits ~ x", "poisson", lambda rows: rows.assign(visits=0), "no events"),
    ],
)
def test_a_model_that_cannot_be_fitted_names_the_cause(algorithm, formula, family, change, message):
    with pytest.raises(fedinfer.AnalysisError, match=message):
        pooled(algorithm, formula, family, {name: change(rows) for name, rows in consortium().items()})


def test_a_site_level_covariate_is_collinear_with_site_intercepts(algorithm):
    sites = {name: rows.assign(z=k) for k, (name, rows) in enumerate(consortium().items())}
    with pytest.raises(fedinfer.AnalysisError, match="'z': constant or collinear"):
        pooled(algorithm, sites=sites, site_intercepts=True)


def test_running_out_of_steps_is_an_error(algorithm, monkeypatch):
    monkeypatch.setattr(algorithms, "_MOST_FORECASTS", 1)
    monkeypatch.setattr(algorithms, "_MOST_NEWTON_STEPS", 1)
    monkeypatch.setattr(algorithms, "_MOST_SURROGATE_STEPS", 1)
    with pytest.raises(fedinfer.AnalysisError, match="did not converge"):
        pooled(algorithm)


def test_a_site_lost_midway_restarts_the_fit_without_it(algorithm, monkeypatch):
    kind = EvaluateLikelihood if algorithm == "newton" else SolveSurrogate
    calls, handler = iter(range(1000)), HANDLERS[kind]

    def failing(task, rows):
        if next(calls) == 9:
            raise SiteFault("unreadable_data")
        return handler(task, rows)

    monkeypatch.setitem(HANDLERS, kind, failing)
    result = pooled(algorithm)
    assert "'s4'" in warnings_of(result)["sites_left_out"]
    rest = pd.concat(list(consortium().values())[:4], ignore_index=True)
    assert_matches(result, smf.logit("sick ~ x + z + group", rest).fit(disp=False))


@pytest.mark.slow
def test_auto_chooses_by_the_number_of_coefficients(algorithm):
    rng, columns = np.random.default_rng(0), 5 if algorithm == "newton" else 105
    sites = {k: pd.DataFrame(rng.normal(size=(500, columns))).add_prefix("v") for k in range(2)}
    result = pooled("auto", "v0 ~ .", "gaussian", sites)
    assert result.details["algorithm"] == algorithm
    assert_matches(
        result, smf.ols("v0 ~ " + " + ".join(sites[0].columns[1:]), pd.concat(sites, ignore_index=True)).fit()
    )
