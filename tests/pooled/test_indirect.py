"""Coefficients that only the studies identify, expressions in a `map`, and studies with no variance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.optimize import minimize
from scipy.stats import chi2
from statsmodels.tools.numdiff import approx_fprime

import fedinfer
from fedinfer._demo.federation import LocalFederation
from tests.consortia import hospital, numbers_of, warnings_of
from tests.pooled.test_externals import ALGORITHMS, LINEAR, LOGISTIC, ROWS, STUDY, penalty, published, run
from tests.servers.processes import start

MEN = ROWS.assign(male=1)
MIXED = hospital(1, 900).assign(male=lambda rows: rows.index % 2)
BY_SEX = LOGISTIC | {"formula": "sick ~ x + male + x:male"}
COHORT = published(smf.logit(BY_SEX["formula"], MIXED).fit(disp=False))
TRIAL = {"name": "trial", "coefficients": {"b": 0.3}, "se": [0.2], "map": {"b": {"drug": 1, "x": -1}}}
RATIO = {"name": "ratio", "coefficients": {"r": -1.5}, "se": [0.2], "map": {"r": "x / z"}}
BARE = {"name": "bare", "coefficients": {"x": 0.6, "z": -0.2}, "n": 1200}


def on(rows, job, *externals, **fields):
    return fedinfer.analyze(
        job | {"externals": list(externals), **fields}, {"a": rows[:110], "b": rows[110:]}
    )


def figure(value, text, se=0.1):
    return {"name": text, "coefficients": {"f": value}, "se": [se], "map": {"f": text}}


def literal(model, study, mapping, guess):
    """The optimum of (3) and the errors of Theorem 2(a). The rows' coefficients come first."""
    size = model.exog.shape[1]
    best = minimize(lambda t: penalty(mapping(t), study) - model.loglike(t[:size]), guess, tol=1e-11).x
    slopes = np.atleast_2d(approx_fprime(best, mapping, centered=True))
    information = np.pad(-model.hessian(best[:size]), (0, len(best) - size))
    information += slopes.T @ np.linalg.solve(study["covariance"], slopes)
    return np.column_stack([best, np.diag(np.linalg.inv(information)) ** 0.5])


def table(result):
    return result.to_frame().set_index("term")[["estimate", "se"]]


# Coefficients that only the studies identify


@ALGORITHMS
def test_a_study_identifies_what_is_constant_in_the_rows(algorithm):
    model = sm.Logit(MEN.sick, np.column_stack([MEN.male, MEN.x, MEN.male, MEN.x]), check_rank=False)
    result = on(MEN, BY_SEX, COHORT, algorithm=algorithm)
    expected = literal(model, COHORT, lambda t: t[[4, 1, 2, 3]], np.zeros(5))
    np.testing.assert_allclose(table(result), expected, atol=2e-6)
    assert result.details["external_terms"] == ["Intercept", "x", "male", "x:male"]
    assert result.to_frame("internal_only").estimate.isna().all()
    assert set(warnings_of(result)) == {"rests_on_studies"}
    # Only the slope in men is known from both.
    men, weights = smf.logit("sick ~ x", MEN).fit(disp=False), np.array([0, 1, 0, 1])
    gap = men.params.x - weights @ list(COHORT["coefficients"].values())
    statistic = gap**2 / (men.bse.x**2 + weights @ COHORT["covariance"] @ weights)
    assert result.details["externals"]["paper"]["p_value"] == pytest.approx(chi2.sf(statistic, 1), rel=1e-4)


