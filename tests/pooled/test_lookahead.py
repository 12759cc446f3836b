"""The steps that stand-ins suggest save rounds, and change no figure."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import fedinfer
from compute.evaluation import Evaluation
from compute.pooled import lookahead
from compute.pooled.stand_ins import Flags, balancing_logs, invent_columns
from coordinator.plans.pooled import algorithms, rounds
from coordinator.plans.pooled.shortcuts import Trends
from protocol.methods.hazards import SumTrends
from site_agent.guards.faults import SiteFault
from site_agent.rows.handlers import hazards
from tests.consortia import by_site

LOGISTIC = {"method": "pooled", "family": "binomial", "formula": "died ~ age + male + state"}
COX = {"method": "pooled", "family": "cox", "formula": "Surv(time, died) ~ age + male + state"}


def patients(seed, rows=3000):
    """With a skewed number and a rare level whose effect is large, which slow Newton's method down."""
    rng = np.random.default_rng(seed)
    state = rng.choice(["alert", "drowsy", "unconscious"], rows, p=[0.78, 0.2, 0.02])
    age, male = 95 - rng.gamma(5, 5, rows), rng.integers(0, 2, rows)
    eta = 0.05 * (age - 70) + 0.2 * male + 1.2 * (state == "drowsy") + 3 * (state == "unconscious")
    time = rng.exponential(8 * np.exp(-eta))
    columns = {"age": age, "male": male, "state": state, "time": np.minimum(time, 1), "died": 1 * (time < 1)}
    return pd.DataFrame(columns | {"site": rng.choice(list("abc"), rows)})


def by_newton_alone(job, sites):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounds, "is_before", lambda *_: True)
        return fedinfer.analyze(job, sites)


def trend_statistics(result):
    return [test["statistic"] for test in result.details["proportional_hazards"]["terms"].values()]


@pytest.mark.parametrize("seed", range(3))
def test_a_logistic_fit_takes_fewer_rounds_to_statsmodels_figures(seed):
    rows = patients(seed)
    result, peer = fedinfer.analyze(LOGISTIC, by_site(rows)), smf.logit(LOGISTIC["formula"], rows).fit(disp=0)
    found = result.to_frame()
    assert sorted(found.estimate) == pytest.approx(sorted(peer.params), rel=1e-7)
    assert sorted(found.se) == pytest.approx(sorted(peer.bse), rel=5e-7)
    assert result.provenance.rounds <= 6 < by_newton_alone(LOGISTIC, by_site(rows)).provenance.rounds


@pytest.mark.parametrize("seed", range(3))
def test_a_cox_fit_ends_with_the_round_that_tests_its_hazards(seed):
    sites = by_site(patients(seed))
    result, slow = fedinfer.analyze(COX, sites), by_newton_alone(COX, sites)
    pd.testing.assert_frame_equal(result.to_frame(), slow.to_frame(), rtol=1e-6)
    assert trend_statistics(result) == pytest.approx(trend_statistics(slow), rel=1e-5, abs=1e-6)
    assert result.provenance.rounds == 1 + len(result.details["trace"]) <= 6 < slow.provenance.rounds


def test_newtons_method_can_go_on_from_a_loss_that_was_foreseen_too_low(monkeypatch):
    sites = by_site(patients(0))
    expected, evaluate = fedinfer.analyze(COX, sites), Trends.evaluate
    monkeypatch.setattr(algorithms, "_LAST_STEP", np.inf)
    monkeypatch.setattr(algorithms, "_MOST_FORECASTS", 2)
    monkeypatch.setattr(Trends, "evaluate", lambda self, theta, loss: evaluate(self, theta, loss - 1))
    result = fedinfer.analyze(COX, sites)
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame(), rtol=1e-5)
    assert trend_statistics(result) == pytest.approx(trend_statistics(expected), rel=1e-5, abs=1e-6)


def test_a_site_that_gives_no_trends_stays_in_the_fit(monkeypatch):
    sites = by_site(patients(0))
    expected, sums, rows_at_a = fedinfer.analyze(COX, sites), hazards._sums, len(sites["a"])

    def unless_a(task: SumTrends, rows, point):
        if rows.profile(task.design.model).rows == rows_at_a:
            raise SiteFault("unsupported_task")
        return sums(task, rows, point)

    monkeypatch.setattr(hazards, "_sums", unless_a)
    result = fedinfer.analyze(COX, sites)
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame(), rtol=1e-6)
    assert "The test leaves out 'a'" in result.details["proportional_hazards"]["reason"]


def test_stand_ins_have_the_shares_and_about_the_correlations_that_they_are_given():
    correlation = np.array([[1, -0.07, 0.2], [-0.07, 1, 0.1], [0.2, 0.1, 1]])
    flags = Flags(np.array([0, 1]), np.array([0.2, 0.02]))
    x = invent_columns(correlation, [flags])
    weights = np.exp(balancing_logs(x))
    assert weights @ (x[:, :2] > 0) == pytest.approx(flags.shares)
    assert not (x[:, :2] > 0).all(axis=1).any()
    assert np.cov(x.T, aweights=weights) == pytest.approx(correlation, abs=0.07)


def test_the_correction_has_its_own_derivatives_and_meets_the_earlier_hessian():
    rng = np.random.default_rng(0)
    back, step = rng.standard_normal((2, 3))
    hessian, earlier = (root @ root.T for root in expit(rng.standard_normal((2, 3, 5))))
    corrected = lookahead._corrected(
        lambda at: Evaluation(at @ hessian @ at / 2, hessian @ at, hessian), back, earlier, hessian
    )
    pairs = [(corrected(step + nudge), corrected(step - nudge)) for nudge in 1e-5 * np.eye(3)]
    assert [(up.loss - down.loss) / 2e-5 for up, down in pairs] == pytest.approx(corrected(step).gradient)
    bends = [(up.gradient - down.gradient) / 2e-5 for up, down in pairs]
    assert np.array(bends) == pytest.approx(corrected(step).hessian)
    assert corrected(back).hessian == pytest.approx(earlier)
    assert corrected(0 * back).hessian == pytest.approx(hessian)
