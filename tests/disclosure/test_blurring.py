"""Curves and validations, aimed at one patient."""

import numpy as np
import pytest

import fedinfer
from protocol.methods.survival import TallyTimes
from tests.consortia import site_of
from tests.disclosure.ways import patients
from tests.guarded import Guarded
from tests.secure.groups import protected, tiny_sites

CURVE = {"method": "survival", "formula": "Surv(days, died) ~ icu", "times": [400]}


def validation(**slopes):
    """Centred on the usual patient."""
    coefficients = {"Intercept": -78 * slopes["weight"] - 152 * slopes["lab"], **slopes}
    return {
        "method": "validate",
        "model": {"family": "binomial", "formula": "died ~ weight + lab", "coefficients": coefficients},
    }


def event_times(sites, group):
    """As the site's last reply gives them."""
    (exchange,) = (e for e in sites.exchanges if e.reply["kind"] == "life_tables")
    grid = [*TallyTimes.model_validate(exchange.task).grid, np.inf]
    return np.repeat(grid, exchange.reply["groups"][group]["events"]["blocks"])


def with_lone_event(seed, day):
    """Of the twelve in intensive care, one died. The others were followed to the end."""
    rows = patients(seed).assign(icu=lambda rows: 1 * (rows.index < 12))
    rows.loc[:11, ["days", "died"]] = [400.0, 0]
    rows.loc[0, ["days", "died"]] = [day, 1]
    return rows


def test_the_time_of_a_groups_only_event_is_neither_in_its_curve_nor_in_the_test():
    days = np.random.default_rng(1).uniform(1, 300, 60).round(1)

    def shown(**policy):
        found = []
        for seed, day in enumerate(days):
            sites = Guarded({"h": with_lone_event(seed, day)}, **policy)
            sites.run(CURVE)
            (reply,) = sites.replies("h", "life_tables")
            found.append([min(event_times(sites, 1)[0], 400), reply["excess"][1], reply["covariance"][1][1]])
        return np.array(found).T

    assert np.abs(shown(min_cell=1)[0] - days).max() < 0.5
    assert all(abs(np.corrcoef(days, figure)[0, 1]) < 0.45 for figure in shown())


def test_a_released_time_is_no_nearer_to_a_patients_than_chance_puts_it():
    own, other = [], []
    for seed in range(10):
        rows = patients(seed, 100).assign(days=lambda rows: rows.days.clip(upper=399))
        sites = Guarded({"h": rows})
        sites.run(CURVE)
        times, released = rows.days[(rows.died == 1) & (rows.icu == 0)].to_numpy(), event_times(sites, 0)
        assert len(released) == len(times) // 4
        for hits, shift in ((own, 0), (other, 1.2)):
            gaps = np.subtract.outer(released + shift, times)
            hits += ((gaps >= 0) & (gaps < 0.4)).any(axis=1).tolist()
    assert np.mean(own) < np.mean(other) + 0.15 < 0.4


@pytest.mark.parametrize(("policy", "least", "most"), [({"rounding": 0}, 1, 1), ({}, 0.25, 0.75)])
def test_two_models_that_swap_two_patients_do_not_show_which_died(policy, least, most):
    """The asker knows both patients' weight and laboratory value, and that just one of them died."""
    right = []
    for seed in range(40):
        rows = patients(seed)
        first, second = rows[rows.died == seed % 2].iloc[0], rows[rows.died != seed % 2].iloc[0]
        apart = (first[["weight", "lab"]] - second[["weight", "lab"]]).to_numpy(float)
        level = np.array([apart[1], -apart[0]]) / np.abs(apart).sum() / 30
        sites, areas = Guarded({"h": rows}, **policy), []
        for nudge in (1e-8, -1e-8):
            weight, lab = level + nudge * apart / (apart @ apart)
            areas.append(sites.run(validation(weight=weight, lab=lab)).estimates[0].estimate)
        right.append((areas[0] > areas[1]) == first.died)
    assert least <= np.mean(right) <= most


def test_only_an_outcomes_first_model_is_exact_and_a_repeat_gives_nothing_to_average():
    sites, free = Guarded({"h": patients()}), {"h": patients()}
    jobs = [validation(weight=0.01, lab=slope) for slope in (0.01, 0.02, 0.01, 0.02)]
    results = [sites.run(job) for job in jobs]
    assert [result.details["by_site"]["h"]["blurred"] for result in results] == [False, True] * 2
    assert [result.details for result in results[:2]] == [result.details for result in results[2:]]
    exact = fedinfer.analyze(jobs[1], free).to_frame()
    assert ((results[1].to_frame().estimate - exact.estimate).abs() / exact.se).between(1e-6, 0.1251).all()


def test_a_step_at_one_patient_is_refused():
    with pytest.raises(fedinfer.TooFewSitesError, match="max_steepness"):
        Guarded({"h": patients()}).run(validation(weight=50, lab=0))


def test_curves_and_validations_of_an_outcome_are_counted_together():
    sites = Guarded({"h": patients()}, max_curves=2)
    for job in (CURVE, validation(weight=0.01, lab=0.01), CURVE):
        assert site_of(sites.run(job), "h").status == "used"
    for job in (CURVE | {"times": [400.001]}, CURVE | {"formula": "Surv(I(2 * days), died) ~ icu"}):
        with pytest.raises(fedinfer.TooFewSitesError, match=r"max_curves.*'died'"):
            sites.run(job)


def test_groups_that_the_guards_have_not_seen_are_refused():
    sites = Guarded({"h": patients()})
    sites.run(CURVE)
    task = sites.exchanges[-1].task
    first, second = task["design"]["columns"]
    for columns in ([first], [first, first], [first, second | {"parts": [{"factor": {"column": "age"}}]}]):
        forged = task | {"design": task["design"] | {"columns": columns}}
        assert (
            sites.send("h", {"method": "survival", "dataset": "d", "task": forged})["code"]
            == "unsupported_task"
        )


GROUP_CURVE = {"method": "survival", "formula": "Surv(time, died) ~ 1", "times": [1]}


def test_in_a_secure_sum_the_coordinator_gets_only_the_blurred_total():
    sites = protected(tiny_sites(10, 8))
    result = sites.run(GROUP_CURVE)
    assert {exchange.reply["kind"] for exchange in sites.exchanges} == {"standing", "review_share"}
    assert result.details["blurred"]


def test_a_total_is_not_released_as_that_of_another_task():
    def tamper(number, requests):
        return {
            name: text.replace('"times":[1.0]', '"times":[2.0]') if '"shares"' in text else text
            for name, text in requests.items()
        }

    with pytest.raises(fedinfer.AnalysisError, match="not what its peers signed"):
        protected(tiny_sites(10, 8)).run(GROUP_CURVE, tamper=tamper)


def test_one_protected_sites_spent_allowance_stops_the_total_without_naming_it():
    frames = tiny_sites(10, 8)
    sites = protected(frames)
    sites.load("s03", frames["s03"], max_curves=0)
    with pytest.raises(fedinfer.AnalysisError, match=r"At some protected site.*max_curves"):
        sites.run(GROUP_CURVE)
