import numpy as np
import pytest

import fedinfer
from compute.htlgmm.concordance import Concordance
from compute.htlgmm.nested import nested_validation
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample
from site_agent.guards.history.allowance import statement
from tests.consortia import hospital, warnings_of
from tests.guarded import Guarded

PAPER = {"name": "paper", "coefficients": {"x": 0.5}, "se": [0.04]}
PLAIN = {"method": "htlgmm", "main": "m", "seed": 1, "penalty": "none", "externals": [PAPER]}
PLAIN |= {"family": "binomial", "formula": "sick ~ x + z + group"}
JOB = PLAIN | {"nested_validation": True}
COX = {"family": "cox", "formula": "Surv(time, died) ~ x + z + group"}
MAIN = hospital(0, 300)


@pytest.mark.parametrize("survival", [False, True])
def test_concordance_counts_each_rows_pairs(survival):
    rng = np.random.default_rng(0)
    eta, time, event = rng.integers(6, size=50) / 3, rng.integers(5, size=50) * 1.0, rng.random(50) < 0.6
    later = (time[:, None] < time) | ((time[:, None] == time) & ~event) if survival else ~event
    pairs = event[:, None] & later
    right = pairs * (1 + np.sign(eta[:, None] - eta)) / 2
    sample = Sample(eta[:, None], time, event=event) if survival else Sample(eta[:, None], event * 1.0)
    found = Concordance.of([(eta, sample)])
    assert found.pairs == pytest.approx(pairs.sum(axis=0) + pairs.sum(axis=1))
    assert found.concordant == pytest.approx(right.sum(axis=0) + right.sum(axis=1))
    assert found.value == pytest.approx(right.sum() / pairs.sum())


def test_a_fit_that_learns_its_rows_by_heart_scores_one_half():
    sample = Sample(np.eye(60), np.arange(60) % 2.0)

    def fit(rows):
        return rows.y @ rows.x, sample.y

    found = nested_validation("binomial", sample, fit, np.random.default_rng(0))
    assert (found.combined.estimate, found.main_only.estimate) == (0.5, 1)


def test_fits_that_select_nothing_have_twice_the_variance_of_mann_and_whitneys_null():
    sample = Sample(np.ones((60, 2)), np.arange(60) % 2.0)
    found = nested_validation("binomial", sample, lambda rows: np.zeros((2, 2)), np.random.default_rng(0))
    assert found.main_only.estimate == 0.5
    assert found.main_only.se**2 == pytest.approx(2 * 60 / (12 * 30 * 30))


def test_one_fold_without_a_fit_leaves_no_score():
    def fit(rows):
        if not rows.x[:, 0].any():
            raise FitFailure("not_converged")
        return np.ones(60), np.ones(60)

    sample = Sample(np.eye(60), np.arange(60) % 2.0)
    assert nested_validation("binomial", sample, fit, np.random.default_rng(0)) is None


@pytest.mark.parametrize(
    "model", [{}, COX, pytest.param(COX | {"penalty": "lasso", "kernel": "none"}, marks=pytest.mark.slow)]
)
def test_it_adds_scores_that_hold_on_new_patients_and_changes_nothing_else(model):
    result, plain = (fedinfer.analyze(job | model, {"m": MAIN}) for job in (JOB, PLAIN))
    found = result.details["nested_validation"]
    assert result.estimates == plain.estimates
    assert result.details == plain.details | {"nested_validation": found}
    new = hospital(5, 20_000)
    eta = result.predict(new).to_numpy()
    outcome = (
        Sample(eta, new.time.values, event=new.died.eq(1).values) if model else Sample(eta, new.sick.values)
    )
    truth, row = Concordance.of([(eta, outcome)]).value, found["combined"]
    assert truth - 0.15 < row["lower"] < truth < row["upper"] < truth + 0.15
    assert found["gain"]["estimate"] == pytest.approx(row["estimate"] - found["main_only"]["estimate"])
    assert f"In nested cross-validation the {'c-index' if model else 'AUC'} is" in str(result)


def test_units_and_the_order_of_rows_change_nothing():
    first, second = (
        fedinfer.analyze(JOB | COX, {"m": rows}).details["nested_validation"]
        for rows in (MAIN, MAIN.assign(z=1000 * MAIN.z + 7)[::-1])
    )
    for name in ("combined", "main_only", "gain"):
        assert first[name] == pytest.approx(second[name])


def test_a_level_that_a_training_set_separates_is_still_scored():
    rare = np.zeros(300)
    rare[[*MAIN.index[MAIN.sick == 1][:1], *MAIN.index[MAIN.sick == 0][:5]]] = 1
    result = fedinfer.analyze(JOB | {"formula": "sick ~ x + z + rare"}, {"m": MAIN.assign(rare=rare)})
    assert 0.55 < result.details["nested_validation"]["combined"]["estimate"] < 0.75


def test_too_few_events_leave_the_fit_and_a_warning():
    result = fedinfer.analyze(JOB, {"m": MAIN.head(36)})
    assert result.details["nested_validation"] is None
    assert "20 events" in warnings_of(result)["not_validated"]
    with pytest.raises(fedinfer.SpecError, match="'binomial' or 'cox'"):
        fedinfer.analyze(JOB | {"family": "gaussian"}, {"m": MAIN})


def test_it_costs_splits_and_a_job_without_it_has_the_messages_it_had():
    sites = Guarded({"m": MAIN})

    def spent():
        return {each.rule: each.used for each in statement(sites.ledgers["m"], "d", sites.policy).spending}

    sites.run(PLAIN)
    assert "nested" not in {*sites.exchanges[-1].task, *sites.exchanges[-1].reply}
    assert (spent()["max_splits"], spent()["max_summaries"]) == (1, 1)
    sites.run(JOB)
    assert (spent()["max_splits"], spent()["max_summaries"]) == (12, 12)
    assert sites.run(JOB | {"seed": 2}).details == sites.run(JOB | {"seed": 3}).details


@pytest.mark.parametrize("model", [{}, COX])
def test_a_policy_rounds_the_scores_by_more_than_one_patient_can_move_them(model):
    exact, rounded = (
        fedinfer.analyze(JOB | model, {"m": MAIN}, policy=policy).details for policy in ({"rounding": 0}, {})
    )
    pairs = [
        (d["nested_validation"]["combined"]["estimate"], d["validation"]["combined"])
        for d in (exact, rounded)
    ]
    for before, after in list(zip(*pairs, strict=True))[: 2 if model else 1]:
        assert 128 * after == round(128 * after)
        assert 0 < abs(after - before) <= rounded["nested_validation"]["step"] / 2 <= 1 / 64


def test_a_c_index_that_is_one_patients_rank_is_withheld():
    """All events but the first are at the last time, so every comparable pair holds the first patient."""
    rows = MAIN.assign(time=np.minimum(np.arange(1.0, 301), 200), died=np.repeat([1, 0, 1], [1, 198, 101]))
    result = fedinfer.analyze(JOB | COX, {"m": rows}, policy={})
    assert result.details["validation"] is result.details["nested_validation"] is None
    assert "not_validated" in warnings_of(result)