@pytest.mark.parametrize("dose", [0, 0.1, 1e-7, 7e8 / 3])
@pytest.mark.parametrize("variance", ["model", "robust"])
def test_a_constant_only_moves_the_intercept(dose, variance):
    unit = dose or 1
    study = {"name": "paper", "coefficients": {"dose": 0.4 / unit}, "se": [0.1 / unit]}
    result = on(ROWS.assign(dose=dose), LINEAR | {"formula": "y ~ x + dose"}, study, variance=variance)
    own = smf.ols("y ~ x", ROWS).fit(cov_type="HC0" if variance == "robust" else "nonrobust")
    expected = [
        [own.params.Intercept - 0.4 * bool(dose), np.hypot(own.bse.Intercept, 0.1 * bool(dose))],
        [own.params.x, own.bse.x],
        [0.4 / unit, 0.1 / unit],
    ]
    np.testing.assert_allclose(table(result), expected, rtol=1e-6)
    assert result.details["externals"] == {"paper": None}
    assert set(warnings_of(result)) == {"rests_on_studies"}


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"site_intercepts": True, "variance": "robust", "margins": ["z"]},
        {"family": "cox", "formula": "Surv(time, died) ~ x + z"},
        {"family": "poisson", "formula": "visits ~ x + group", "margins": ["group"]},
        {"family": "gaussian", "formula": "y ~ x + z", "weights": "exposure"},
        {"missing": "impute", "seed": 1},
    ],
)
def test_an_external_term_gives_buchers_indirect_comparison(fields):
    rows, contrasts = ROWS.assign(z=ROWS.z.mask(ROWS.index % 9 == 0)), {"gain": {"drug": 1, "x": -1}}
    own = on(rows, LOGISTIC | fields)
    result = on(rows, LOGISTIC | fields, TRIAL, external_terms=["drug"], contrasts=contrasts)
    estimate, se = table(own).loc["x"]
    expected = [*table(own).to_numpy(), [estimate + 0.3, np.hypot(se, 0.2)], [0.3, 0.2]]
    np.testing.assert_allclose(table(result), expected, rtol=1e-5)
    assert list(result.to_frame("internal_only").term) == list(table(result).index)
    assert result.details["borrowing"]["drug"]["share"] == 1
    margins = [
        pd.json_normalize(r.details.get("margins", {})).to_json(double_precision=4) for r in (own, result)
    ]
    assert margins[0] == margins[1]


def test_risks_are_not_standardised_over_what_the_rows_leave_open():
    with pytest.raises(fedinfer.AnalysisError, match="cannot standardise the risks of 'group'"):
        on(MEN, LOGISTIC | {"formula": BY_SEX["formula"] + " + group"}, COHORT, margins=["group"])


def test_studies_that_disagree_on_an_external_term_are_warned_of():
    other = TRIAL | {"name": "other", "coefficients": {"b": 1.3}}
    result = run(LOGISTIC, TRIAL, other, external_terms=["drug"])
    assert result.details["externals"]["other"]["statistic"] == pytest.approx(1 / 0.08)
    assert "the other studies" in warnings_of(result)["external_conflict"]


def test_correlations_that_the_rows_cannot_suggest_take_their_worst_case():
    study = {"name": "paper", "coefficients": {"b": 1, "sum": 3}, "se": [0.3, 0.4]}
    study["map"] = {"sum": {"b": 1, "c": 1}}
    contrasts = {"both": {"b": 1, "c": 1}, "gap": {"b": 1, "c": -1}}
    result = run(LOGISTIC, study, external_terms=["b", "c"], contrasts=contrasts)
    np.testing.assert_allclose(table(result)[3:], [[1, 0.3], [2, 0.7], [3, 0.4], [-1, 1.0]])
    assert "correlations within 'paper'" in warnings_of(result)["rests_on_studies"]


@pytest.mark.parametrize(
    ("formula", "study", "terms", "message"),
    [
        ("x + male", {"coefficients": {"x": 1}, "se": [1]}, [], "identify 'Intercept' and 'male'"),
        ("x * male", {"coefficients": {"male": 1}, "se": [1]}, [], "identify 'x' and 'x:male'"),
        ("x + male", {"coefficients": {"Intercept": 1}, "se": [1], "fixed": {"male": 1}}, [], "not identify"),
        ("x", TRIAL, ["drug", "spare"], "do not identify 'spare'"),
        ("x", TRIAL | {"map": {"b": {"u": 1, "v": 1}}}, ["u", "v"], "do not identify 'u' and 'v'"),
        ("x", figure(1, "u * v"), ["u", "v"], "do not identify 'u' and 'v'"),
        ("x", figure(4, "u^2"), ["u"], "do not identify 'u': both -2 and 2 fit"),
        ("x", figure(1, "x - x"), [], "does not change with its terms"),
        ("x", figure(1, "x * Intercept", 1e-9), [], "lost in rounding"),
        ("x", figure(-1, "exp(u)"), ["u"], "No finite coefficients"),
        ("x", figure(1, "log(x - 50)"), [], "No finite coefficients"),
        ("x", BARE | {"coefficients": {"u": 1}}, ["u"], "the sites' rows suggest none"),
        ("x + male", BARE | {"coefficients": {"male": 1}}, [], "the sites' rows suggest none"),
    ],
)
def test_what_is_not_identified_is_named(formula, study, terms, message):
    with pytest.raises(fedinfer.AnalysisError, match=message):
        on(MEN, LOGISTIC | {"formula": f"sick ~ {formula}"}, {"name": "paper"} | study, external_terms=terms)


# Expressions


