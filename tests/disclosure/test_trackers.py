"""Someone who knows a patient's weight, age, sex and unit wants to know whether the patient has HIV."""

import numpy as np
import pytest

import fedinfer
from tests.expressions.wards import linear, ward
from tests.guarded import Guarded

POSITIVE = "hiv == 1"


def patients(hiv, seed=5):
    """The first alone weighs 71.3, is 83, and is a man over 80 in the gut unit."""
    rows, rng = ward(seed, 300), np.random.default_rng(seed)
    rows["kg"], rows["hiv"] = 2 * np.round(rng.normal(39, 7, 300)), (rng.random(300) < 0.2).astype(int)
    rows["age"] = rows.age.replace({83: 82})
    rows.loc[(rows.age > 80) & (rows.unit == "gut"), "male"] = 0
    rows.loc[0, ["kg", "age", "male", "unit", "hiv"]] = 71.3, 83, 1, "gut", hiv
    return rows


def among_positive(formula="y ~ 1", *where, **fields):
    return linear(formula, where=[POSITIVE, *where], **fields)


@pytest.mark.parametrize(
    "jobs",
    [
        [linear("y ~ hiv"), linear("y ~ hiv", where=["kg != 71.3"])],
        [linear("y ~ hiv"), linear("y ~ hiv + I(kg == 71.3)")],
        [among_positive(), among_positive("y ~ 1", "kg != 71.3")],
        [among_positive("y ~ 1", "kg >= 71.3"), linear("y ~ 1", where=["hiv > 0 and kg > 71.3"])],
        [among_positive("y ~ I(kg > 71.3)"), among_positive("y ~ I(kg > 71.29999999999999)")],
        [among_positive(f"y ~ cut(kg, c(0, 71.3, Inf), right = {side})") for side in ("TRUE", "FALSE")],
        [among_positive("y ~ 1", "age <= 80 or male == 0 or unit != 'gut'")],
        [among_positive("y ~ 1", "male == 1", "unit == 'gut'", "age <= 80", "age < 70")],
        [among_positive("y ~ 1", "kg not in (71.3, 70, 1, 2)")],
        [among_positive("y ~ factor(ceiling(abs(kg - 71.3)/1000))")],
        [among_positive("y ~ I(kg in (71.3, 1, 2, 3))")],
        [among_positive("y ~ I(merge(kg, her = 71.3) == 'her')")],
        [among_positive("y ~ ifelse(kg == 71.3, NA, lab)")],
        [among_positive(weights="w", derive={"w": "abs(kg - 71.3)"})],
        [among_positive("Surv(0 - abs(kg - 71.3), 0 * stay, dead) ~ lab", family="cox")],
        [among_positive("y ~ I(1/(kg - 71.3))")],
        [among_positive("y ~ I(1/(kg - 71.31))")],
        [linear("y ~ 1", where=["kg - hiv != 71.3"])],
        [linear("y ~ I(age > 82.5)"), linear("y ~ I(age - hiv > 82.5)")],
    ],
)
def test_a_tracker_is_refused_whatever_the_patients_secret(jobs):
    def last_reply(hiv):
        site = Guarded({"a": patients(hiv)})
        return [site.describe("a", job) for job in jobs][-1]

    assert (reply := last_reply(0)) == last_reply(1)
    assert reply["code"] == "narrow_condition"


@pytest.mark.parametrize("hiv", [0, 1])
def test_a_protected_site_refuses_one_too(hiv):
    data = {name: patients(hiv, seed) for seed, name in enumerate("abc")}
    with pytest.raises(fedinfer.TooFewSitesError, match="could single out a few patients"):
        Guarded(data, secure_sum="always").run(among_positive("y ~ 1", "kg != 71.3"))


@pytest.mark.parametrize(
    ("first", "second", "code"),
    [
        ("pmin(0.08415 * kg, stay - 0.5), stay", "pmin(0.08416 * kg, stay - 0.5), stay", "second_time_scale"),
        ("age, exit", "0.9999 * age, exit", "second_time_scale"),
        ("stay + kg/10", "stay + kg/10.001", "second_time_scale"),
        ("age, exit", "12 * age, 12 * exit", None),
        ("age, exit", "age, pmin(exit, 200)", None),
        ("stay", "age, age + stay/365.25", None),
    ],
)
def test_two_time_scales_cannot_move_one_patient_past_an_event(first, second, code):
    site = Guarded({"a": patients(0).eval("exit = age + stay")})
    replies = [
        site.describe("a", linear(f"Surv({times}, dead) ~ lab", family="cox")) for times in (first, second)
    ]
    assert [reply.get("code") for reply in replies] == [None, code]


def test_earlier_cohorts_are_remembered_in_a_folder_and_without_their_columns(tmp_path):
    rows = patients(0)
    rows.to_parquet(tmp_path / "part.parquet")
    site = Guarded({"a": rows})
    site.describe("a", linear("y ~ 1", where=["unit == 'gut'", "age > 80"]))
    site.load("a", tmp_path)
    assert site.describe("a", linear("y ~ 1", where=["lab > 6"]))["rows"] > 100
    site.load("a", rows.drop(columns="unit"))
    assert site.describe("a", linear("y ~ 1", where=["male == 1"]))["rows"] > 100
