"""The test of proportional hazards, against R (see reference.R) and on jobs that cannot have it."""

import json
from pathlib import Path

import numpy as np
import pytest

import fedinfer
from tests.consortia import by_site, consortium, hospital, numbers_of, warnings_of
from tests.guarded import Guarded
from tests.secure.groups import protected, tiny_sites

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
FORMULAS = {
    "plain": "Surv(time, event) ~ aspirin + age + sbp + conscious",
    "spline": "Surv(time, event) ~ aspirin + ns(age, knots = c(60, 75), Boundary.knots = c(40, 90)) "
    "+ aspirin:sbp",
    "strata": "Surv(time, event) ~ aspirin + age + offset(sbp / 500) + strata(conscious)",
    "late": "Surv(start, time, event) ~ aspirin + age + conscious",
}
METHODS = pytest.mark.parametrize("method", ["pooled", "meta", "rifl"])
ALIKE = consortium((0.5,) * 3)


def cox(method="pooled", formula="Surv(time, died) ~ x + z + group", **fields):
    return {"method": method, "family": "cox", "formula": formula, "seed": 1} | fields


def figures(result, key="statistic"):
    found = result.details["proportional_hazards"]
    return [test[key] for test in (*found["terms"].values(), found["overall"])]


def reason_of(result):
    return result.details["proportional_hazards"]["reason"]


@pytest.fixture(scope="module")
def ist(real):
    return real("ist").dropna(subset=["time", "event", "aspirin", "age", "sbp", "conscious"])


@pytest.mark.parametrize("name", FORMULAS)
def test_pooled_matches_cox_zph(ist, name):
    rows = ist.assign(start=ist.delay_h / 4).query("time > start") if name == "late" else ist
    result = fedinfer.analyze(cox(formula=FORMULAS[name]), by_site(rows))
    assert result.details["events"] == REFERENCE[name]["events"]
    for key in ("statistic", "df", "p_value"):
        assert figures(result, key) == pytest.approx(REFERENCE[name][key], rel=1e-6, abs=1e-20)
    assert "age" in warnings_of(result)["hazards_not_proportional"]
    assert "aspirin" not in warnings_of(result)["hazards_not_proportional"]


@pytest.mark.parametrize("method", ["meta", "rifl"])
def test_the_sites_own_fits_match_the_same_sums_by_coxph(ist, method):
    frames = by_site(ist[ist.site.isin(["POLA", "NETH", "AUSL", "ARGE"])])
    result = fedinfer.analyze(cox(method, "Surv(time, event) ~ aspirin + age + sbp"), frames)
    assert result.details["events"] == REFERENCE["own"]["events"]
    assert figures(result) == pytest.approx(REFERENCE["own"]["statistic"], rel=1e-6)


def test_the_sites_own_fits_come_close_to_cox_zph(ist):
    result = fedinfer.analyze(cox("meta", FORMULAS["plain"]), by_site(ist))
    assert np.sqrt(figures(result)) == pytest.approx(np.sqrt(REFERENCE["plain"]["statistic"]), 0.05, 0.1)


@METHODS
def test_units_and_order_change_nothing(method):
    other = {
        f"t{9 - k}": rows.assign(time=1e6 * rows.time**2, x=1e5 + 1e3 * rows.x).iloc[::-1]
        for k, rows in enumerate(ALIKE.values())
    }
    first, second = (fedinfer.analyze(cox(method), frames) for frames in (ALIKE, other))
    assert figures(second) == pytest.approx(figures(first), rel=1e-6)
    changes = [r.details["proportional_hazards"]["terms"]["x"]["change"] for r in (first, second)]
    assert changes[0] == pytest.approx(1e3 * changes[1])
    assert "hazards_not_proportional" not in warnings_of(first)


def test_the_algorithm_external_studies_and_guards_change_nothing():
    expected = pytest.approx(figures(fedinfer.analyze(cox(), ALIKE)), rel=1e-6)
    study = {"name": "paper", "coefficients": {"x": 0.7}, "se": {"x": 0.05}}
    for job in (cox(algorithm="surrogate"), cox(externals=[study]), cox(variance="robust")):
        assert figures(fedinfer.analyze(job, ALIKE)) == expected
    for policy in ({}, {"secure_sum": "always"}):
        assert figures(fedinfer.analyze(cox(), ALIKE, policy=policy)) == expected


