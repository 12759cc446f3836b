"""Populations that the primary site cannot stand for, and risks near their bounds."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import fedinfer
from compute.transport.proportion import exact_interval
from tests.consortia import numbers_of, warnings_of

JOB = {"method": "transport", "formula": "y ~ age + state", "primary": "p", "population": "external"}
JOB |= {"seed": 1, "repeats": 1}


def patients(seed, rows, shares=(0.6, 0.4, 0), sd=10):
    rng = np.random.default_rng(seed)
    state, age = rng.choice(["b", "c", "a"], rows, p=shares), rng.normal(70, sd, rows)
    return pd.DataFrame({"state": state, "age": age, "y": rng.binomial(1, 0.2, rows)})


PRIMARY = patients(0, 800)


def tabled(means=(), sd=10, rows=PRIMARY, policy=None, **fields):
    table = {"name": "t", "n": 5000, "means": {"age": 70, "state[c]": 0.4, **dict(means)}, "sd": {"age": sd}}
    return fedinfer.analyze(JOB | {"externals": [table]} | fields, {"p": rows}, policy=policy)


@pytest.mark.parametrize("entry", ["state[d]", "state[T.d]", "State[D]"])
def test_a_tables_level_that_the_primary_site_lacks_is_refused(entry):
    with pytest.raises(fedinfer.AnalysisError, match=r"20.0% .* 'state\[d\]'"):
        tabled({entry: 0.2})


def test_so_is_a_live_sites_reference_level():
    with pytest.raises(fedinfer.AnalysisError, match=r"'state\[a\]'"):
        fedinfer.analyze(JOB, {"p": PRIMARY, "e": patients(1, 2000, (0.5, 0.4, 0.1))})


def test_a_rare_level_that_the_policy_removes_is_warned_of():
    rows = PRIMARY.assign(state=PRIMARY.state.mask(PRIMARY.index < 2, "d"))
    assert "1.0%" in warnings_of(tabled({"state[d]": 0.01}, rows=rows, policy={}))["level_not_at_primary"]
    live = patients(1, 2000, (0.59, 0.4, 0.01)).replace({"state": {"a": "d"}})
    assert "level_not_at_primary" in warnings_of(fedinfer.analyze(JOB, {"p": rows, "e": live}, policy={}))


def test_a_tables_shares_should_add_up_and_its_other_entries_are_ignored():
    assert warnings_of(tabled({"state[b]": 0.59, "state[d]": 0, "smoker[yes]": 0.3})) == {}
    assert "add up to 80%" in warnings_of(tabled({"state[b]": 0.4}))["level_not_at_primary"]


@pytest.mark.parametrize(("sd", "warned"), [(5, True), (9, False), (11, False), (20, True)])
def test_a_spread_far_from_the_primary_sites_is_warned_of(sd, warned):
    live = fedinfer.analyze(JOB, {"p": PRIMARY, "e": patients(1, 3000, sd=sd)})
    for result in (tabled(sd=sd), live):
        assert ("times for 'age'" in warnings_of(result).get("spread_differs", "")) is warned


def test_a_square_takes_its_mean_from_the_tables_deviation():
    rows = PRIMARY.assign(y=PRIMARY.y + (PRIMARY.age - 70) ** 2 / 100)
    job = {"sd": 6, "rows": rows, "formula": "y ~ age + I(age ** 2)"}
    result = tabled(**job)
    assert result.estimates[0].estimate == pytest.approx(0.2 + 0.36, abs=0.15)
    assert "spread_differs" not in warnings_of(result)


@pytest.mark.parametrize("events", [0, 3, 40])
def test_the_exact_interval_is_clopper_and_pearsons(events):
    found = exact_interval(events / 40, 40, 0.05)
    assert (found.lower, found.upper) == pytest.approx(tuple(binomtest(events, 40).proportion_ci()))


def test_a_rare_risk_stays_above_zero_and_mirrors_a_common_one():
    rows = PRIMARY.assign(y=1 * (PRIMARY.index < 3))
    rare, common = (tabled(rows=each) for each in (rows, rows.assign(y=1 - rows.y)))
    for comparison in (None, "primary_only"):
        (estimate, lower, upper), mirrored = (numbers_of(r, comparison).iloc[0] for r in (rare, common))
        assert 0 < lower < estimate < upper
        assert list(1 - mirrored) == pytest.approx([estimate, upper, lower], rel=0.2)
    own = numbers_of(rare, "primary_only").iloc[0]
    assert (own.lower, own.upper) == pytest.approx(tuple(binomtest(3, 800).proportion_ci()), rel=0.01)


def test_an_estimate_below_zero_is_set_to_zero_and_warned_of():
    rows = PRIMARY.assign(y=1 * (PRIMARY.age > 75))
    result = tabled({"age": 58}, rows=rows, selection="random")
    row = result.estimates[0]
    assert 0 == row.lower == row.estimate < row.upper
    assert "impossible" in warnings_of(result)["risk_out_of_range"]
