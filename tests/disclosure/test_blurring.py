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


@pytest.mark.slow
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


def test_a_repeat_gives_nothing_to_average():
    sites, job = Guarded({"h": patients()}), validation(weight=0.01, lab=0.02)
    first, again, exact = sites.run(job), sites.run(job), fedinfer.analyze(job, {"h": patients()}).to_frame()
    assert first.details == again.details
    assert ((first.to_frame().estimate - exact.estimate).abs() / exact.se).between(1e-6, 0.75).all()
    curves = [sites.run(CURVE | {"times": times}).estimates[0] for times in ([100], [100, 399.99])]
    assert curves[0].estimate == pytest.approx(curves[1].estimate, abs=0.002)


def logistic(right, coefficients):
    return {
        "method": "validate",
        "model": {"family": "binomial", "formula": f"died ~ {right}", "coefficients": coefficients},
    }


def by_a_peak(sites, rows, target):
    """So flat that rounding leaves only the target's score above the rest."""
    age, weight = rows.age[target], rows.weight[target]
    peak = {"age": 2 * age, "weight": 2 * weight, "I(age^2)": -1, "I(weight^2)": -1}
    terms = {"Intercept": 5e4 + 0.005 - age**2 - weight**2, **peak}
    job = logistic(" + ".join(peak), {term: 1e-14 * value for term, value in terms.items()})
    return sites.run(job).estimates[0].estimate > 0.5


def past_a_tie(sites, rows, target):
    """Everyone outside intensive care has one score, and the second model moves the target below it."""
    jobs = (
        logistic(
            "icu + icu:weight", {"Intercept": 0, "icu": -0.3 * (rows.weight[target] + gap), "icu:weight": 0.3}
        )
        for gap in (-0.3, 0.3)
    )
    above, below = (sites.run(job).estimates[0].estimate for job in jobs)
    return above > below


@pytest.mark.parametrize("guess", [by_a_peak, past_a_tie])
@pytest.mark.parametrize(("policy", "least", "most"), [({"rounding": 0}, 0.95, 1), ({}, 0.2, 0.8)])
def test_a_model_that_is_aimed_at_a_patient_does_not_show_whether_they_died(guess, policy, least, most):
    right = []
    for seed in range(2):
        rows = patients(seed).assign(icu=lambda rows: 1 * (rows.index < 16))
        rows.loc[:15, ["weight", "died"]] = np.column_stack([60.05 + 2 * np.arange(16), np.arange(16) % 2])
        sites = Guarded({"h": rows}, **policy)
        right += [guess(sites, rows, target) == rows.died[target] for target in range(16)]
    assert least <= np.mean(right) <= most


def test_an_outlying_time_counts_as_a_nearer_one():
    latest = []
    for day in (700.0, 900.0):
        rows = with_lone_event(0, 50).assign(days=lambda rows: rows.days.clip(upper=150 + rows.index / 100))
        rows.loc[20, ["days", "died"]] = [day, 1]
        sites = Guarded({"h": rows})
        draws = []
        for unit in range(1, 16):
            sites.run(
                CURVE | {"formula": f"Surv(I({unit} * days), died) ~ icu", "times": [100 * unit, 3000 * unit]}
            )
            draws.append(event_times(sites, 0)[-1] / unit)
        latest.append(max(draws))
    assert max(latest) < 700


def test_a_step_at_one_patient_is_refused():
    with pytest.raises(fedinfer.TooFewSitesError, match="max_steepness"):
        Guarded({"h": patients()}).run(validation(weight=50, lab=0))


def test_curves_and_validations_of_a_column_are_counted_together():
    sites = Guarded({"h": patients()}, max_curves=2)
    for job in (CURVE, validation(weight=0.01, lab=0.01), CURVE | {"times": [30]}):
        assert site_of(sites.run(job), "h").status == "used"
    for job in (
        CURVE | {"formula": "Surv(days, died) ~ male"},
        CURVE | {"formula": "Surv(I(2 * days), died) ~ icu"},
    ):
        with pytest.raises(fedinfer.TooFewSitesError, match=r"'died'.*max_curves"):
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

    with pytest.raises(fedinfer.AnalysisError, match="not what the other sites signed"):
        protected(tiny_sites(10, 8)).run(GROUP_CURVE, tamper=tamper)


def test_one_protected_sites_spent_allowance_stops_the_total_without_naming_it():
    frames = tiny_sites(10, 8)
    sites = protected(frames)
    sites.load("s03", frames["s03"], max_curves=0)
    with pytest.raises(fedinfer.AnalysisError, match=r"At some protected site.*max_curves"):
        sites.run(GROUP_CURVE)