@pytest.mark.parametrize("method", ["pooled", "meta"])
def test_partitioned_data_give_the_same(method, tmp_path):
    for k in range(2):
        ALIKE["s0"].iloc[k::2].to_parquet(tmp_path / f"{k}.parquet")
    found = Guarded(ALIKE | {"s0": tmp_path}).run(cox(method))
    assert figures(found) == pytest.approx(figures(fedinfer.analyze(cox(method), ALIKE)), rel=1e-6)


@METHODS
def test_an_effect_that_fades_is_a_warning_and_is_in_the_reports(method):
    frames = {
        name: rows.assign(time=rows.time * np.exp(-rows.z.clip(0) * 3 * (rows.time < 0.4)))
        for name, rows in ALIKE.items()
    }
    result = fedinfer.analyze(cox(method), frames)
    assert "'z' (falls)" in warnings_of(result)["hazards_not_proportional"]
    events = sum(rows.died.sum() for rows in frames.values())
    for text in (str(result), result._repr_html_()):
        assert f"rows with {events} events" in text
        assert "Tests of proportional hazards" in text


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (cox(cluster="ward"), "`cluster`"),
        (cox("meta", weights="exposure"), "`weights`"),
        (cox("rifl", penalty="adaptive_lasso"), "penalised"),
        (cox(missing="impute", imputations=5), "imputed"),
    ],
)
def test_where_it_would_not_hold_it_is_null_and_asks_nothing(job, cause):
    sites = Guarded(
        {n: r.assign(ward=r.index // 3, z=r.z.mask(r.index < 30)) for n, r in ALIKE.items()},
    )
    result = sites.run(job)
    found = result.details["proportional_hazards"]
    assert (found["overall"], found["terms"]) == (None, dict.fromkeys(["x", "z", "group"]))
    assert cause in found["reason"]
    assert f"were not tested. {found['reason']}" in str(result)
    assert not any("trends" in exchange.task["kind"] for exchange in sites.exchanges)
    events = sum(rows.died[30:].sum() for rows in ALIKE.values())
    counts = result.details["events"], result.details.get("complete_events")
    assert counts == ((None, events) if cause == "imputed" else (events, None))


def test_other_families_gain_no_key():
    result = fedinfer.analyze({"method": "meta", "family": "binomial", "formula": "sick ~ x"}, ALIKE)
    assert not {"events", "proportional_hazards"} & result.details.keys()


def test_events_at_one_time_leave_no_test():
    result = fedinfer.analyze(cox(), {name: rows.assign(time=0.0) for name, rows in ALIKE.items()})
    assert result.details["proportional_hazards"]["overall"] is None
    assert "several times" in reason_of(result)


def test_a_site_with_no_events_adds_nothing():
    found = fedinfer.analyze(cox(), ALIKE | {"none": hospital(9).assign(died=0)})
    assert figures(found) == pytest.approx(figures(fedinfer.analyze(cox(), ALIKE)), rel=1e-6)
    assert reason_of(found) is None


def unknown_at(site):
    """An agent of release 0.4 cannot read the task."""
    return lambda _, requests: (
        requests
        | {name: text.replace("_trends", "_unknown") for name, text in requests.items() if name == site}
    )


@METHODS
def test_an_older_agent_stays_in_the_fit_and_out_of_the_test(method):
    frames, job = ALIKE | {"old": hospital(9)}, cox(method, on_site_loss="fail")
    result, new = Guarded(frames).run(job, tamper=unknown_at("old")), Guarded(frames).run(job)
    assert numbers_of(result).to_numpy() == pytest.approx(numbers_of(new).to_numpy(), rel=1e-9)
    assert (result.sites, result.details["events"]) == (new.sites, new.details["events"])
    assert "'old': its agent must be upgraded" in reason_of(result)
    assert figures(result) == pytest.approx(figures(fedinfer.analyze(job, ALIKE)), rel=0.05, abs=0.02)


def test_an_older_agent_in_a_secure_sum_costs_only_the_test():
    frames = tiny_sites(4, 30)
    result, new = (protected(frames, "always").run(cox(), tamper=unknown_at(n)) for n in ("s01", None))
    assert numbers_of(result).to_numpy() == pytest.approx(numbers_of(new).to_numpy())
    assert (result.sites, reason_of(new)) == (new.sites, None)
    assert "'s01': its agent does not know this task" in reason_of(result)
