"""HTL-GMM's statistics, against the authors' figures, the equations written out, and known truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.special import expit
from scipy.stats import chi2, false_discovery_control
from sklearn.linear_model import Lasso
from sklearn.metrics import roc_auc_score

from compute.htlgmm import fit as fit_module
from compute.htlgmm.equations import Equations
from compute.htlgmm.externals import External, reduced_model
from compute.htlgmm.fit import fit_htlgmm
from compute.htlgmm.one_step import quadratics
from compute.htlgmm.standard import Standard
from compute.htlgmm.validation import concordant_pairs
from compute.regression.failure import FitFailure
from compute.regression.fit import fit_model
from compute.regression.sample import Sample

FAMILIES = ["gaussian", "binomial"]
PENALTIES = ["none", "lasso", "adaptive_lasso", "ridge", "elastic_net"]
BETA = np.array([-0.5, 0.6, -0.5, 0.4, 0, 0.7, 0, 0])


@pytest.fixture(autouse=True)
def few_folds(monkeypatch):
    """Four folds run the same code as ten, in less time."""
    monkeypatch.setattr(fit_module, "FOLDS", 4)


def draw(rng, family, n, noise=0, beta=BETA):
    x = rng.standard_normal((n, len(beta) + noise)) + 0.5 * rng.standard_normal((n, 1))
    x[:, 0] = 1
    eta = x[:, : len(beta)] @ beta
    return Sample(
        x, eta + rng.standard_normal(n) if family == "gaussian" else 1.0 * (rng.random(n) < expit(eta))
    )


def external_fit(family, sample, columns, design=()):
    found = fit_model(family, Sample(sample.x[:, [0, *design, *columns]], sample.y))
    kept = np.setdiff1d(np.arange(len(columns)) + 1 + len(design), list(found.lost))
    usable = np.array(columns)[kept - 1 - len(design)]
    return External(usable, found.coefficients[kept], found.robust_covariance[np.ix_(kept, kept)], True)


def study(family, n=300, seed=0, noise=0, design=()):
    """A main sample, and two external studies whose columns overlap."""
    rng = np.random.default_rng(seed)
    externals = [external_fit(family, draw(rng, family, 3000), each, design) for each in ([1, 2, 3], [3, 4])]
    return draw(rng, family, n, noise), externals


def fit(family, sample, externals, penalty="lasso", kernel="auto", design=()):
    return fit_htlgmm(family, sample, design, externals, penalty, kernel, np.random.default_rng(0))


def with_columns(sample, *columns):
    return Sample(np.column_stack([sample.x, *columns]), sample.y)


def link(family, eta):
    return (eta, np.ones_like(eta)) if family == "gaussian" else (expit(eta), expit(eta) * expit(-eta))


def pseudo_data(family, sample, z, fitted, beta, weight_matrix):
    """X_ps and y_ps of (9), which is (8) for the linear model."""
    x, (mu, slope) = sample.x, link(family, sample.x @ beta)
    root, both = sqrtm(weight_matrix).real / np.sqrt(len(x)), np.hstack([x, z])
    response = both.T @ (slope * (x @ beta) - mu) + np.append(sample.y @ x, fitted @ z)
    return root @ both.T @ np.diag(slope) @ x, root @ response


def lemma_1(family, sample, design, external, beta):
    """V block by block, and the reduced model's means."""
    (x, y), n, size = (sample.x, sample.y), len(sample.y), len(design)
    z, reduced = x[:, external.columns], x[:, [*design, *external.columns]]
    theta = np.append(fit_model(family, Sample(reduced, y)).coefficients[:size], external.estimates)
    mu, (fitted, slope) = link(family, x @ beta)[0], link(family, reduced @ theta)

    def mean(left, weights, right):
        return sum(w * np.outer(s, t) for s, w, t in zip(left, weights, right, strict=True)) / n

    inverse = np.linalg.inv(mean(reduced, slope, reduced))[:, :size]
    passed = inverse @ mean(x[:, design], slope, z)
    spread = np.zeros((len(theta), len(theta)))
    spread[:size, :size] = inverse.T @ mean(reduced, (fitted - y) ** 2, reduced) @ inverse
    spread[size:, size:] = n * external.covariance
    gamma, cross = mean(z, slope, reduced), mean(z, (mu - fitted) * (fitted - y), reduced) @ passed
    v12 = mean(x, (mu - y) * (mu - fitted), z) + mean(x, (mu - y) * (fitted - y), reduced) @ passed
    v22 = mean(z, (mu - fitted) ** 2, z) + gamma @ spread @ gamma.T + cross + cross.T
    return np.block([[mean(x, (mu - y) ** 2, x), v12], [v12.T, v22]]), fitted