@ALGORITHMS
def test_a_curved_map_maximises_equation_3(algorithm):
    study = STUDY | {"coefficients": {"r": -1.5, "odds": 1.8}, "map": {"r": "x / z", "odds": "exp(x)"}}
    expected = literal(
        smf.logit("sick ~ x + z", ROWS), study, lambda t: np.array([t[1] / t[2], np.exp(t[1])]), [0, 1, -1]
    )
    np.testing.assert_allclose(table(run(LOGISTIC, study, algorithm=algorithm)), expected, atol=2e-6)


def test_an_expression_may_hold_an_external_term():
    study = STUDY | {"covariance": np.diag([1e-3, 2e-3]).tolist(), "map": {"x": "x / s", "z": "z / s"}}
    expected = literal(smf.logit("sick ~ x + z", ROWS), study, lambda t: t[1:3] / t[3], [0, 1, -1, 1])
    np.testing.assert_allclose(table(run(LOGISTIC, study, external_terms=["s"])), expected, atol=1e-5)


@pytest.mark.parametrize("more", [{}, {"fixed": {"group": "b"}}, {"link": "probit"}, {"se": None, "n": 900}])
def test_a_linear_expression_is_the_same_as_its_weights(more):
    job = LINEAR | {"formula": "y ~ x * group + z"}
    study = {"name": "paper", "coefficients": {"u": 5, "z": -0.3}, "se": [0.9, 0.1]} | more
    text, weights = (
        run(job, study | {"map": {"u": entry}})
        for entry in ("10 * x - `group[T.c]`", {"x": 10, "group[T.c]": -1})
    )
    np.testing.assert_allclose(table(text), table(weights), rtol=1e-5)
    tests = [result.details["externals"]["paper"]["statistic"] for result in (text, weights)]
    assert tests[0] == pytest.approx(tests[1], rel=0.02 if "link" in more else 1e-5)


def test_with_no_rows_expressions_give_the_delta_method():
    job = {"method": "pooled", "family": "cox", "externals": [figure(2, "exp(a)"), figure(3, "b / a")]}
    a = np.log(2)
    expected = [[a, 0.05], [3 * a, np.hypot(3 * 0.05, a * 0.1)]]
    np.testing.assert_allclose(table(fedinfer.analyze(job)), expected, rtol=1e-7)


def test_a_bend_or_a_second_solution_is_warned_of():
    rows = ROWS.assign(noise=hospital(5).x)
    job = LOGISTIC | {"formula": "sick ~ x + noise"}
    assert "'u'" in warnings_of(on(rows, job, figure(1, "u * noise"), external_terms=["u"]))["map_not_linear"]
    assert "two solutions" in warnings_of(on(rows, job, figure(0.0025, "noise^2", 0.0005)))["map_not_linear"]
    assert not warnings_of(on(rows, job, figure(1.7, "exp(x)")))


def test_a_curved_study_in_conflict_is_warned_of():
    assert "external_conflict" in warnings_of(run(LOGISTIC, figure(6, "exp(x)", 0.3)))


# No variance


@pytest.mark.parametrize("variance", ["model", "robust"])
def test_a_missing_variance_is_ours_scaled_to_the_studys_size(variance):
    own = smf.logit("sick ~ x + z", ROWS).fit(
        disp=False, cov_type="HC0" if variance == "robust" else "nonrobust"
    )
    covariance = own.cov_params().to_numpy()[1:, 1:] * 300 / 1200
    for factor, more in ((2, {}), (1, {"se_factor": 1})):
        result = run(LOGISTIC, BARE | more, variance=variance)
        typed = run(LOGISTIC, BARE | {"covariance": (factor**2 * covariance).tolist()}, variance=variance)
        np.testing.assert_allclose(table(result), table(typed), rtol=1e-5)
        errors = dict(zip("xz", factor * np.diag(covariance) ** 0.5, strict=True))
        assert result.details["assumed_se"]["bare"] == pytest.approx(errors, rel=1e-5)
        assert f"{factor} times those of 1,200 patients" in warnings_of(result)["variance_assumed"]
    assert "Standard errors that were assumed" in str(result)


@pytest.mark.parametrize(
    ("fields", "ratio"),
    [
        ({}, 300 * ROWS.sick.var(ddof=0) / (60 * 0.95)),
        ({"family": "cox", "formula": "Surv(time, died) ~ x + z"}, ROWS.died.sum() / 60),
        ({"family": "poisson", "formula": "visits ~ x + z"}, ROWS.visits.sum() / 60),
    ],
)
def test_a_studys_events_set_its_information(fields, ratio):
    result = run(LOGISTIC | fields, BARE | {"events": 60})
    own = result.to_frame("internal_only").set_index("term").se
    assert result.details["assumed_se"]["bare"]["x"] == pytest.approx(2 * own.x * ratio**0.5, rel=1e-5)


