import itertools

import numpy as np
import pytest
from scipy.stats import chi2, norm

import fedinfer
from compute.transfer.chart import Chart
from compute.transfer.combination import OwnFit, borrow_fully, compare, own_fit
from compute.transfer.ladder import Panel
from compute.transfer.quadratic import Quadratic
from compute.transfer.reporting import coefficients, source_leverage
from tests.consortia import consortium, warnings_of

JOB = {"method": "transfer", "loss": "quantile", "formula": "y ~ x + z", "target": "s0", "seed": 1}


def positive(rng, size=2):
    root = rng.normal(size=(size, 3 * size))
    return root @ root.T / (3 * size)


def source_at(theta, rng):
    curvature = positive(rng)
    return Quadratic(400, -curvature @ theta, curvature, positive(rng))


def test_a_sources_own_fit_is_its_quadratics_minimum_and_sandwich():
    rng = np.random.default_rng(0)
    own, source = positive(rng) / 100, source_at(np.array([0.3, -0.1]), rng)
    found = own_fit(own, compare(own, source))
    np.testing.assert_allclose(found.estimate, [0.3, -0.1])
    np.testing.assert_allclose(found.covariance, source.covariance)


@pytest.mark.parametrize("like", [1, 2, 3, 5])
def test_a_rung_unites_every_agreeing_set_that_holds_the_target(like):
    rng = np.random.default_rng(1)
    fits = [OwnFit(rng.normal(size=2) / 2 + off, positive(rng)) for off in (0, 0, 0, 0, 2, 9)]
    ends = []
    for others in itertools.combinations(fits[1:], like):
        values = np.array([fit.estimate for fit in (fits[0], *others)])
        covariances = np.array([fit.covariance for fit in (fits[0], *others)])
        precisions = np.linalg.inv(covariances)
        gaps = values - np.linalg.solve(precisions.sum(axis=0), np.einsum("kij,kj->i", precisions, values))
        if np.einsum("ki,kij,kj", gaps, precisions, gaps) <= chi2.isf(0.01, 2 * like):
            weights = 1 / covariances[:, 1, 1]
            margin = norm.isf((1 - 0.95 / 0.99) / 2) / weights.sum() ** 0.5
            ends += [np.average(values[:, 1], weights=weights) + sign * margin for sign in (-1, 1)]
    found = Panel.of(Chart(np.zeros(2), np.eye(2)), np.zeros(2), fits, np.ones(2)).intervals(like, 0.05)[1]
    assert (found is None) is (like == 5) is (not ends)
    if found:
        assert (found.lower, found.upper) == pytest.approx((min(ends), max(ends)))


def test_the_leverage_is_how_far_a_moved_source_moves_the_estimate():
    rng = np.random.default_rng(2)
    own, chart, scales = positive(rng) / 100, Chart(np.ones(2), positive(rng)), np.array([1.0, 30.0])
    source = source_at(np.zeros(2), rng)

    def estimates(bias):
        combined = borrow_fully(own, [compare(own, source.moved(-np.linalg.solve(chart.axes, bias)))])
        return np.array([c.estimate for c in coefficients(chart, combined.estimate, own, scales)])

    slopes = np.column_stack([estimates(bias) - estimates(np.zeros(2)) for bias in np.eye(2)])
    seen = compare(own, source)
    found = source_leverage(chart, borrow_fully(own, [seen]), [own_fit(own, seen)], scales)
    np.testing.assert_allclose(found.per_unit, np.abs(np.diag(slopes)))
    errors = np.sqrt(np.diag(chart.axes @ source.covariance @ chart.axes.T))
    np.testing.assert_allclose(found.per_error, np.abs(slopes) @ errors)


@pytest.mark.parametrize("loss", ["quantile", "auc"])
def test_like_sources_makes_that_rung_the_interval(loss):
    job, sites = JOB | {"loss": loss}, consortium()
    plain, result = fedinfer.analyze(job, sites), fedinfer.analyze(job | {"like_sources": 2}, sites)
    assert result.comparisons["adaptive"] == plain.estimates
    assert result.details["ladder"] == plain.details["ladder"]
    row, alone = result.estimates[-1], result.comparisons["target_only"][-1]
    steps = [(rung["lower"], rung["upper"]) for rung in plain.details["ladder"]["z"]]
    assert (steps[0], steps[2], steps[4]) == (
        (alone.lower, alone.upper),
        (row.lower, row.upper),
        (None, None),
    )
    assert row.lower < row.estimate < row.upper < row.lower + alone.upper - alone.lower
    borrowed = plain.details["borrowing"]["z"]
    assert borrowed["share"] == pytest.approx(1 - 1 / plain.details["precision_gain"]["z"])
    assert borrowed["least_bias"] == pytest.approx(-plain.estimates[-1].upper / borrowed["share"], rel=0.2)
    assert "no such sources agree" in str(plain)
    assert "the target's own rows show the direction" in plain._repr_html_().replace("&#39;", "'")


def test_more_like_sources_than_agree_are_refuted():
    result = fedinfer.analyze(JOB | {"like_sources": 2}, consortium((0.5, 0.5, -0.5)))
    assert "assume that only 1" in warnings_of(result)["like_sources_refuted"]
    assert result.estimates[1].lower == result.details["ladder"]["x"][1]["lower"]


def test_a_source_that_refuses_may_have_been_the_like_one():
    sites = consortium((0.5,) * 3)
    result = fedinfer.analyze(JOB | {"like_sources": 1}, sites | {"s2": sites["s2"].head(5)}, policy={})
    assert "at least 0" in warnings_of(result)["like_sources_lowered"]
    assert result.estimates == result.comparisons["target_only"]
    assert result.details["borrowing"]["x"] == {"share": 0, "least_bias": None, "least_bias_in_se": None}


def test_there_cannot_be_more_like_sources_than_sources():
    with pytest.raises(fedinfer.SpecError, match="`like_sources` is 5"):
        fedinfer.analyze(JOB | {"like_sources": 5}, consortium())


def test_units_and_site_order_change_the_ladder_and_the_bias_by_those_units():
    sites = consortium((0.5,) * 3)
    scaled = {name: rows.assign(z=rows.z * 1000) for name, rows in reversed(sites.items())}
    before, after = (fedinfer.analyze(JOB | {"loss": "auc"}, each).details for each in (sites, scaled))
    assert after["ladder"]["z"][1]["upper"] == pytest.approx(before["ladder"]["z"][1]["upper"] / 1000)
    own = before["borrowing"]["z"]
    assert after["borrowing"]["z"] == pytest.approx(own | {"least_bias": own["least_bias"] / 1000})