def test_unpenalised_fit_matches_the_authors_package(real, peers):
    peer = peers["htlgmm_randhie"]
    terms = list(peer["estimate"])[1:]
    rows = real("randhie").query("site == 'site3'").dropna(subset=[*terms, "binexp"])
    sample = Sample(np.column_stack([np.ones(len(rows)), rows[terms]]), rows.binexp.to_numpy(float))
    estimates = np.array(list(peer["external"]["coefficients"].values()))
    external = External(np.arange(1, 4), estimates, np.array(peer["external"]["covariance"]), True)
    found = fit("binomial", sample, [external], "none").combined
    np.testing.assert_allclose(found.estimates, list(peer["estimate"].values()), rtol=0, atol=1e-6)
    np.testing.assert_allclose(found.errors, list(peer["se"].values()), rtol=0.05)


@pytest.mark.parametrize("family", FAMILIES)
def test_unpenalised_fit_is_the_papers_one_step(family):
    sample, (external, _) = study(family, design=[7])
    beta = fit_model(family, sample).coefficients
    v, fitted = lemma_1(family, sample, [0, 7], external, beta)
    pseudo = pseudo_data(family, sample, sample.x[:, external.columns], fitted, beta, np.linalg.inv(v))
    found = fit(family, sample, [external], "none", design=[7])
    np.testing.assert_allclose(found.combined.estimates, np.linalg.lstsq(*pseudo)[0], atol=1e-7)
    np.testing.assert_allclose(found.main_only.estimates, beta, atol=1e-8)
    assert (found.kernel, found.kernel_weight, found.strength) == ("none", 0, None)


@pytest.mark.parametrize("kernel", ["ms", "ridge"])
@pytest.mark.parametrize("family", FAMILIES)
def test_penalised_fit_is_a_lasso_on_the_pseudo_data(family, kernel):
    sample, (external, _) = study(family)
    found = fit(family, sample, [external], kernel=kernel)
    n, means, scales = len(sample.y), sample.x.mean(axis=0), sample.x.std(axis=0)
    means[0], scales[0] = 0, 1
    level, spread = (sample.y.mean(), sample.y.std()) if family == "gaussian" else (0, 1)
    x, y = (sample.x - means) / scales, (sample.y - level) / spread

    def standardised(beta):
        return np.append(beta[0] + means @ beta - level, (beta * scales)[1:]) / spread

    beta, z, units = standardised(found.main_only.estimates), x[:, 1:4], scales[1:4] / spread
    offset = z @ (external.estimates * units)
    fitted, slope = link(family, fit_model(family, Sample(x[:, :1], y, offset)).coefficients + offset)
    mu, variance = link(family, x @ beta)
    variance = variance * (1 - found.validation.main_only if family == "gaussian" else 1)
    centre = np.average(z, axis=0, weights=slope)
    gamma = (z - centre).T * slope @ z / n
    random = np.hstack([x, np.tile(centre, (n, 1))]) * np.sqrt(variance)[:, None]
    fixed = (z - centre) * (mu - fitted)[:, None]
    v = random.T @ random / n
    v[8:, 8:] += fixed.T @ fixed / n + n * gamma @ (external.covariance * np.outer(units, units)) @ gamma.T
    v[:8, :8] += found.kernel_weight * (v[:8, :8] if kernel == "ms" else np.diag(v)[:8].mean() * np.eye(8))
    design, response = pseudo_data(family, Sample(x, y), z, fitted, beta, np.linalg.inv(v))
    without_intercept = np.eye(11) - design[:, :1] @ np.linalg.pinv(design[:, :1])
    lasso = Lasso(found.strength * n / 11, fit_intercept=False, tol=1e-12, max_iter=100_000)
    lasso.fit(without_intercept @ design[:, 1:], without_intercept @ response)
    np.testing.assert_allclose(standardised(found.combined.estimates)[1:], lasso.coef_, atol=1e-4)


@pytest.mark.parametrize("kernel", ["ms", "ridge"])
def test_every_kernel_weight_gives_the_inverse_of_the_whole_matrix(kernel):
    sample, externals = study("binomial")
    standard = Standard.of("binomial", sample)
    reduced = [reduced_model("binomial", standard, np.array([0]), each) for each in externals]
    moments = Equations("binomial", standard, standard.sample, reduced, np.zeros(300), 1, False).at(BETA)
    for weight, found in zip([0, 0.5, 15], quadratics(moments, kernel, [0, 0.5, 15]), strict=True):
        v = moments.covariance.copy()
        v[:8, :8] += weight * (v[:8, :8] if kernel == "ms" else np.diag(v)[:8].mean() * np.eye(8))
        weighted = np.linalg.solve(v, moments.jacobian).T
        np.testing.assert_allclose(found.gram, weighted @ moments.jacobian, atol=1e-8)
        np.testing.assert_allclose(
            found.linear, weighted @ (moments.jacobian @ BETA - moments.value), atol=1e-8
        )


