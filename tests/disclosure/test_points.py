"""Coefficients, means and seeds of the asker's choosing, and fits that pass through rows."""

import numpy as np
import pytest

from protocol.methods.registry import Request
from site_agent.guards.aiming.points import beyond_reach
from tests.consortia import numbers_of, site_of
from tests.disclosure.ways import WAYS, attempt, consortium_with, patients, rows_used

STEP = {"name": "paper", "coefficients": {"age": 60.0}, "se": [1e-9]}


def resent(sites, way, kind, change):
    """An honest job's task of this kind, sent again as a dishonest coordinator would change it."""
    job = way if isinstance(way, dict) else way.job("age + weight")
    sites.run(job)
    task = next(e.task for e in sites.exchanges if e.site == "h" and e.task["kind"] == kind)
    return sites.ask(
        "h", Request(method=job["method"], dataset="d", task=task | change(task)).task, job["method"]
    )


@pytest.mark.parametrize("algorithm", ["newton", "surrogate"])
@pytest.mark.parametrize("way", ["pooled logistic", "pooled Poisson", "pooled Cox"])
def test_a_made_up_study_cannot_steer_a_fit_to_a_step(way, algorithm):
    sites = consortium_with(patients())
    job = WAYS[way].job("age + weight") | {"externals": [STEP], "algorithm": algorithm, "sites": ["h"]}
    assert attempt(sites, job) is None
    assert sites.exchanges[-1].reply["code"] in ("max_steepness", "min_effective_rows")
    answered = [e.task["point"][-2] for e in sites.exchanges if "point" in e.task and "code" not in e.reply]
    assert 0 <= max(answered) < 6
    honest = STEP | {"coefficients": {"age": 0.02}, "se": [0.01]}
    assert site_of(sites.run(job | {"externals": [honest]}), "h").status == "used"


def test_a_surrogate_is_not_followed_to_a_step_either():
    job, far = (
        WAYS["pooled logistic"].job("age + weight") | {"algorithm": "surrogate"},
        {"gradient": [0, -0.6, 0], "damping": 0.01},
    )
    guarded, free = (
        resent(consortium_with(patients(), **policy), job, "solve_surrogate", lambda _: far)["step"][1]
        for policy in ({}, {"max_steepness": 1e9, "min_effective_rows": 1})
    )
    assert guarded < 4 < 15 < free


@pytest.mark.parametrize("way", ["pooled logistic", "pooled Poisson", "pooled Cox"])
@pytest.mark.parametrize("method", ["pooled", "rifl"])
def test_an_offset_cannot_be_a_step_or_find_the_maximum(way, method):
    sites = consortium_with(patients())
    assert (
        sites.describe("h", WAYS[way].job("male + offset(age)") | {"method": method})["code"]
        == "max_steepness"
    )
    assert sites.describe("h", WAYS[way].job("male + offset(log(age))") | {"method": method})["rows"] == 300


def test_a_made_up_study_cannot_steer_htlgmm():
    sites, job = (
        consortium_with(patients()),
        {"method": "htlgmm", "family": "binomial", "formula": "died ~ age + weight", "main": "h"},
    )
    assert attempt(sites, job | {"externals": [STEP]}) is None
    assert sites.exchanges[-1].reply["code"] == "max_steepness"
    assert sites.run(job | {"externals": [STEP | {"coefficients": {"age": 0.05}, "se": [0.01]}]})


def test_the_lassos_corrections_and_a_targets_averages_take_no_step():
    def binary(name):
        return WAYS[name].job("age + weight") | {"family": "binomial", "formula": "died ~ age + weight"}

    steep = {"treated": [0, 50, 0], "untreated": [0, 0, 0], "sensitivity": [0, 0, 0]}
    for name, kind, change in [
        ("rifl lasso", "correct_distances", {"initial": [0, 50, 0]}),
        ("rifl_ate target", "average_models", {"models": [steep]}),
    ]:
        assert (
            resent(consortium_with(patients()), binary(name), kind, lambda _, change=change: change)["code"]
            == "max_steepness"
        )


@pytest.mark.parametrize("way", ["pooled logistic", "pooled Poisson"])
def test_a_point_cannot_reach_the_steps_of_arithmetic_itself(way):
    far = {"point": [100, 1, 0]}
    assert (
        resent(consortium_with(patients()), WAYS[way], "evaluate_likelihood", lambda _: far)["code"]
        == "max_steepness"
    )


