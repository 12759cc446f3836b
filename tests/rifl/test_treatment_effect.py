import numpy as np
import pytest

import fedinfer
from compute.regression.sample import Sample
from compute.rifl.rows.treatment_effect import density_ratio, predicted_effects, source_effect
from tests.consortia import by_site, numbers_of, population, site_of, warnings_of

JOB = {
    "method": "rifl_ate",
    "family": "gaussian",
    "formula": "y ~ x + w",
    "treatment": "a",
    "target": "t",
    "seed": 1,
}


def sites(**changes):
    found = {f"s{k}": population(k, 800, shift=k / 10) for k in range(5)}
    found["s4"]["y"] += 3 * found["s4"].a
    return found | {"t": population(9, 3000, shift=0.5)[["x", "w"]]} | changes


def test_the_density_ratio_gives_the_targets_means():
    x = np.column_stack([np.ones(500), np.random.default_rng(0).normal(size=(500, 2))])
    np.testing.assert_allclose(density_ratio(x, np.array([1, 0.4, -0.3])) @ x / 500, [1, 0.4, -0.3])


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_influence_variance_is_the_jackknifes_when_the_outcome_model_is_wrong(family):
    rows = population(0, 300)
    x, y = np.column_stack([np.ones(300), rows.x, rows.w]), (rows.y + rows.x**2).to_numpy()
    sample = Sample(x, 1.0 * (y > 1.5) if family == "binomial" else y, treated=rows.a.to_numpy(bool))
    target = x + np.array([0, 0.3, 0])

    def estimate(kept, means=None):
        effect = source_effect(family, kept, target.mean(axis=0) if means is None else means)
        effects, gradient = predicted_effects(family, target, effect.models)
        return effects.mean() + effect.correction, np.append(1, gradient), effect

    _, gradient, effect = estimate(sample)
    left_out = [estimate(sample.rows(np.arange(300) != i))[0] for i in range(300)]
    assert np.sqrt(gradient @ effect.covariance @ gradient) == pytest.approx(
        np.std(left_out) * 299**0.5, rel=0.12
    )
    moved = estimate(sample, target.mean(axis=0) + np.array([0, 1e-5, 0]))[2].correction
    assert (moved - effect.correction) / 1e-5 == pytest.approx(effect.sensitivity[1], rel=1e-3)


def test_the_effect_is_the_targets_and_the_unlike_source_is_kept_out():
    result = fedinfer.analyze(JOB, sites())
    assert 1.6 < result.estimates[0].lower < 2 < result.estimates[0].upper < 2.4
    assert result.details["terms"]["ate"]["generalizability"]["s4"] == 0
    assert result.details["target_se"] == pytest.approx(2 / 3000**0.5, rel=0.1)


def test_a_small_target_widens_the_interval_by_its_own_error():
    result = fedinfer.analyze(JOB, sites(t=population(9, 25, shift=0.5)))
    assert result.estimates[0].upper - result.estimates[0].lower > 2 * 1.96 * result.details["target_se"] > 1


def test_units_and_row_order_change_nothing():
    changed = {n: r.assign(x=r.x * 1000 + 7, y=r.get("y", 0) / 50).iloc[::-1] for n, r in sites().items()}
    before, after = (numbers_of(fedinfer.analyze(JOB, given)) for given in (sites(), changed))
    np.testing.assert_allclose(after, before / 50, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (lambda rows: rows.assign(a=1), "small_arm", "treatment arm"),
        (lambda rows: rows.assign(x=rows.x - 9), "no_overlap", "'x'"),
        (lambda rows: rows.assign(a=rows.a | rows.w), "separation", "'w'"),
    ],
)
def test_a_source_that_cannot_reach_the_target_is_left_out(change, code, words):
    result = fedinfer.analyze(JOB, sites(s0=change(population(0, 800))))
    assert site_of(result, "s0").code == code
    assert words in site_of(result, "s0").reason
    assert "3 of 4 sites instead of 3 of 5" in warnings_of(result)["majority_changed"]


def test_extreme_weights_are_warned_of():
    assert (
        "'s0'"
        in warnings_of(fedinfer.analyze(JOB, sites(s0=population(0, 800, shift=-1.3))))["extreme_weights"]
    )


def test_a_treatment_must_be_binary_and_outside_the_formula():
    with pytest.raises(fedinfer.DataError, match="'y0' is not binary"):
        fedinfer.analyze(JOB | {"treatment": "y0"}, sites())
    with pytest.raises(fedinfer.FormulaError, match="must not be in the formula"):
        fedinfer.analyze(JOB | {"treatment": "w"}, sites())


@pytest.mark.slow
def test_the_stroke_trials_countries_run(real):
    job = JOB | {
        "family": "binomial",
        "formula": "dead_or_dep6m ~ age + male + sbp",
        "treatment": "aspirin",
        "target": "ITAL",
    }
    result = fedinfer.analyze(job, by_site(real("ist")))
    assert result.details["terms"]["ate"]["voters"] >= 20
    ours, papers = result.estimates[0], result.comparisons["resampling"][0]
    assert -0.06 < papers.lower < papers.upper < 0.04
    assert ours.lower < papers.estimate < ours.upper


@pytest.mark.parametrize("column", ["w", "g", "near", "ill"])
def test_the_policy_leaves_out_what_singles_out_a_row_within_an_arm(column):
    found = sites(t=population(9, 3000, shift=0.5))
    for rows in found.values():
        rows["near"], rows["ill"] = rows.x + np.sin(rows.index) / 10, 1 * (rows.y > 1)
    rows = found["s0"]
    first, *others = rows.index[rows.a == 1]
    values = {"w": (1, 0), "g": ("b", "a"), "near": (1 + rows.x[first], rows.x[others]), "ill": (1, 0)}
    rows.loc[first, column], rows.loc[others, column] = values[column]
    job = (
        {"family": "binomial", "formula": "ill ~ x"} if column == "ill" else {"formula": f"y ~ x + {column}"}
    )
    site = site_of(fedinfer.analyze(JOB | job, found, policy=fedinfer.Policy()), "s0")
    if column == "ill":
        # The arm goes whole, since its one event cannot be hidden in it.
        assert site.code in ("min_cell", "small_arm")
    else:
        # Without that row, the arm has nothing to estimate the column from.
        assert (site.status, site.suppressed >= 3) == ("excluded", True)
