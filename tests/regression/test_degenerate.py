"""Designs and outcomes that leave some coefficients, or all of them, without an estimate."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from compute.regression.failure import FitFailure
from compute.regression.fit import fit_model
from compute.regression.sample import Sample

FAMILIES = ["gaussian", "binomial", "poisson", "cox", "quantile"]


def with_columns(sample, *columns):
    return replace(sample, x=np.column_stack([sample.x, *columns]))


def line(x, y):
    return Sample(np.column_stack([np.ones(len(y)), x]), np.array(y, dtype=float))


def failure(family, sample):
    with pytest.raises(FitFailure) as caught:
        fit_model(family, sample)
    return caught.value.cause, caught.value.columns


def assert_loses(family, sample, lost, reduced):
    """The lost entries are 0, and the rest are those of the `reduced` sample's leading columns."""
    fit, expected = fit_model(family, sample), fit_model(family, reduced)
    kept = [j for j in range(sample.x.shape[1]) if j not in lost]
    assert fit.lost == lost
    assert_allclose(fit.coefficients[kept], expected.coefficients[kept], rtol=1e-7)
    assert not fit.coefficients[list(lost)].any()
    for name in ("model_covariance", "robust_covariance"):
        assert_allclose(getattr(fit, name)[kept][:, kept], getattr(expected, name)[kept][:, kept], rtol=1e-6)
        assert not getattr(fit, name)[list(lost)].any()


@pytest.mark.parametrize("family", FAMILIES)
class TestAliasing:
    @pytest.fixture
    def sample(self, family, simulate):
        return simulate(family)

    def test_a_zero_column_loses_only_itself(self, family, sample):
        assert_loses(family, with_columns(sample, np.zeros(200)), {sample.x.shape[1]: "constant"}, sample)

    def test_a_constant_takes_the_intercept(self, family, sample):
        lost = {3: "constant"} if family == "cox" else {0: "constant", 4: "constant"}
        assert_loses(family, with_columns(sample, np.tile([0.3, 0.1 + 0.2], 100)), lost, sample)

    def test_twins_are_both_lost(self, family, sample):
        lost = {1: "collinear", sample.x.shape[1]: "collinear"}
        assert_loses(family, with_columns(sample, 1e6 * sample.x[:, 1]), lost, sample)

    def test_an_absent_reference_level_takes_the_dummies_and_the_intercept(self, family, sample):
        lost = dict.fromkeys([2, 3] if family == "cox" else [0, 3, 4], "collinear")
        assert_loses(family, with_columns(sample, 1 - sample.x[:, -1]), lost, sample)

    def test_a_sum_of_far_shifted_columns_spares_the_intercept(self, family, sample):
        sample.x[:, 1:3] += 1e6
        lost = dict.fromkeys([1, 2, sample.x.shape[1]], "collinear")
        assert_loses(family, with_columns(sample, sample.x[:, 1] + sample.x[:, 2]), lost, sample)

    def test_nothing_varies(self, family, sample):
        assert failure(family, replace(sample, x=np.ones((200, 2)))) == ("no_variation", (0, 1))
        assert failure(family, replace(sample, x=np.zeros((200, 1)))) == ("no_variation", (0,))

    def test_no_rows(self, family, sample):
        assert failure(family, sample.rows(np.zeros(200, bool)))[0] in ("no_events", "constant_outcome")


def test_cox_loses_a_column_that_varies_only_before_the_first_event(simulate):
    sample = simulate("cox")
    sample = replace(sample, event=sample.event & (sample.y > 0))
    assert_loses("cox", with_columns(sample, sample.y == 0), {3: "constant"}, sample)


