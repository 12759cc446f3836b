"""Each formula against a slow, literal version of it."""

import itertools

import numpy as np
import pytest
from scipy.stats import chi2, norm

from compute import meta_analysis
from compute.normal import Interval
from compute.rifl import inference
from compute.rifl.dissimilarity import squared_distance_dissimilarity
from compute.rifl.draws import Draws
from compute.rifl.ellipsoids import subset_ellipsoids
from compute.rifl.inversion import inverted_test_hull
from compute.rifl.resampling import bonferroni_threshold, resample
from compute.seeds import random_stream
from compute.subsets.union import disjoint_pieces
from tests.oracles import rifl as oracle


def random_fits(rng, sites, size):
    roots = rng.normal(size=(sites, size, 2 * size)) / 20
    return (
        rng.normal(size=(sites, size)),
        roots @ roots.transpose(0, 2, 1),
        rng.integers(50, 500, sites) * 1.0,
    )


def test_global_dissimilarity_is_equation_28_on_the_shared_coefficients():
    rng = np.random.default_rng(0)
    coefficients, covariances, rows = random_fits(rng, 5, 4)
    estimable = rng.random((5, 4)) < 0.8
    expected = []
    for a, b in itertools.combinations(range(5), 2):
        both = estimable[a] & estimable[b]
        gap = (coefficients[a] - coefficients[b])[both]
        spread = (covariances[a] + covariances[b])[np.ix_(both, both)]
        expected.append(gap @ gap / np.sqrt(4 * gap @ spread @ gap + 1 / min(rows[a], rows[b])))
    assert squared_distance_dissimilarity(coefficients, covariances, estimable, rows) == pytest.approx(
        expected
    )


def test_thresholds_are_those_of_equations_5_and_6():
    assert bonferroni_threshold(np.zeros((2, 45)), 0.05) == pytest.approx(norm.isf(0.05 / (2 * 10 * 9)))
    assert bonferroni_threshold(np.zeros((1, 45)), 0.05) == pytest.approx(norm.isf(0.05 / (10 * 9)))


def test_resampled_statistics_have_the_law_of_equations_11_and_12():
    statistics = resample(np.array([[1.0], [2.0]]), np.random.default_rng(0).normal(size=(2, 20_000, 1)))
    expected = np.prod([norm.cdf(2.5 - shift) - norm.cdf(-2.5 - shift) for shift in (1, 2)])
    assert (statistics <= 2.5).mean() == pytest.approx(expected, abs=0.015)


def test_the_union_is_that_of_the_papers_intervals():
    rng = np.random.default_rng(3)
    evidence = inference.Evidence(rng.normal(0, 2, 8), rng.uniform(0.5, 2, 8), rng.exponential(1, 28))
    union = inference.union_interval(evidence, inference.Settings(seed=4, alpha=0.1))
    dissimilarities = evidence.dissimilarities
    measures, pairs = dissimilarities.shape
    statistics = resample(dissimilarities, random_stream(4, "rifl", 0).normal(size=(measures, 500, pairs)))
    threshold = union.vote.rho * norm.isf(0.005 / (2 * 8 * 7)) + 1e-9
    sets = oracle.prevailing_sets(statistics, 8, threshold)
    lower, upper = np.array(oracle.intervals(sets, evidence.estimates, evidence.errors, 0.1)).T
    assert (union.hull.lower, union.hull.upper) == pytest.approx((lower.min(), upper.max()))
    assert union.vote.generalizability == pytest.approx([np.mean([s in m for m in sets]) for s in range(8)])


def test_pieces_merge_overlaps_and_keep_gaps():
    pieces = disjoint_pieces(np.array([5.0, 0, 1, 2.5, 9]), np.array([6.0, 3, 2, 4, 10]))
    assert pieces == (Interval(0, 4), Interval(5, 6), Interval(9, 10))