def test_a_sources_draws_cannot_be_far_wider_than_its_outcome():
    def wider(task):
        return {"root": (1e3 * np.array(task["root"])).tolist()}

    assert (
        resent(consortium_with(patients()), WAYS["transfer source"], "score_at_draws", wider)["code"]
        == "max_steepness"
    )


def test_a_spline_cannot_rest_on_the_one_patient_beyond_a_knot():
    rows = patients().assign(weight=lambda rows: rows.weight.clip(upper=80).mask(rows.index == 7, 100))
    sites = consortium_with(rows)
    assert (
        attempt(
            sites, WAYS["transport external"].job("weight") | {"selection": "random", "smooth": ["weight"]}
        )
        is None
    )
    assert [e.reply.get("columns") for e in sites.exchanges if e.site == "h"][-1] == ["the splines"]


ROUNDED = {
    "likelihood_value": WAYS["pooled linear"].job("age + weight") | {"variance": "robust", "sites": ["h"]},
    "model_fit": WAYS["rifl"].job("age + weight") | {"variance": "robust"},
    "local_quadratic": WAYS["transfer source"].job("age + weight"),
    "average_effects": WAYS["rifl_ate target"].job("age") | {"family": "binomial", "formula": "died ~ age"},
}


@pytest.mark.parametrize(("kind", "job"), ROUNDED.items(), ids=ROUNDED)
def test_summaries_at_the_askers_points_are_rounded_after_a_while_at_little_cost(kind, job):
    exact, rounded = (consortium_with(patients(), **policy) for policy in ({}, {"max_exact_points": 0}))
    expected, found = (numbers_of(sites.run(job)) for sites in (exact, rounded))
    assert exact.replies("h", kind)[-1] != rounded.replies("h", kind)[-1]
    assert (found - expected).abs().max(axis=1).lt(0.06 * (expected.upper - expected.lower)).all()


def test_a_sandwich_does_not_give_the_one_patient_with_three_flags():
    rows = patients().assign(icu=lambda r: r.icu.where(r.male + r.smoker < 2, 0))
    target = np.flatnonzero(rows.male + rows.smoker == 2)[0]
    rows.loc[target, "icu"] = 1

    def solved(**policy):
        """The meat's entry for male and smoker is a parabola in icu's coefficient, with the outcome in it."""
        sites, job = consortium_with(rows, **policy), WAYS["pooled linear"].job("male + smoker + icu")
        plain = {"standardised": {"centers": [0] * 4, "spreads": [1] * 4}, "score_outer": True}
        low, high = (
            resent(sites, job, "evaluate_likelihood", lambda _, b=b: plain | {"point": [0, 0, 0, b]})[
                "score_outer"
            ][1][2]
            for b in (-1, 1)
        )
        return (low - high) / 4

    assert solved(rounding=0) == pytest.approx(rows.lab[target])
    assert abs(solved() - rows.lab[target]) > rows.lab.std()


@pytest.mark.parametrize("column", ["AGE", "lab"], ids=["two spellings", "both sides"])
def test_a_site_checks_what_the_parser_would_have(column):
    def change(task):
        formula = task["model"]["formula"]
        terms = [*formula["terms"], {"factors": [{"column": column}]}]
        return {"model": task["model"] | {"formula": formula | {"terms": terms}}}

    assert (
        resent(consortium_with(patients()), WAYS["rifl"], "describe_design", change)["code"]
        == "unsupported_task"
    )


def test_a_task_cannot_take_another_family_than_the_guards_saw():
    change = {"family": "binomial", "point": [0, 1, 0]}
    assert (
        resent(consortium_with(patients()), WAYS["pooled linear"], "evaluate_likelihood", lambda _: change)[
            "code"
        ]
        == "unsupported_task"
    )


@pytest.mark.parametrize(
    ("way", "kind", "field", "before"),
    [
        ("transport primary", "cross_fit_primary", "external_means", []),
        ("rifl_ate source", "fit_source_models", "target_means", [1]),
    ],
)
def test_overlap_is_not_decided_by_the_largest_value(way, kind, field, before):
    def at(mean):
        return resent(consortium_with(patients()), WAYS[way], kind, lambda _: {field: [*before, mean, 0]})

    largest = (patients().age.max() - 62) / 14
    assert (
        at(largest - 0.4)
        == at(largest + 0.4)
        == {"kind": "failure", "code": "no_overlap", "columns": ["age"]}
    )
    assert "code" not in at(0.3)