@pytest.mark.slow
@pytest.mark.parametrize(("family", "origin"), [("gaussian", 0), ("binomial", 2000)])
def test_intervals_cover_and_narrow_with_overlapping_studies(family, origin):
    fits = []
    for seed in range(40):
        sample, externals = study(family, 600, seed)
        sample.x[:, 1] += origin
        fits.append(fit(family, sample, externals, "none"))
    scores = np.array([(each.combined.estimates - BETA) / each.combined.errors for each in fits])[:, 1:]
    assert 0.91 < np.mean(np.abs(scores) < 1.96) < 0.985
    assert np.mean([each.combined.errors[1:4] / each.main_only.errors[1:4] for each in fits]) < 0.75
    assert np.mean([test.p_value < 0.05 for each in fits for test in each.tests]) < 0.12


@pytest.mark.slow
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("family", FAMILIES)
def test_units_and_row_order_change_nothing_else(family, penalty):
    sample, externals = study(family, 150, design=[7])
    externals[1] = replace(externals[1], complete=False)
    scales, spread = 10.0 ** np.array([0, 6, -5, 1, 0, -3, 2, 4]), 1e3 if family == "gaussian" else 1
    units, order = spread / scales, np.random.default_rng(1).permutation(150)
    converted = [
        replace(
            each,
            estimates=each.estimates * units[each.columns],
            covariance=each.covariance * np.outer(units[each.columns], units[each.columns]),
        )
        for each in externals
    ]
    before = fit(family, sample, externals, penalty, design=[7])
    moved = Sample(sample.x[order] * scales, sample.y[order] * spread)
    after = fit(family, moved, converted, penalty, design=[7])
    for old, new in ((before.combined, after.combined), (before.main_only, after.main_only)):
        np.testing.assert_allclose(new.estimates / units, old.estimates, atol=1e-6)
        np.testing.assert_allclose(new.errors / units, old.errors, atol=1e-6)
    assert after.validation.combined == pytest.approx(before.validation.combined, abs=1e-5)
    assert after.tests[1].statistic == pytest.approx(before.tests[1].statistic)
    assert before.combined.estimates[7] != 0
    has_errors = (before.combined.estimates != 0) & (penalty not in ("ridge", "elastic_net"))
    np.testing.assert_array_equal(np.isfinite(before.combined.errors), has_errors)


