import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize
from scipy.stats import chi2, norm

import fedinfer
from tests.consortia import hospital, numbers_of, warnings_of

ROWS = hospital(0)
LOGISTIC = {"method": "pooled", "family": "binomial", "formula": "sick ~ x + z"}
LINEAR = {"method": "pooled", "family": "gaussian", "formula": "y ~ x + z"}
STUDY = {"name": "paper", "coefficients": {"x": 0.5, "z": -0.3}, "covariance": [[0.01, 0.002], [0.002, 0.02]]}
ALGORITHMS = pytest.mark.parametrize("algorithm", ["newton", "surrogate"])


def run(job, *externals, **fields):
    return fedinfer.analyze(
        job | {"externals": list(externals), **fields}, {"a": ROWS[:100], "b": ROWS[100:]}
    )


def published(fit, name="paper", **more):
    return {
        "name": name,
        "coefficients": fit.params.to_dict(),
        "covariance": fit.cov_params().to_numpy().tolist(),
        **more,
    }


def penalty(expected, study):
    gap = expected - np.array(list(study["coefficients"].values()))
    return gap @ np.linalg.solve(study["covariance"], gap) / 2


@ALGORITHMS
def test_the_estimate_maximises_equation_3_with_the_studys_own_intercept(algorithm):
    study, model = (
        published(smf.logit("sick ~ x + z", hospital(1, 900)).fit(disp=False)),
        smf.logit("sick ~ x + z", ROWS),
    )
    best = minimize(lambda t: penalty(t[[3, 1, 2]], study) - model.loglike(t[:3]), np.zeros(4), tol=1e-10).x
    information = np.pad(-model.hessian(best[:3]), (0, 1))
    information[np.ix_([3, 1, 2], [3, 1, 2])] += np.linalg.inv(study["covariance"])
    result = run(LOGISTIC, study, algorithm=algorithm)
    assert [row.term for row in result.estimates] == ["Intercept", "x", "z", "Intercept[paper]"]
    np.testing.assert_allclose(result.to_frame().estimate, best, atol=1e-6)
    np.testing.assert_allclose(result.to_frame().se ** 2, np.diag(np.linalg.inv(information)), rtol=1e-5)
    alone = model.fit(disp=False)
    np.testing.assert_allclose(
        result.to_frame("internal_only")[["estimate", "se"]].T, [alone.params, alone.bse], rtol=1e-6
    )
    gap = (alone.params - pd.Series(study["coefficients"])).to_numpy()[1:]
    statistic = gap @ np.linalg.solve((alone.cov_params().to_numpy() + study["covariance"])[1:, 1:], gap)
    assert result.details["externals"]["paper"]["p_value"] == pytest.approx(chi2.sf(statistic, 2), rel=1e-5)


@ALGORITHMS
@pytest.mark.parametrize("probit", [False, True])
def test_a_gaussian_fit_weighs_its_rows_by_their_estimated_dispersion(algorithm, probit):
    other = hospital(1, 3000).assign(high=lambda rows: 1.0 * (rows.y > 0.4))
    fit = smf.probit("high ~ x + z", other).fit(disp=False) if probit else smf.ols("y ~ x + z", other).fit()
    study = published(fit, intercept="shared", **({"link": "probit", "threshold": 0.4} if probit else {}))
    x = np.column_stack([np.ones(300), ROWS.x, ROWS.z])

    def objective(t):
        expected = (t[:3] - [0.4, 0, 0]) / np.exp(t[3]) if probit else t[:3]
        return (
            297 * t[3] + ((ROWS.y - x @ t[:3]) ** 2).sum() / (2 * np.exp(2 * t[3])) + penalty(expected, study)
        )

    best, result = minimize(objective, np.zeros(4), tol=1e-10).x, run(LINEAR, study, algorithm=algorithm)
    np.testing.assert_allclose(
        [*result.to_frame().estimate, np.log(result.details["sigma"])], best, atol=1e-6
    )


def test_fixed_columns_fold_into_the_terms_that_remain():
    job = LINEAR | {"formula": "y ~ x * group + log(exposure)"}
    figures = {
        "name": "paper",
        "coefficients": {"Intercept": 0.4, "x": 0.5},
        "covariance": STUDY["covariance"],
    }
    by_hand = {
        "Intercept": {"Intercept": 1, "group[T.b]": 1, "log(exposure)": np.log(2)},
        "x": {"x": 1, "x:group[T.b]": 1},
    }
    fixed = run(job, figures | {"fixed": {"group": "b", "exposure": 2}})
    np.testing.assert_allclose(numbers_of(fixed), numbers_of(run(job, figures | {"map": by_hand})))
    assert not np.allclose(numbers_of(fixed), numbers_of(run(job, figures | {"intercept": "shared"})))