def test_the_reach_lies_within_the_rows_and_moves_only_in_steps():
    rng = np.random.default_rng(0)
    for _ in range(50):
        x, means = rng.lognormal(size=(200, 1)), np.linspace(0, 30, 3001)
        reach = max(mean for mean in means[::10] if not beyond_reach(x, np.array([mean]), 10))
        assert x.mean() < reach <= np.sort(x[:, 0])[-10:].mean()
    flag = 1.0 * (np.arange(200) < 30)[:, None]
    assert [beyond_reach(flag, np.array([share]), 10) for share in (0, 1, 1.01)] == [(), (), (0,)]


def test_a_row_that_dominates_a_power_is_left_out():
    rows = patients().assign(weight=lambda rows: rows.weight.mask(rows.index == 5, 210))
    sites = consortium_with(rows)
    assert sites.describe("h", WAYS["rifl"].job("weight"))["rows"] == 300
    sites = consortium_with(rows)
    assert "max_power_share" in sites.describe("h", WAYS["rifl"].job("I(weight**3)"))["suppression"]["rules"]
    assert not rows_used(sites, rows)[5]


def test_a_refused_transform_counts_so_refusals_cannot_be_bisected():
    sites = consortium_with(patients().assign(weight=lambda rows: rows.weight - 70))
    codes = [sites.describe("h", WAYS["rifl"].job(f"I(weight**1.{k})"))["code"] for k in range(1, 7)]
    assert codes == ["invalid_transform"] * 4 + ["max_transforms"] * 2


def test_each_placing_of_a_splines_knots_is_a_transform():
    sites = consortium_with(patients())
    job = WAYS["transport external"].job("age") | {"selection": "random", "smooth": ["age"]}
    codes = [
        resent(
            sites,
            job,
            "summarise_scores",
            lambda task, k=k: {"standardised": task["standardised"] | {"centers": [0, 60 + k]}},
        ).get("code")
        for k in range(4)
    ]
    assert codes == [None, None, None, "max_transforms"]


@pytest.mark.parametrize(
    ("way", "kind"),
    [("rifl lasso", "debiased_fit"), ("htlgmm main", "htlgmm_fit"), ("transport primary", "cross_fits")],
)
def test_the_askers_seed_deals_only_so_many_splits(way, kind):
    sites, replies = consortium_with(patients(), max_splits=2), []
    for seed in range(4):
        sites.run(WAYS[way].job("age + weight") | {"seed": seed})
        replies += sites.replies("h", kind)
    assert replies[0] != replies[1] != replies[2] == replies[3]


def test_a_quantile_fit_passes_through_no_patient():
    rows = patients()
    x = np.column_stack([np.ones(300), rows.age, rows.weight, rows.sbp])

    def passed_through(**policy):
        sites = consortium_with(rows, **policy)
        sites.run(WAYS["rifl quantile"].job("age + weight + sbp"))
        return np.count_nonzero(
            np.abs(x @ sites.replies("h", "model_fit")[0]["coefficients"] - rows.lab) < 1e-6
        )

    assert (passed_through(), passed_through(rounding=0)) == (0, 4)


@pytest.mark.parametrize(
    ("way", "kind"), [("rifl quantile", "model_fit"), ("transfer target", "target_sample")]
)
def test_a_quantiles_spread_is_no_exact_gap_between_patients(way, kind):
    def spread(nudge, **policy):
        rows = patients()
        # Moving rows in opposite directions changes the gaps between them, and hardly any sum.
        sites = consortium_with(rows.assign(lab=rows.lab + nudge * (-1) ** rows.index), **policy)
        sites.run(
            WAYS[way].job("1")
            | ({"terms": ["Intercept"], "variance": "model"} if kind == "model_fit" else {})
        )
        (reply,) = sites.replies("h", kind)
        return reply["covariance"][0][0] ** 0.5 if kind == "model_fit" else reply["coordinates"]["axes"][0][
            0
        ], rows.lab.add(nudge * (-1) ** rows.index).std()

    def ratios(**policy):
        return {
            round(found / scale, 9) for found, scale in (spread(nudge, **policy) for nudge in (0, 1e-3, 2e-3))
        }

    assert (len(ratios()), len(ratios(rounding=0))) == (1, 3)