def test_an_ellipsoid_is_equation_20():
    estimates, covariances, _ = random_fits(np.random.default_rng(1), 4, 3)
    (piece,) = subset_ellipsoids(np.array([[True, False, True, True]] * 2), estimates, covariances, 0.05)
    precisions = {site: np.linalg.inv(covariances[site]) for site in (0, 2, 3)}
    total = sum(precisions.values())
    assert piece.centre == pytest.approx(
        np.linalg.solve(total, sum(p @ estimates[s] for s, p in precisions.items()))
    )
    edge = np.eye(3)[0] * np.sqrt(chi2.isf(0.05, 3) / total[0, 0])
    assert piece.centre + 0.999 * edge in piece
    assert piece.centre + 1.001 * edge not in piece


@pytest.mark.parametrize("seed", range(12))
def test_the_inverted_test_agrees_with_a_scan(seed):
    rng = np.random.default_rng(seed)
    estimates, errors = rng.normal(0, 2, 7), rng.choice([0.3, 1.0, 2.0], 7)
    grid = np.linspace(-15, 15, 30_001)
    kept = grid[np.sort(((grid[:, None] - estimates) / errors) ** 2)[:, :4].sum(axis=1) <= chi2.isf(0.05, 4)]
    hull = inverted_test_hull(estimates, errors, 4, 0.05)
    assert ([hull.lower, hull.upper] if hull else []) == pytest.approx([*kept[:1], *kept[-1:]], abs=1.1e-3)


def test_the_inverted_test_is_empty_without_a_majority():
    assert inverted_test_hull(np.array([0.0, 10, 20]), np.ones(3), 2, 0.05) is None


def test_the_conservative_interval_covers_where_rifl_does_not():
    rng = np.random.default_rng(0)
    hits = np.zeros(2)
    for seed in range(60):
        evidence = inference.Evidence(rng.normal(size=20) + 3 * (np.arange(20) >= 12), np.ones(20))
        union = inference.union_interval(evidence, inference.Settings(seed))
        hits += 0 in union.hull, 0 in inference.conservative_interval(evidence, union, 0.05)
    assert hits[0] < 30
    assert hits[1] >= 57


# metafor's rma(estimate, sei = se, method = "REML", control = list(threshold = 1e-12)), and method = "FE".
METAFOR = {
    "meta_bcg": (-0.4302851637, 0.04049875171, -0.7145323422, 0.1797815161, 0.3132432581),
    "meta_cdp": (0.2432489581, 0.06707544153, 0.4010346108, 0.1650146, 0.191633342),
    "meta_fluoride": (-0.2796025938, 0.01034104112, -0.3007680641, 0.01905649833, 0.01477866852),
}


@pytest.mark.parametrize("name", METAFOR)
def test_fixed_and_random_effects_match_metafor(real, name):
    estimates, errors = real(name)[["estimate", "se"]].to_numpy().T
    fixed, random = (
        meta_analysis.fixed_effect(estimates, errors),
        meta_analysis.random_effects(
            estimates, errors, meta_analysis.between_site_variance(estimates, errors)
        ),
    )
    tau_squared = meta_analysis.between_site_variance(estimates, errors)
    found = (fixed.estimate, fixed.se, random.estimate, random.se, tau_squared)
    assert found == pytest.approx(METAFOR[name], rel=1e-7)


def test_homogeneous_sites_have_no_between_site_variance():
    assert meta_analysis.between_site_variance(np.array([0.1, 0.0, -0.1]), np.ones(3)) == 0


def test_the_medians_error_is_that_of_the_middle_order_statistic():
    # The median of three standard normals has variance 1 − √3/π.
    found = meta_analysis.median(np.zeros(3), np.ones(3), np.random.default_rng(0).normal(size=(2000, 3)))
    assert found.se == pytest.approx(np.sqrt(1 - np.sqrt(3) / np.pi), rel=0.05)


def test_kept_draws_are_the_streams_own_whatever_was_drawn_before():
    draws = Draws(3)
    for shape, name in [((4, 5), "a"), ((2, 3), "a"), ((2, 3), "b"), ((3, 4, 5), "a")]:
        assert draws.normals(shape, name) == pytest.approx(random_stream(3, name).standard_normal(shape))
