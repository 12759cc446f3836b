"""Non-linear functions of the coefficients."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from scipy.stats import norm

import fedinfer
from tests.consortia import consortium, numbers_of, rifl_job, warnings_of

SITES = consortium()


def published(points, error, **functions):
    studies = [
        {"name": k, "coefficients": {"a": a, "b": b}, "covariance": (error**2 * np.eye(2)).tolist()}
        for k, (a, b) in enumerate(points)
    ]
    job = {"method": "rifl_summaries", "studies": studies, "terms": ["b"], "functions": functions, "seed": 1}
    return fedinfer.analyze(job)


def test_a_rescaled_contrast_has_that_contrasts_interval():
    functions = {"odds": "exp(x + `group[T.b]`)", "falling": "1 / (1 + exp(x + `group[T.b]`))"}
    job = rifl_job("sick ~ x + group", "binomial", terms=[], contrasts={"sum": {"x": 1, "group[T.b]": 1}})
    result = fedinfer.analyze(job | {"functions": functions}, SITES)
    for comparison in (None, "resampling", "fixed_effect"):
        plain, odds, falling = numbers_of(result, comparison).to_numpy()
        assert odds == pytest.approx(np.exp(plain))
        assert falling == pytest.approx(expit(-plain)[[0, 2, 1]])
    plain, odds = (result.details["terms"][name] for name in ("sum", "odds"))
    assert odds["pieces"] == pytest.approx(np.exp(plain["pieces"]))
    assert odds["ladder"][-1]["upper"] == pytest.approx(np.exp(plain["ladder"][-1]["upper"]))
    assert odds["conclusion"] is None
    # In a logistic model, reports show the other rows as odds ratios.
    row = result.estimates[1]
    for report in (str(result), result.to_html()):
        assert f"[{row.lower:.3f}, {row.upper:.3f}]" in report
        assert f"{np.exp(row.upper):.3f}" not in report


def test_each_sites_own_value_is_the_delta_methods():
    result = fedinfer.analyze(rifl_job(functions={"ratio": "z / x"}), SITES)
    for name, rows in SITES.items():
        fit = smf.ols("y ~ x + z", rows).fit()
        gradient = np.array([0, -fit.params.z / fit.params.x**2, 1 / fit.params.x])
        expected = {
            "estimate": fit.params.z / fit.params.x,
            "se": (gradient @ fit.cov_params() @ gradient) ** 0.5,
        }
        assert result.details["terms"]["ratio"]["site_estimates"][name] == pytest.approx(expected)
    assert -1 < result.estimates[-1].lower < -0.6 < result.estimates[-1].upper < -0.3


def test_with_one_possible_majority_it_is_the_delta_method_on_their_pooled_fit():
    majority = np.array([[2.1, 1.1], [1.9, 0.9], [2.0, 1.15], [2.2, 0.95]])
    result = published([*majority, (2, 0), (9, 3), (-4, 1)], 0.1, ratio="a / b")
    a, b = majority.mean(axis=0)
    margin = norm.isf((1 - 0.95 / 0.99) / 2) * 0.05 * np.hypot(1 / b, a / b**2)
    assert numbers_of(result).loc["ratio"].tolist() == pytest.approx(a / b + margin * np.array([0, -1, 1]))
    assert result.warnings == []
    assert "4" not in result.details["terms"]["ratio"]["site_estimates"]


def test_units_and_the_order_of_rows_and_sites_change_nothing():
    job = rifl_job(terms=[], functions={"ratio": "z / x", "product": "x * x / z * (z / x)^2"})
    changed = {name: rows.assign(z=rows.z / 1e6 + 3).iloc[::-1] for name, rows in reversed(SITES.items())}
    before, after = (numbers_of(fedinfer.analyze(job, sites)) for sites in (SITES, changed))
    np.testing.assert_allclose(after, 1e6 * before, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"), [("a / b", "denominator"), ("(a - 2) * (b - 0.21)", "far from linear")]
)
def test_a_doubtful_delta_method_is_warned_of(text, cause):
    result = published([(2, 0.2)] * 5, 0.1, f=text)
    assert cause in warnings_of(result)["delta_method_doubtful"]
    assert result.estimates[-1].lower < result.estimates[-1].upper


@pytest.mark.parametrize("text", ["a / b", "1 / b", "log(b)", "sqrt(-a) + b", "exp(1000 * a)", "a - a"])
def test_a_function_that_may_have_no_value_gets_no_interval(text):
    result = published([(2, 0.05)] * 5, 0.1, f=text)
    assert result.estimates[-1].lower is None
    assert "'f'" in warnings_of(result)["term_not_estimable"]
    assert "not estimable" in str(result)
    assert "no estimate for f" in result.to_html()


def test_a_denominator_that_another_majority_puts_at_zero_gives_no_interval():
    points = [(2, b) for b in (0.3, 0.3, 0.3, 0.0, -0.05)]
    result = published(points, 0.1, f="a / b")
    assert result.estimates[0].lower < 0
    assert result.estimates[1].lower is None


def test_a_square_reaches_down_to_zero():
    plain, square = published([(2, 0.05)] * 5, 0.1, f="b^2").estimates
    assert (square.lower, square.upper) == pytest.approx((0, plain.upper**2))


@pytest.mark.slow
def test_the_lasso_debiases_the_terms_that_a_function_uses():
    result = fedinfer.analyze(rifl_job(penalty="lasso", terms=[], functions={"ratio": "z / x"}), SITES)
    assert result.estimates[0].lower < -0.6 < result.estimates[0].upper


@pytest.mark.parametrize(
    ("functions", "cause"),
    [
        ({"x": "exp(x)"}, "name of a term"),
        ({"f": "x / zz"}, "no such term"),
        ({"f": "group / x"}, "Name one"),
    ],
)
def test_a_bad_function_names_its_cause(functions, cause):
    with pytest.raises(fedinfer.SpecError, match=cause):
        fedinfer.analyze(rifl_job("y ~ x + z + group", functions=functions), SITES)