@pytest.mark.parametrize(
    ("family", "y", "cause"),
    [
        ("binomial", [0, 0, 0, 0], "no_events"),
        ("binomial", [1, 1, 1, 1], "no_events"),
        ("poisson", [0, 0, 0, 0], "no_events"),
        ("poisson", [2, 2, 2, 2], "constant_outcome"),
        ("gaussian", [2, 2, 2, 2], "constant_outcome"),
        ("quantile", [2, 2, 2, 2], "constant_outcome"),
        ("gaussian", [0.1, 0.2, 0.3, 0.4], "perfect_fit"),
        ("quantile", [0.1, 0.2, 0.3, 0.4], "perfect_fit"),
        ("poisson", [1, 2, 4, 8], "perfect_fit"),
        ("binomial", [0, 0, 1, 1], "separation"),
        ("poisson", [0, 0, 0, 5], "separation"),
    ],
)
def test_outcomes_that_leave_nothing_to_estimate(family, y, cause):
    assert failure(family, line([1, 2, 3, 4], y))[0] == cause


def test_cox_without_events(simulate):
    assert failure("cox", replace(simulate("cox"), event=np.zeros(200, bool))) == ("no_events", ())


def test_a_variance_beyond_the_range_of_floats_is_a_failure(simulate):
    sample = simulate("gaussian")
    for units in (1e-200, 1e200):
        assert failure("gaussian", replace(sample, x=sample.x * units))[0] == "not_converged"


@pytest.mark.parametrize("rows", [1, 10])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_category_without_events_is_dropped_with_its_rows(family, rows, simulate):
    sample = simulate(family, 3000)
    rare = (sample.y == 0) & (np.cumsum(sample.y == 0) <= rows)
    lost = {4: "separation", 5: "constant"}
    assert_loses(family, with_columns(sample, rare, np.zeros(3000)), lost, sample.rows(~rare))


def test_a_hair_of_overlap_is_not_separation():
    y = [0, 0, 1, 0, 1, 1]
    assert not fit_model("binomial", line([-2, -1, -1e-5, 1e-5, 1, 2], y)).lost
    assert fit_model("binomial", line([-2, -1, 0, 0, 1, 2], y)).lost == {1: "separation"}
    assert failure("binomial", line([-2, -1, 1e-5, -1e-5, 1, 2], y)) == ("separation", (0, 1))


def test_a_far_outlier_is_not_separation(simulate):
    sample = simulate("binomial")
    sample.x[0, 1], sample.y[0] = 9_999_999, 1
    assert_loses("binomial", sample, {}, sample.rows(np.arange(200) > 0))


def test_a_monotone_cox_likelihood_loses_the_columns_that_diverge(simulate):
    sample = simulate("cox")
    lost = {3: "separation", 4: "constant"}
    assert_loses("cox", with_columns(sample, ~sample.event, np.ones(200)), lost, sample.rows(sample.event))
    mixed = fit_model("cox", with_columns(sample, sample.x[:, 0] + ~sample.event))
    assert mixed.lost == {0: "separation", 3: "separation"}
    ordered = replace(sample, y=np.arange(200.0))
    assert failure("cox", with_columns(ordered, ordered.y))[0] == "separation"


def is_separated(constraints):
    """By Stiemke's theorem, unless positive weights make the constraints cancel."""
    m, p = constraints.shape
    return linprog(np.zeros(m), A_eq=constraints.T, b_eq=np.zeros(p), bounds=(1, None)).status != 0


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_separation_is_found_exactly_in_small_tables(family):
    rng, seen = np.random.default_rng(0), set()
    for _ in range(60):
        x = np.column_stack([np.ones(9), rng.integers(0, 3, (9, 3))])
        y = rng.permutation([0, 0, 0, 0, 0, 1, 1, 1, 1.0])
        if family == "cox":
            sample = Sample(x[:, 1:], rng.integers(0, 6, 9).astype(float), event=y > 0)
            constraints = np.vstack([x[i] - x[sample.y >= sample.y[i]] for i in np.flatnonzero(y)])
        else:
            sample = Sample(x, y)
            constraints = (2 * y - 1)[:, None] * x if family == "binomial" else np.vstack([-x, x[y > 0]])
        try:
            found = "separation" in fit_model(family, sample).lost.values()
        except FitFailure as error:
            found = error.cause == "separation"
        assert found == is_separated(constraints)
        seen.add(found)
    assert seen == {True, False}


def test_a_failure_survives_pickling():
    copy = pickle.loads(pickle.dumps(FitFailure("separation", (1,))))
    assert (copy.cause, copy.columns, str(copy)) == ("separation", (1,), "separation (columns [1])")