def test_standard_errors_alone_get_the_sandwich_with_our_correlations():
    rows = ROWS.assign(z=ROWS.x + ROWS.z / 2)
    study = {"name": "paper", "coefficients": {"x": 0.8, "z": -0.6}, "se": [0.1, 0.09]}
    result = fedinfer.analyze(LINEAR | {"externals": [study]}, {"a": rows})
    x = np.column_stack([np.ones(300), rows.x, rows.z])
    information = x.T @ x / result.details["sigma"] ** 2
    own = np.linalg.inv(information)[1:, 1:]
    scaled = own / np.outer(*[np.sqrt(np.diag(own)) * study["se"]] * 2)
    bread = np.linalg.inv(information + np.diag([0, 0.1**-2, 0.09**-2]))
    expected = bread @ (information + np.pad(scaled, (1, 0))) @ bread
    np.testing.assert_allclose(result.to_frame().se ** 2, np.diag(expected), rtol=1e-6)


def test_ratios_with_limits_are_log_coefficients_with_standard_errors():
    ratios = {
        "name": "paper",
        "ratios": {"x": np.exp(0.5 + 0.1 * norm.ppf([0.5, 0.05, 0.95])).tolist()},
        "level": 0.9,
    }
    plain = {"name": "paper", "coefficients": {"x": 0.5}, "se": {"x": 0.1}}
    np.testing.assert_allclose(numbers_of(run(LOGISTIC, ratios)), numbers_of(run(LOGISTIC, plain)))
    assert "limits_not_symmetric" in warnings_of(
        run(LOGISTIC, {"name": "paper", "ratios": {"x": [1.6, 1.5, 19]}})
    )


def test_a_live_site_counts_as_its_published_fit_would():
    other = hospital(1)
    job = LOGISTIC | {"externals": [{"site": "c"}], "sites": ["a"]}
    live = fedinfer.analyze(job, {"a": ROWS, "c": other, "unused": hospital(2)})
    typed = run(LOGISTIC, published(smf.logit("sick ~ x + z", other).fit(disp=False)))
    np.testing.assert_allclose(numbers_of(live), numbers_of(typed)[:3], rtol=1e-6)
    assert [site.name for site in live.sites] == ["a", "c"]


def test_only_the_study_in_conflict_is_warned_of():
    wrong = STUDY | {"name": "wrong", "coefficients": {"x": -0.5, "z": -0.3}}
    assert "external_conflict" not in warnings_of(run(LOGISTIC, STUDY))
    message = warnings_of(run(LOGISTIC, STUDY, wrong))["external_conflict"]
    assert "'wrong'" in message
    assert "'paper'" not in message


def test_with_no_rows_it_is_a_multivariate_meta_analysis():
    second = {"name": "second", "coefficients": {"x": 0.7}, "se": [0.2]}
    result = fedinfer.analyze({"method": "pooled", "family": "binomial", "externals": [STUDY, second]})
    first = np.linalg.inv(STUDY["covariance"])
    covariance = np.linalg.inv(first + np.diag([25, 0]))
    np.testing.assert_allclose(result.to_frame().estimate, covariance @ (first @ [0.5, -0.3] + [17.5, 0]))
    np.testing.assert_allclose(result.to_frame().se ** 2, np.diag(covariance))
    assert result.details["externals"]["second"]["statistic"] == pytest.approx(0.2**2 / 0.05)
    assert (result.sites, result.warnings, result.provenance.rounds) == ([], [], 0)
    assert "published_only" in warnings_of(fedinfer.analyze(LOGISTIC | {"externals": [STUDY, second]}))


def test_with_no_rows_unknown_correlations_take_their_worst_case():
    study = {
        "name": "a",
        "coefficients": {"sum": 3, "x": 1},
        "se": [0.3, 0.4],
        "map": {"sum": {"x": 1, "z": 1}},
    }
    found = fedinfer.analyze({"method": "pooled", "family": "cox", "externals": [study]}).to_frame()
    np.testing.assert_allclose(found[["estimate", "se"]], [[1, 0.4], [2, 0.7]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariance": [[1, 2], [2, 1]]}, "'paper' is not positive definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "'paper' is not symmetric"),
        ({"covariance": [[1]]}, "must be 2 by 2"),
        ({"covariance": None, "se": [1]}, "one value for each"),
        ({"covariance": None, "se": [1, 0]}, "greater than 0"),
        ({"se": [1, 1]}, "either `covariance` or `se`"),
        ({"coefficients": {"xx": 1, "z": 1}}, "'paper' names 'xx'.*Did you mean 'x'"),
        ({"coefficients": {"X": 1, "x": 1}}, "one term twice"),
        ({"fixed": {"x": 1}}, "held that column fixed"),
        ({"fixed": {"age": 1}}, "not a covariate"),
        ({"map": {"q": {"x": 1}}}, "among its coefficients"),
        ({"link": "probit"}, "needs the family 'gaussian'"),
        ({"name": "a"}, "name of a site"),
        ({"covariances": []}, "Did you mean 'covariance'"),
        ({"coefficients": None, "covariance": None, "ratios": {"x": [1, 2, 3]}}, "estimate, lower, upper"),
    ],
)
def test_a_bad_study_names_its_fault(change, message):
    with pytest.raises(fedinfer.SpecError, match=message):
        run(LOGISTIC, STUDY | change)
