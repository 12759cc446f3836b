from dataclasses import replace

import numpy as np
import pytest

from compute.lasso.cross_validation import cross_validate, is_past_minimum
from compute.lasso.fold_paths import MOST_GRAM_COLUMNS
from compute.lasso.folds import make_folds
from compute.lasso.penalty import Penalty
from compute.lasso.rows import row_path
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample
from tests.lasso.definitions import FAMILIES, row_violation, simulate, summed_loss


def folds_of(sample, family, count=5, seed=0):
    return make_folds(sample, family, count, np.random.default_rng(seed))


def validate(family, sample, weights=None, mixing=1.0):
    return cross_validate(family, sample, Penalty(mixing=mixing), folds_of(sample, family), weights)


def held_out_deviances(family, sample, penalty, lambdas, weights, test):
    for fit in row_path(family, sample, penalty, lambdas, weights - test):
        eta = fit.intercept + sample.x @ fit.coefficients
        whole, training = (summed_loss(family, sample, each, eta)[0] for each in (weights, weights - test))
        yield 2 * (whole - training) / test.sum()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("mixing", [1.0, 0.3])
def test_the_curve_is_that_of_separate_fits_to_each_training_set(family, mixing):
    sample, weights = simulate(family, offset=True)
    weights /= weights.mean()
    penalty, folds, lambdas = Penalty(mixing=mixing), folds_of(sample, family), np.geomspace(0.5, 0.01, 5)
    shares = np.bincount(folds[folds >= 0], weights[folds >= 0]) / weights[folds >= 0].sum()
    tests = [weights * np.where(folds < 0, share, folds == fold) for fold, share in enumerate(shares)]
    deviances = np.array(
        [list(held_out_deviances(family, sample, penalty, lambdas, weights, t)) for t in tests]
    )
    losses = shares @ deviances
    result = cross_validate(family, sample, penalty, folds, weights, lambdas)
    np.testing.assert_allclose(result.losses, losses, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(result.errors, np.sqrt(shares @ (deviances - losses) ** 2 / 4), atol=5e-3)
    assert result.best == losses.argmin()
    assert row_violation(family, sample, penalty, lambdas[result.best], result.fit, weights) < 1e-8


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_each_folds_fit_is_that_of_its_training_rows(family):
    sample, weights = simulate(family, offset=True)
    result, folds = validate(family, sample, weights), folds_of(sample, family)
    assert len(result.by_fold) == 5
    for fold, fit in enumerate(result.by_fold):
        (alone,) = row_path(
            family, sample, Penalty(), result.lambdas[[result.best]], weights * (folds != fold)
        )
        gap = fit.intercept - alone.intercept + sample.x @ (fit.coefficients - alone.coefficients)
        assert np.abs(gap).max() < 0.02


def test_constant_columns_too_many_for_gram_matrices_leave_the_curve_alone():
    sample, weights = simulate("gaussian", offset=True)
    padded = replace(sample, x=np.hstack([sample.x, np.ones((120, MOST_GRAM_COLUMNS))]))
    folds, lambdas = folds_of(sample, "gaussian"), np.geomspace(0.5, 0.01, 5)
    few, many = (cross_validate("gaussian", s, Penalty(), folds, weights, lambdas) for s in (sample, padded))
    np.testing.assert_allclose(many.losses, few.losses, rtol=5e-3)
    np.testing.assert_allclose(many.fit.coefficients[:8], few.fit.coefficients, atol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_grid_starts_where_the_first_column_enters(family):
    sample, weights = simulate(family)
    lambdas = validate(family, sample, weights).lambdas
    at, below = row_path(family, sample, Penalty(), lambdas[0] * np.array([1, 0.999]), weights)
    assert not at.coefficients.any()
    assert below.coefficients.any()
    assert lambdas[1] / lambdas[0] == pytest.approx(1e-4 ** (1 / 99))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_the_walk_stops_early_with_more_columns_than_rows(family):
    result = validate(family, *simulate(family, rows=100, columns=150))
    assert result.best + 5 < len(result.lambdas) < 100
    assert result.lambdas[1] / result.lambdas[0] == pytest.approx(1e-2 ** (1 / 99))
    assert result.fit.coefficients[0] > 0


@pytest.mark.parametrize(
    ("losses", "past"),
    [
        ([], False),
        ([9, 8, 7, 6, 5, 4, 3, 2], False),
        ([9, 1, 2, 3, 4, 5], False),
        ([9, 1, 2, 3, 4, 5, 6], True),
        ([9, 1, 2, 3, 4, 6, 5], False),
        ([9, 1, 1.01, 1.02, 1.03, 1.04, 1.05], False),
    ],
)
def test_the_stopping_rule(losses, past):
    assert is_past_minimum(np.array(losses), np.ones(len(losses))) is past


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("mixing", [1.0, 0.5, 0.0])
def test_units_and_row_order_change_nothing(family, mixing):
    sample, weights = simulate(family)
    units, order = np.geomspace(1e-8, 1e8, 8), np.random.default_rng(1).permutation(120)
    unit = 1e-5 if family in ("gaussian", "cox") else 1.0
    changed = replace(sample, x=(sample.x + 1000) * units, y=sample.y * unit).rows(order)
    first, second = (
        validate(family, sample, weights, mixing),
        validate(family, changed, weights[order], mixing),
    )
    assert first.best == second.best
    converted = second.fit.coefficients * units / (unit if family == "gaussian" else 1)
    np.testing.assert_allclose(converted, first.fit.coefficients, atol=1e-7)


def test_folds_of_heavily_tied_rows_ignore_their_order():
    rng = np.random.default_rng(0)
    sample = Sample(1.0 * (rng.random((300, 40)) < 0.05), 1.0 * (rng.random(300) < 0.3))

    def labelled(rows, seed=0):
        return sorted(zip(folds_of(rows, "binomial", seed=seed), rows.y, map(tuple, rows.x), strict=True))

    assert labelled(sample) == labelled(sample.rows(rng.permutation(300)))
    assert labelled(sample) != labelled(sample, seed=1)


def with_events(family, count):
    sample, _ = simulate("gaussian")
    rare = np.arange(120) < count
    return replace(sample, event=rare) if family == "cox" else replace(sample, y=1.0 * rare)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_two_events_are_enough_though_most_folds_have_none(family):
    sample = with_events(family, 2)
    for seed in range(20):
        folds = folds_of(sample, family, seed=seed)
        assert folds[0] != folds[1]
        assert (np.bincount(folds) == 24).all()
    result = validate(family, sample)
    assert np.isfinite([*result.losses, *result.errors, *result.fit.coefficients]).all()


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
@pytest.mark.parametrize("count", [0, 1])
def test_fewer_events_are_a_failure(family, count):
    cause = "rare_outcome" if count else "no_events" if family == "cox" else "constant_outcome"
    sample = with_events(family, count)
    with pytest.raises(FitFailure, match=cause):
        folds_of(sample, family)
    with pytest.raises(FitFailure, match=cause):
        cross_validate(family, sample, Penalty(), np.arange(120) % 5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("columns", [0, 2])
def test_without_a_varying_column_only_the_intercept_is_fitted(family, columns):
    sample, weights = simulate(family)
    sample = replace(sample, x=np.ones((120, columns)))
    fit = validate(family, sample, weights).fit
    assert not fit.coefficients.any()
    assert row_violation(family, sample, Penalty(), 1.0, fit, weights) < 1e-8


def test_an_external_mean_beyond_the_rows_ends_the_walk():
    sample, weights = simulate("tilt")
    np.testing.assert_array_equal(folds_of(sample, "tilt") == -1, sample.y == 0)
    sample.x[-1, 0] = sample.x[:, 0].max() + sample.x[:, 0].std()
    assert len(validate("tilt", sample, weights).lambdas) < 20
    with pytest.raises(FitFailure, match="separation"):
        cross_validate("tilt", sample, Penalty(np.zeros(8)), folds_of(sample, "tilt"), weights)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "outcome"), [("gaussian", "log10fold_3TC"), ("binomial", "nonsusc_3TC")])
@pytest.mark.parametrize("rows", [150, 1087])
def test_rare_mutations_that_are_constant_in_some_folds(real, family, outcome, rows):
    frame = real("hiv_nrti").dropna(subset=outcome).head(rows)
    mutations = frame.filter(regex=r"^m\d")
    sample = Sample(mutations.to_numpy(float), frame[outcome].to_numpy(float))
    result = validate(family, sample)
    assert mutations.columns[np.argmax(result.fit.coefficients * mutations.std())] == "m184V"
    assert row_violation(family, sample, Penalty(), result.lambdas[result.best], result.fit) < 1e-8


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_choosing_the_top_of_the_grid_selects_nothing(family):
    samples = [replace(simulate(family, seed=seed)[0], y=np.arange(120.0) % 2) for seed in range(6)]
    at_top = [result for sample in samples if (result := validate(family, sample)).best == 0]
    assert at_top
    assert not any(result.fit.coefficients.any() for result in at_top)
