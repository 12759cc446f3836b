"""The guaranteed interval against a literal loop over the sets of sites."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import chi2, norm

import fedinfer
from compute.normal import Interval
from compute.rifl.guaranteed import Claims, Rung, guaranteed_interval, last_rung_with_effect, majority_quorum
from compute.rifl.likeness import Likeness
from compute.subsets import quorum as quorums
from compute.subsets.cochran import Vectors
from compute.subsets.quorum import Quorum
from compute.subsets.union import union_of_sets
from tests.consortia import consortium, hospital, numbers_of, rifl_job, warnings_of
from tests.guarded import Guarded
from tests.rifl.test_summaries import job

Z = norm.isf((1 - 0.95 / 0.99) / 2)


def ends(interval):
    return interval.lower, interval.upper


def by_loop(y, se, sets, shared=0.0, passes=None):
    found = []
    for members in map(list, sets):
        w = se[members] ** -2.0
        mean = w @ y[members] / w.sum()
        critical = chi2.isf(0.01, len(members) - 1) if len(members) > 1 else np.inf
        if passes(members) if passes else w @ (y[members] - mean) ** 2 <= critical:
            found += [mean + sign * Z * np.sqrt(1 / w.sum() + shared) for sign in (-1, 1)]
    return (min(found), max(found)) if found else None


def least_majorities(rows):
    every = (s for size in range(1, len(rows) + 1) for s in combinations(range(len(rows)), size))
    half = rows.sum() / 2
    return [s for s in every if rows[list(s)].sum() > half >= rows[list(s)].sum() - rows[list(s)].min()]


def draw(seed, sites, spread=0.7):
    rng = np.random.default_rng(seed)
    se = np.exp(spread * rng.normal(size=sites))
    bias = rng.choice([0, 2, 4, 10]) * rng.choice([1, 1, -1], sites) * (np.arange(sites) < 0.4 * sites)
    return se * rng.normal(size=sites) + bias, se, np.ceil(50 * np.exp(rng.normal(size=sites)))


@pytest.mark.parametrize("sites", [3, 4, 7, 10, 14])
def test_the_ends_are_those_of_enumeration(sites):
    y, se, _ = draw(sites, sites)
    result = fedinfer.analyze(job(y, se, resamples=100))
    assert ends(result.estimates[0]) == pytest.approx(
        by_loop(y, se, combinations(range(sites), sites // 2 + 1))
    )
    for rung in result.details["terms"]["effect"]["ladder"][:4]:
        expected = by_loop(y, se, combinations(range(sites), sites - rung["differing"])) or (None, None)
        assert (rung["lower"], rung["upper"]) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_a_majority_of_rows_and_a_forced_site_match_enumeration(seed):
    y, se, rows = draw(seed, 8)
    union = union_of_sets(y, se, majority_quorum(rows, 0.5), 0.05, 0.1)
    assert (union and ends(union.hull)) == pytest.approx(by_loop(y, se, least_majorities(rows), 0.1))
    union = union_of_sets(y, se, Quorum.of_sites(8, 3, forced=[7]), 0.05)
    assert ends(union.hull) == pytest.approx(by_loop(y, se, [(*s, 7) for s in combinations(range(7), 2)]))


@pytest.mark.parametrize("kind", ["sites", "rows", "forced"])
@pytest.mark.parametrize("spread", [0, 0.7, 3])
def test_the_bound_contains_the_union_and_is_close_to_it(kind, spread, monkeypatch):
    ratios = []
    for seed in range(12):
        y, se, rows = draw(seed, 16, spread)
        quorum = Quorum.of_sites(16, 9, [15] * (kind == "forced"))
        given = y, se, majority_quorum(rows, 0.5) if kind == "rows" else quorum, 0.05, 0.1 * (seed % 2)
        level = 0.0 if seed % 6 == 0 else None
        exact = union_of_sets(*given, level)
        with monkeypatch.context() as patch:
            patch.setattr(Quorum, "is_listable", False)
            bound = union_of_sets(*given, level)
        if exact:
            assert (exact.is_exact, bound.is_exact) == (True, False)
            assert all(any(p.lower in b and p.upper in b for b in bound.pieces) for p in exact.pieces)
            ratios.append(bound.hull.width / exact.hull.width)
    assert np.median(ratios) < 1.15


def test_the_bound_ignores_units_order_and_sign():
    y, se, _ = draw(1, 40)
    quorum = Quorum.of_sites(40, 21)
    lower, upper = ends(union_of_sets(y, se, quorum, 0.05).hull)
    changed = union_of_sets((5 - y[::-1]) * 1e-9, se[::-1] * 1e-9, quorum, 0.05)
    assert np.array(ends(changed.hull)) * 1e9 == pytest.approx([5 - upper, 5 - lower], rel=1e-7)


def test_a_wild_study_does_not_loosen_the_bound():
    y, se, _ = draw(1, 40)
    tame, wild = (
        union_of_sets(np.append(y, far), np.append(se, 1), Quorum.of_sites(41, 21), 0.05)
        for far in (1e3, 1e60)
    )
    assert ends(wild.hull) == pytest.approx(ends(tame.hull), abs=0.05)


def test_the_test_on_the_whole_vector_is_generalised_least_squares():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(7, 3, 8))
    covariances, theta = (
        roots @ roots.swapaxes(1, 2) / 8,
        np.einsum("lij,lj->li", roots, rng.normal(size=(7, 8))) / 8**0.5,
    )
    theta[:2, 1] += 5
    known = np.ones((7, 3), dtype=bool)
    known[2:6, 2] = False

    def passes(members):
        whiten = [
            np.linalg.inv(np.linalg.cholesky(covariances[s][np.ix_(known[s], known[s])])) for s in members
        ]
        x = np.vstack([w @ np.eye(3)[known[s]] for w, s in zip(whiten, members, strict=True)])
        y = np.concatenate([w @ theta[s, known[s]] for w, s in zip(whiten, members, strict=True)])
        beta, _, rank, _ = np.linalg.lstsq(x, y, rcond=None)
        return ((y - x @ beta) ** 2).sum() <= chi2.isf(0.01, len(y) - rank)

    sets, vectors = list(combinations(range(7), 4)), Vectors.of(theta, covariances, known)
    expected = [passes(s) for s in sets]
    assert 0 < sum(expected) < len(sets)
    assert vectors.agree(Quorum.of_sites(7, 4).sets, 0.01).tolist() == expected
    y, se = theta[:, 0], covariances[:, 0, 0] ** 0.5
    found = guaranteed_interval(Claims(y, se, Likeness(7, vectors)), Quorum.of_sites(7, 4), 0.05)
    assert ends(found.union.hull) == pytest.approx(by_loop(y, se, sets, passes=passes))


@pytest.mark.parametrize("wide", [False, True])
def test_among_many_sites_another_coefficient_still_tells_the_minority_apart(wide):
    theta = np.random.default_rng(0).normal(size=(30, 2)) + np.outer(np.arange(30) >= 16, [2, 20])
    a, b = np.triu_indices(30, 1)
    likeness = (
        Likeness(30, dissimilarities=np.abs(theta[a, 1] - theta[b, 1]) / 2**0.5)
        if wide
        else Likeness(30, Vectors.of(theta, np.tile(np.eye(2), (30, 1, 1))))
    )
    found = guaranteed_interval(Claims(theta[:, 0], np.ones(30), likeness), Quorum.of_sites(30, 16), 0.05)
    assert ends(found.union.hull) == pytest.approx(theta[:16, 0].mean() + np.array([-Z, Z]) / 4)


def test_each_interval_is_the_others_comparison_and_only_one_needs_a_seed():
    spec = job(np.random.default_rng(0).normal(size=12))
    ours, papers = fedinfer.analyze(spec), fedinfer.analyze(spec | {"interval": "resampling"})
    assert (ours.comparisons["resampling"], papers.comparisons["guaranteed"]) == (
        papers.estimates,
        ours.estimates,
    )
    assert fedinfer.analyze(spec | {"seed": 2}).estimates == ours.estimates
    assert (list(warnings_of(ours)), list(warnings_of(papers))) == ([], ["coverage_doubtful"])
    assert ours.details["terms"]["effect"]["rho"] == papers.details["terms"]["effect"]["rho"]


def test_only_the_papers_interval_is_repeated_for_its_range():
    spec = job(np.random.default_rng(0).normal(size=6))
    ours, papers = fedinfer.analyze(spec), fedinfer.analyze(spec | {"interval": "resampling"})
    once, often = (result.details["terms"]["effect"]["monte_carlo"] for result in (ours, papers))
    lower, upper = ends(ours.comparisons["resampling"][0])
    assert once == {"repeats": 1, "lower": [lower, lower], "upper": [upper, upper]}
    assert often["repeats"] == 100
    assert often["lower"][0] <= lower <= often["lower"][1]


def test_the_ladder_says_how_many_may_differ():
    result = fedinfer.analyze(job([0.7] * 16))
    vote = result.details["terms"]["effect"]
    # 0.7·√k exceeds z from k = 9 on, which is every majority. For 0.61 it does so from 12 on.
    assert (vote["most_differing"], len(vote["ladder"])) == (7, 8)
    assert "this holds unless more than 4 of the 16 studies differ" in str(fedinfer.analyze(job([0.61] * 16)))
    assert "No effect is shown, even if all 16" in str(fedinfer.analyze(job([0.1] * 16)))


def test_a_rung_above_one_that_holds_zero_or_has_the_other_sign_does_not_count():
    for middle in (Interval(-1, 1), Interval(-2, -1)):
        rungs = [Rung(0, None), Rung(1, Interval(1, 2)), Rung(2, middle), Rung(3, Interval(1, 2))]
        assert last_rung_with_effect(rungs).differing == 1


def test_a_refuted_majority_points_to_meta():
    result = fedinfer.analyze(job([0, 10, 20, 30, 40]))
    assert "`meta`" in warnings_of(result)["majority_doubtful"]
    assert ends(result.estimates[0]) == pytest.approx([10 - Z / 3**0.5, 30 + Z / 3**0.5])
    many = fedinfer.analyze(job(10.0 * np.arange(31), resamples=100))
    assert ends(many.estimates[0]) == pytest.approx([75 - Z / 4, 225 + Z / 4], abs=1e-3)
    assert many.details["terms"]["effect"]["screen"] == "none"


def test_sites_that_share_only_the_term_are_compared_on_it_alone():
    sites = {
        name: rows.assign(y=rows.y + 2 * k * rows.z) for k, (name, rows) in enumerate(consortium().items())
    }
    result = fedinfer.analyze(rifl_job(terms=["x"]), sites)
    assert list(warnings_of(result)) == ["models_differ"]
    y, se = np.array(
        [list(own.values()) for own in result.details["terms"]["x"]["site_estimates"].values()]
    ).T
    assert ends(result.estimates[0]) == pytest.approx(by_loop(y, se, combinations(range(5), 3)))


def test_an_intercept_is_compared_only_when_it_is_asked_for():
    sites = consortium((0.5,) * 5)
    sites["s0"] = sites["s0"].assign(y=sites["s0"].y + 9)
    result = fedinfer.analyze(rifl_job(terms=["Intercept", "x"]), sites)
    assert numbers_of(result).upper["Intercept"] < 0.4
    assert result.details["terms"]["x"]["ladder"][0]["lower"] is not None


def test_a_majority_of_rows_follows_the_large_sites_under_the_default_policy():
    sites = {f"s{k}": hospital(k, *((1000, 0.5) if k < 2 else (100, -0.5))) for k in range(5)}
    by_sites, by_rows = (
        Guarded(sites).run(rifl_job(terms=["x"], majority_of=of)) for of in ("sites", "rows")
    )
    assert by_sites.estimates[0].lower < -0.5 < by_sites.estimates[0].upper < 0
    assert 0.4 < by_rows.estimates[0].lower < 0.5 < by_rows.estimates[0].upper
    assert "over 50% of the rows" in str(by_rows)


def test_a_studys_size_is_its_n_or_else_its_precision():
    spec = job([0, 0, 0, 9], [1, 1, 1, 0.5], majority_of="rows")
    assert fedinfer.analyze(spec).estimates[0].estimate == pytest.approx(9)
    sized = [study | {"n": 50} for study in spec["studies"]]
    assert fedinfer.analyze(spec | {"studies": sized}).estimates[0].estimate == pytest.approx(0)
    with pytest.raises(fedinfer.SpecError, match="missing for 't003'"):
        fedinfer.analyze(spec | {"studies": sized[:3] + spec["studies"][3:]})
    with pytest.raises(fedinfer.SpecError, match="counts sites"):
        fedinfer.analyze(spec | {"interval": "resampling"})


def test_the_joint_region_has_an_ellipsoid_for_each_set_that_agrees(monkeypatch):
    joint = fedinfer.analyze(rifl_job(joint=True), consortium()).details["joint"]
    expected = sorted(map(list, combinations(["s0", "s1", "s2", "s3"], 3)))
    assert sorted(piece["sites"] for piece in joint["ellipsoids"]) == expected
    assert joint["ellipsoids"][0]["radius_squared"] == pytest.approx(chi2.ppf(0.95 / 0.99, 2))
    monkeypatch.setattr(quorums, "MOST_LISTED", 0)
    box = fedinfer.analyze(rifl_job(joint=True), consortium()).details["joint"]
    assert (box["is_box"], box["contains_zero"], joint["is_box"]) == (True, False, False)
    assert 0.3 < box["bounds"]["x"][0] < 0.5 < box["bounds"]["x"][1] < 0.7


@pytest.mark.slow
def test_a_thousand_studies_have_all_but_what_resamples():
    estimates = np.random.default_rng(0).normal(size=1000) + 40 * (np.arange(1000) >= 501)
    result = fedinfer.analyze(job(estimates))
    mean = estimates[:501].mean()
    assert ends(result.estimates[0]) == pytest.approx([mean - Z / 501**0.5, mean + Z / 501**0.5], abs=1e-3)
    assert result.comparisons["resampling"][0].lower is result.details["terms"]["effect"]["rho"] is None
    assert "501 of 1000" in str(result)
    assert "t999" in result._repr_html_()
