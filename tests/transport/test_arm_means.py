"""Each arm's mean, and the risk ratio."""

import json

import numpy as np
import pytest

import fedinfer
from compute.regression.sample import Sample
from compute.seeds import random_stream
from compute.transport.rows.cross_fitting import Aim, cross_fit
from coordinator.plans.transport import joining
from tests.consortia import numbers_of, population, warnings_of
from tests.guarded import Guarded

PLAIN = {"method": "transport", "formula": "ill ~ x + w", "treatment": "a", "primary": "p", "seed": 1}
PLAIN |= {"population": "external", "repeats": 1}
JOB = PLAIN | {"arm_means": True}
PRIMARY = population(0, 600).assign(ill=lambda rows: 1 * (rows.y > 1.5))
EXTERNAL = population(1, 400, shift=0.4)[["x", "w"]]
SITES = {"p": PRIMARY, "e": EXTERNAL}


def with_events(count):
    """So many among the treated."""
    treated = PRIMARY.a == 1
    return SITES | {"p": PRIMARY.assign(ill=np.where(treated, treated.cumsum() <= count, PRIMARY.ill))}


@pytest.mark.parametrize("whose", ["external", "combined"])
def test_the_means_and_the_ratio_are_those_of_the_rows_terms(whose):
    sites, combined = Guarded(SITES), whose == "combined"
    result = sites.run(JOB | {"population": whose})
    (task,) = (exchange.task for exchange in sites.exchanges if exchange.task["kind"] == "cross_fit_primary")
    centres, spreads = (np.array(task["standardised"][key])[1:] for key in ("centers", "spreads"))
    x, others = ((rows[["x", "w"]].to_numpy() - centres) / spreads for rows in (PRIMARY, EXTERNAL))
    y, aim = PRIMARY.ill.to_numpy(float), Aim(400, others.mean(axis=0), combined, True)
    fit = cross_fit(Sample(x, y, treated=PRIMARY.a.to_numpy(bool)), aim, random_stream(task["seed"], 0))
    own, scores = np.array([combined * arm.predictions for arm in fit.arms]), []
    for terms, arm in zip(own, fit.arms, strict=True):
        terms[arm.rows] += (600 + 400 * combined) * arm.weights * (y - arm.predictions)[arm.rows]
        scores.append(arm.model[0] + others @ arm.model[1:])
    both = np.hstack([own, scores])
    means = both.mean(axis=1) if combined else own.mean(axis=1) + np.mean(scores, axis=1)
    covariance = np.cov(both) / 1000 if combined else np.cov(own) / 600 + np.cov(scores) / 400
    _, treated, untreated, ratio = result.estimates
    assert [treated.estimate, untreated.estimate] == pytest.approx(means)
    assert [treated.se, untreated.se] == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-3)
    error = ([1, -1] / means @ covariance @ ([1, -1] / means)) ** 0.5
    assert result.details["log_risk_ratio"]["se"] == pytest.approx(error, rel=1e-3)
    expected = means[0] / means[1] * np.exp(1.96 * error * np.array([0, -1, 1]))
    assert [ratio.estimate, ratio.lower, ratio.upper] == pytest.approx(expected, rel=1e-3)
    assert f"The risk ratio is {ratio.estimate:.3f}" in result.to_html()


def test_the_effect_stays_as_it_is_and_a_plain_job_has_no_new_field():
    sites = Guarded(SITES)
    plain = sites.run(PLAIN)
    assert not any("by_arm" in message for e in sites.exchanges for message in (e.task, e.reply))
    assert "log_risk_ratio" not in plain.details
    np.testing.assert_allclose(numbers_of(sites.run(JOB))[:1], numbers_of(plain), rtol=1e-12)


def test_a_table_and_scores_sent_in_several_rounds_give_the_live_sites_answer(monkeypatch):
    live = numbers_of(fedinfer.analyze(JOB, SITES))
    table = {"name": "t", "n": 400, "means": EXTERNAL.mean().to_dict()}
    table["covariance"] = EXTERNAL.cov().to_numpy().tolist()
    np.testing.assert_allclose(numbers_of(fedinfer.analyze(JOB | {"externals": [table]}, SITES)), live)
    monkeypatch.setattr(joining, "MOST_SCORES", 2)
    np.testing.assert_allclose(numbers_of(fedinfer.analyze(JOB, SITES)), live)


@pytest.mark.slow
def test_a_number_has_its_true_means_in_any_units_and_no_ratio():
    job = JOB | {"formula": "y ~ x + w", "repeats": 2}
    result = fedinfer.analyze(job, SITES)
    for row, truth in zip(result.estimates, (1.8, 2.6, 0.8), strict=True):
        assert abs(row.estimate - truth) < 3 * row.se
    changed = {n: r.assign(x=r.x / 50 + 3, y=r.get("y", 0) * 1000).iloc[::-1] for n, r in SITES.items()}
    np.testing.assert_allclose(
        numbers_of(fedinfer.analyze(job, changed)), 1000 * numbers_of(result), rtol=1e-5
    )


def test_an_arm_without_events_has_an_exact_interval_and_there_is_no_ratio():
    result = fedinfer.analyze(JOB, with_events(0))
    _, treated, _, ratio = result.estimates
    size = result.details["arms"]["treated"]["effective_size"]
    assert (treated.lower, treated.upper) == pytest.approx((0, 1 - 0.025 ** (1 / size)))
    assert ratio.estimate is None
    assert "no risk ratio" in warnings_of(result)["term_not_estimable"]


def test_few_events_are_warned_of():
    assert "risk ratio" in warnings_of(fedinfer.analyze(JOB, with_events(6)))["small_sample"]


@pytest.mark.parametrize("events", [1, 2])
def test_the_policy_gives_no_model_of_an_arm_with_one_or_two_events(events):
    sites = Guarded(with_events(events))
    with pytest.raises(fedinfer.FedinferError):
        sites.run(JOB)
    assert sites.replies("p", "design_facts")[0]["suppression"]["rows"] > 200
    assert sites.replies("p", "cross_fits") == []


def test_an_older_agent_gives_the_effect_alone_and_is_named():
    def unknown_field(number, requests):
        return {name: text.replace('"by_arm"', '"unknown"') for name, text in requests.items()}

    result = Guarded(SITES).run(JOB, tamper=unknown_field)
    assert [row.term for row in result.estimates] == ["ate"]
    assert "'p' must upgrade" in warnings_of(result)["upgrade_needed"]
    json.dumps(result.to_dict(), allow_nan=False)


def test_arms_need_a_treatment():
    with pytest.raises(fedinfer.SpecError, match="needs a `treatment`"):
        fedinfer.analyze(JOB | {"treatment": None}, SITES)
