"""Sums over a group's one or two events, and what the analyst is told when the outcome chose the rows."""

import numpy as np
import pandas as pd
import pytest

import fedinfer
from compute.regression.sample import Sample
from compute.rifl.rows.treatment_effect import source_effect
from protocol.methods.pooled import EvaluateLikelihood
from tests.consortia import site_of, warnings_of
from tests.disclosure.ways import WAYS, attempt, consortium_with, patients, rows_used
from tests.guarded import Guarded

NORTH = patients().ward == "north"
TARGET = np.flatnonzero(NORTH)[5]
ROWS = patients().assign(died=lambda rows: rows.died.where(~NORTH, 1 * (rows.index == TARGET)))
OBSERVING = {
    name: way for name, way in WAYS.items() if not name.endswith(("transport external", "ate target"))
}


def on_death(way, right):
    job = way.job(right)
    return job if way.left.startswith(("Surv", "died")) else job | {"formula": f"died ~ {right}"}


@pytest.mark.parametrize("right", ["ward * weight", "ward * male"])
@pytest.mark.parametrize("way", OBSERVING.values(), ids=OBSERVING)
def test_a_level_goes_if_values_would_be_summed_over_its_only_event(way, right):
    sites = consortium_with(ROWS)
    assert sites.describe("h", on_death(way, right))["suppression"]["by_outcome"]
    assert not rows_used(sites, ROWS)[NORTH].any()


def test_the_analyst_is_told_which_estimates_that_may_bias():
    result = consortium_with(ROWS).run(WAYS["pooled logistic"].job("ward * weight"))
    assert "The estimates for 'ward' may be biased" in warnings_of(result)["selected_on_outcome"]


def weight_of_the_event(**policy):
    """With no slopes, the sandwich's meat less a multiple of the information is the events' own products."""
    sites = consortium_with(ROWS, **policy)
    result = sites.run(WAYS["pooled logistic"].job("ward + weight") | {"variance": "robust"})
    task = next(e.task for e in sites.exchanges if e.site == "h" and "point" in e.task)
    reply = sites.ask(
        "h", EvaluateLikelihood(**task | {"point": [-2.0, 0, 0, 0], "score_outer": True}), "pooled"
    )
    mean, scales = 1 / (1 + np.exp(2)), task["standardised"]
    back = np.diag(scales["spreads"])
    back[1:, 0] = scales["centers"][1:]
    events = (np.array(reply["score_outer"]) - np.array(reply["hessian"]) * mean / (1 - mean)) / (
        1 - 2 * mean
    )
    return (back @ events @ back.T)[1, 3], result


def test_a_sandwich_does_not_describe_a_levels_only_event():
    assert weight_of_the_event(min_cell=1)[0] == pytest.approx(ROWS.weight[TARGET])
    found, result = weight_of_the_event()
    assert abs(found - ROWS.weight[TARGET]) > 50
    assert site_of(result, "h").n == 300
    assert "At 'h', some level" in warnings_of(result)["sandwich_withheld"]


def test_a_sites_own_fit_gives_its_models_variance_instead():
    sites = consortium_with(ROWS)
    job = WAYS["rifl"].job("ward + weight") | {"formula": "died ~ ward + weight", "family": "binomial"}
    sites.run(job)
    ratios = {}
    for name in "ha":
        (fit,) = sites.replies(name, "model_fit")
        ratios[name] = np.ptp(np.array(fit["robust_errors"]) / np.sqrt(np.diag(fit["covariance"])))
    assert ratios["h"] < 1e-9 < 1e-3 < ratios["a"]


def test_the_sandwich_of_counts_does_not_show_that_one_patient_had_them_all():
    rows = patients().assign(visits=lambda rows: rows.visits.where(~NORTH, 9 * (rows.index == TARGET)))
    sites = consortium_with(rows)
    sites.run(WAYS["pooled Poisson"].job("ward") | {"variance": "robust"})
    reply = sites.replies("h", "likelihood_value")[-1]
    dispersion = rows.visits.var(ddof=0) / rows.visits.mean()
    np.testing.assert_allclose(reply["score_outer"], dispersion * np.array(reply["hessian"]))