def test_a_curves_missing_variance_follows_its_slope():
    result = run(LOGISTIC, {"name": "bare", "coefficients": {"or": 1.9}, "n": 300, "map": {"or": "exp(x)"}})
    expected = 2 * result.comparisons["internal_only"][1].se * np.exp(result.estimates[1].estimate)
    assert result.details["assumed_se"]["bare"]["or"] == pytest.approx(expected, rel=0.01)


# All three


@pytest.mark.parametrize("unit", [1e-6, 1e5])
@pytest.mark.parametrize("job", [LOGISTIC, LINEAR])
def test_units_and_order_change_nothing_else(job, unit):
    def fitted(rows, unit):
        studies = [
            RATIO | {"map": {"r": f"{unit} * x / z"}},
            TRIAL | {"map": {"b": {"drug": unit, "x": -unit}}},
            BARE | {"coefficients": {"x": 0.6 / unit, "z": -0.2}},
        ]
        return numbers_of(on(rows.assign(x=rows.x * unit), job, *studies, external_terms=["drug"]))

    scaled = fitted(ROWS.sample(frac=1, random_state=0), unit).mul([1, unit, 1, unit], axis=0)
    np.testing.assert_allclose(scaled, fitted(ROWS, 1), rtol=1e-5)


@pytest.mark.parametrize(
    ("study", "fields", "message"),
    [
        (TRIAL, {}, "'trial' names 'drug'.*`external_terms`"),
        (TRIAL, {"external_terms": ["drug", "X"]}, "'X', which is a term already"),
        (TRIAL, {"external_terms": ["drug", "drug"]}, "a term already"),
        (figure(1, "x / zz"), {}, "Did you mean 'z'"),
        (figure(1, "abs(x)"), {}, "has no derivative"),
        (figure(1, "__import__('os')"), {}, "may use"),
        (figure(1, "2 + 3"), {}, "uses no term"),
        (BARE | {"n": None}, {}, "give its size `n`"),
        (BARE | {"events": 1200}, {}, "at most 1199"),
        (BARE | {"events": 5}, LINEAR, "left out for this family"),
        (BARE | {"link": "probit"}, LINEAR, "needs `covariance` or `se`"),
        (BARE | {"se_factor": 0.5}, {}, "greater than or equal to 1"),
        (STUDY | {"se_factor": 3}, {}, "no use for"),
    ],
)
def test_a_bad_job_names_its_fault(study, fields, message):
    with pytest.raises(fedinfer.SpecError, match=message):
        run(LOGISTIC | fields, study)


def test_a_study_with_no_variance_needs_rows_and_is_not_for_htlgmm():
    with pytest.raises(fedinfer.SpecError, match="only the sites' rows"):
        fedinfer.analyze({"method": "pooled", "family": "cox", "externals": [BARE]})
    with pytest.raises(fedinfer.SpecError, match="either `covariance` or `se`"):
        run(LOGISTIC | {"method": "htlgmm", "main": "a"}, BARE)


EVERYTHING = BY_SEX | {
    "formula": "sick ~ x * male + z",
    "site_intercepts": True,
    "external_terms": ["drug"],
    "externals": [COHORT, TRIAL, RATIO, BARE | {"coefficients": {"z": -0.2}}],
    "seed": 1,
}


def test_protected_sites_give_the_same_slopes():
    frames = {f"s{k}": MEN[k::3] for k in range(3)}
    protected = fedinfer.analyze(EVERYTHING, frames, policy={"secure_sum": "always", "min_peers": 2})
    assert protected.sites[0].members == list(frames)
    slopes = ["x", "male", "z", "x:male", "drug"]
    expected = table(fedinfer.analyze(EVERYTHING, frames)).loc[slopes]
    np.testing.assert_allclose(table(protected).loc[slopes], expected, rtol=1e-5)


@pytest.mark.slow
def test_real_agents_give_the_same_numbers_and_the_bundle_verifies(tmp_path):
    frames = {"a": MEN[:150], "b": MEN[150:]}
    with LocalFederation(tmp_path) as federation:
        start(federation, frames)
        with fedinfer.Client(federation.url, federation.token) as client:
            analysis = client.submit(EVERYTHING)
            served, bundle = analysis.wait(240), analysis.bundle()
    np.testing.assert_allclose(
        table(served), table(fedinfer.analyze(EVERYTHING, frames, policy={})), rtol=1e-6
    )
    assert fedinfer.verify(bundle).details["assumed_se"] == served.details["assumed_se"]