def test_a_penalised_fit_ignores_the_columns_origins():
    sample, externals = study("binomial")
    moved = Sample(sample.x + np.append(0, np.full(7, 2000)), sample.y)
    before, after = (fit("binomial", each, externals).combined.estimates for each in (sample, moved))
    np.testing.assert_allclose(moved.x @ after, sample.x @ before, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_borrowing_helps_with_more_columns_than_rows(family):
    sample, externals = study(family, 80, noise=100)
    found, truth = fit(family, sample, externals), np.pad(BETA, (0, 100))
    assert np.linalg.norm(found.combined.estimates - truth) < np.linalg.norm(
        found.main_only.estimates - truth
    )
    with pytest.raises(FitFailure, match="perfect_fit"):
        fit(family, sample, externals, "none")


def test_held_out_rows_do_not_leak_into_adaptive_weights():
    rng = np.random.default_rng(0)
    sample, other = (draw(rng, "gaussian", n, 70, 0 * BETA) for n in (60, 600))
    found = fit("gaussian", sample, [external_fit("gaussian", other, [1, 2])], "adaptive_lasso").validation
    assert max(found.combined, found.main_only) < 0.1


def test_no_usable_external_gives_the_main_only_fit():
    sample, (external, _) = study("gaussian")
    sample.x[:, 1:4] = 3
    for externals in ([], [external]):
        found = fit("gaussian", sample, externals)
        np.testing.assert_array_equal(found.combined.estimates, found.main_only.estimates)
        assert found.tests == (None,) * len(externals)
        assert found.validation.combined == found.validation.main_only


@pytest.mark.parametrize("penalty", ["none", "lasso"])
def test_constants_and_copies_are_set_aside(penalty):
    sample, externals = study("binomial")
    plain = fit("binomial", sample, externals, penalty)
    first = externals[0]
    # The copy of column 1, at −2 times its size, takes over part of its coefficient.
    estimates = np.append(first.estimates - [0.2, 0, 0], [9, -0.1])
    externals[0] = External(np.array([1, 2, 3, 8, 9]), estimates, np.pad(first.covariance, (0, 2)), True)
    found = fit("binomial", with_columns(sample, np.full(300, 4), 1 - 2 * sample.x[:, 1]), externals, penalty)
    assert found.lost == {8: "constant", 9: "collinear"}
    np.testing.assert_allclose(found.combined.estimates, np.pad(plain.combined.estimates, (0, 2)), atol=1e-6)
    assert found.tests[0].freedom == 3


def test_only_a_penalty_copes_with_dependence_or_separation():
    sample, externals = study("binomial")
    for column, cause in (
        (sample.x[:, 5] + sample.x[:, 6], "no_variation"),
        (sample.y * (sample.x[:, 1] > 1), "separation"),
    ):
        wider = with_columns(sample, column)
        with pytest.raises(FitFailure) as caught:
            fit("binomial", wider, externals, "none")
        assert (caught.value.cause, caught.value.columns) == (cause, (8,))
        assert fit("binomial", wider, externals).validation.combined > 0.7
    with pytest.raises(FitFailure, match=r"separation \(columns \[8\]"):
        fit("binomial", wider, externals, design=[8])


@pytest.mark.parametrize("complete", [True, False])
def test_a_separated_reduced_model_still_borrows(complete):
    sample, _ = study("binomial")
    sample = with_columns(sample, sample.y * (sample.x[:, 6] > 1))
    found = fit(
        "binomial", sample, [External(np.array([1, 8]), np.array([0.6, 3]), np.diag([0.01, 0.1]), complete)]
    )
    assert 2 < found.combined.estimates[8] < 6
    assert found.tests[0].freedom == 1


@pytest.mark.parametrize("penalty", ["none", "lasso", "adaptive_lasso"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_design_column_that_some_folds_cannot_estimate(family, penalty):
    sample, externals = study(family, 300)
    rare = np.isin(np.arange(300), [sample.y.argmin(), sample.y.argmax()] if family == "binomial" else [0])
    found = fit(family, with_columns(sample, rare), externals, penalty, design=[8])
    assert np.abs(found.combined.estimates[:8] - BETA).max() < 0.6
    assert found.combined.errors[8] > 0.8
    assert found.validation.combined > (0.7 if family == "binomial" else 0.4)


def test_rare_outcomes():
    sample, externals = study("binomial", 100)
    for events, cause in ((0, "no_events"), (1, "rare_outcome")):
        with pytest.raises(FitFailure, match=cause):
            fit("binomial", Sample(sample.x, 1.0 * (np.arange(100) < events)), externals)
    found = fit("binomial", Sample(sample.x, 1.0 * (np.arange(100) < 3)), externals)
    assert np.abs(found.combined.estimates).max() < 10
    assert 0 <= found.validation.combined <= 1


def test_a_study_that_differs_is_detected():
    sample, (first, second) = study("gaussian")
    tests = fit("gaussian", sample, [replace(first, estimates=first.estimates + 0.3), second], "none").tests
    assert tests[0].p_value < 1e-4 < tests[1].p_value
    assert tests[1].p_value == pytest.approx(chi2.sf(tests[1].statistic, 2))


def test_standard_errors_are_completed_with_the_main_sites_correlations():
    sample, (external, _) = study("binomial")
    own = fit_model("binomial", Sample(sample.x[:, :4], sample.y)).model_covariance[1:, 1:]
    ratios = np.sqrt(np.diag(external.covariance) / np.diag(own))
    diagonal = replace(external, covariance=np.diag(np.diag(external.covariance)), complete=False)
    whole = replace(external, covariance=own * np.outer(ratios, ratios))
    found, expected = (fit("binomial", sample, [each], "none").combined for each in (diagonal, whole))
    np.testing.assert_allclose(found.errors, expected.errors, rtol=1e-7)
    np.testing.assert_allclose(found.adjusted[1:], false_discovery_control(found.p_values[1:]))


def test_concordant_pairs_give_the_auc():
    rng = np.random.default_rng(0)
    eta, y = rng.integers(5, size=50) / 3, rng.integers(2, size=50)
    assert concordant_pairs(eta, y) / (y.sum() * (1 - y).sum()) == pytest.approx(roc_auc_score(y, eta))


@pytest.mark.slow
@pytest.mark.parametrize(("outcome", "family"), [("log10fold_3TC", "gaussian"), ("nonsusc_AZT", "binomial")])
def test_rare_mutations_at_the_smallest_site(real, outcome, family):
    rows = real("hiv_nrti").dropna(subset=outcome)
    names = [name for name in rows if name.startswith("m")]
    sample = Sample(np.column_stack([np.ones(len(rows)), rows[names]]), rows[outcome].to_numpy(float))
    main = (rows.site == rows.site.value_counts().idxmin()).to_numpy()
    common = [1 + names.index(name) for name in ("m41L", "m67N", "m70R", "m184V", "m210W", "m215Y")]
    others = sample.rows(~main)
    found = fit(family, sample.rows(main), [external_fit(family, others, common)])
    eta = others.x @ found.combined.estimates
    assert "constant" in found.lost.values()
    assert roc_auc_score(others.y > np.median(others.y) if family == "gaussian" else others.y, eta) > 0.85