def test_the_scaled_variance_of_a_treatment_effect_is_near_its_sandwich():
    rows = patients(rows=20_000)
    x = np.column_stack([np.ones(len(rows)), (rows.age - 62) / 14])
    sample = Sample(x, rows.died.to_numpy(float), treated=rows.treated.to_numpy(bool))
    found, expected = (
        source_effect("binomial", sample, np.array([1, 0.3]), sandwich=s).covariance for s in (False, True)
    )
    assert np.diag(found) == pytest.approx(np.diag(expected), rel=0.1)


@pytest.mark.parametrize("method", ["pooled", "rifl"])
def test_sites_lost_for_their_few_events_are_said_to_bias_the_estimate(method):
    sites = {
        f"s{k}": pd.DataFrame({"y": 1 * (np.arange(100) < events)})
        for k, events in enumerate([1, 2, 3, 4, 5])
    }
    result = fedinfer.analyze({"method": method, "family": "binomial", "formula": "y ~ 1"}, sites, policy={})
    assert warnings_of(result)["selected_on_outcome"].startswith(
        "2 sites ('s0' and 's1') could not take part"
    )
    assert "about 200 of 500 patients" in warnings_of(result)["patients_suppressed"]


def test_a_site_without_events_is_no_bias_where_it_has_its_own_baseline():
    job = WAYS["pooled logistic"].job("age") | {"site_intercepts": True}
    result = consortium_with(patients().assign(died=0)).run(job)
    assert (site_of(result, "h").code, "selected_on_outcome" in warnings_of(result)) == ("no_events", False)


def test_a_level_that_suppression_leaves_separated_costs_only_its_own_estimate():
    def with_rare(seed, died):
        rows = patients(seed)
        rows.loc[: len(died) - 1, ["ward", "died"]] = [["south", value] for value in died]
        return rows

    job, sites = (
        WAYS["pooled logistic"].job("age + ward"),
        {"a": with_rare(1, [1] * 5), "h": with_rare(2, [0, 0])},
    )
    result = (guarded := Guarded(sites)).run(job)
    used = {"a": sites["a"].query("ward != 'south'"), "h": sites["h"][rows_used(guarded, sites["h"])]}
    found, expected = (r.to_frame().set_index("term") for r in (result, fedinfer.analyze(job, used)))
    assert found.index[found.estimate.isna()].tolist() == ["ward[T.south]"]
    assert "'ward[T.south]' cannot be estimated" in warnings_of(result)["term_not_estimable"]
    assert (abs(found.estimate - expected.estimate) / expected.se).max() < 1e-3
    assert attempt(Guarded({"a": sites["a"]}), job) is None


@pytest.mark.parametrize("more", [{}, {"variance": "robust", "algorithm": "surrogate"}])
@pytest.mark.parametrize("way", ["pooled linear", "pooled logistic", "pooled Cox"])
def test_a_flag_that_every_site_suppresses_costs_only_its_own_estimate(way, more):
    rows = patients().assign(dialysis=lambda rows: 1 * (rows.index < 2))
    sites = Guarded({"h": rows})
    result = sites.run(WAYS[way].job("age + dialysis") | more)
    found = result.to_frame().set_index("term")
    expected = fedinfer.analyze(WAYS[way].job("age") | more, {"h": rows[rows_used(sites, rows)]})
    assert "'dialysis' cannot be estimated" in warnings_of(result)["term_not_estimable"]
    assert found.loc["dialysis"].isna().all()
    own, other = found.drop("dialysis"), expected.to_frame().set_index("term")
    np.testing.assert_allclose(own.estimate, other.estimate, rtol=1e-6)
    # A linear model's variance still spends a degree of freedom on the term.
    spent = (295 / 294) ** 0.5 if way == "pooled linear" and not more else 1
    np.testing.assert_allclose(own.se, spent * other.se, rtol=1e-5)
