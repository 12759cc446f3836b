"""Slips in one site's coding are named, and real differences between sites are not."""

import numpy as np
import pandas as pd
import pytest

import fedinfer
from tests.consortia import by_site
from tests.design.miscoded import SLIPS, coding_warnings, consortium, hospital, job


def rng(seed=0):
    return np.random.default_rng([17, seed])


def warned(frames, formula, **fields):
    spec = {"method": "pooled", "family": "gaussian", "formula": formula} | fields
    return coding_warnings(fedinfer.analyze(spec, frames))


def with_column(*values):
    """A site for each of `values`, which become its column `v`."""
    return {
        name: pd.DataFrame({"y": rng(k).normal(size=len(own)), "v": own})
        for k, (name, own) in enumerate(zip("abcdef", values, strict=False))
    }


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_gets_one_warning_that_names_its_site_and_column(slip):
    (message,) = coding_warnings(fedinfer.analyze(job(), consortium(rng(), slip)))
    assert repr(SLIPS[slip][0]) in message
    assert "at 'c'" in message.replace("At", "at")
    assert "operator" in message


def test_sound_sites_get_none():
    assert not coding_warnings(fedinfer.analyze(job(), consortium(rng(), mix=2)))


@pytest.mark.parametrize("method", ["pooled", "meta", "rifl"])
@pytest.mark.parametrize("baseline", [0, -2.7], ids=["by the effects", "by the shares"])
def test_a_reversed_outcome(method, baseline):
    frames = consortium(rng(1), "reversed outcome", baseline=baseline)
    spec = job(method=method, formula="dead ~ age + glucose", levels={})
    (message,) = coding_warnings(fedinfer.analyze(spec, frames))
    assert ("opposite" in message) == (baseline == 0)
    assert "reversed" in message


@pytest.mark.parametrize(
    "right", ["glucose", "log(glucose)", "sqrt(glucose)", "I(glucose**2)", "triage:glucose"]
)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_units_show_through_a_transform_whatever_the_common_unit(right, unit):
    frames = {
        name: rows.assign(glucose=unit * rows.glucose)
        for name, rows in consortium(rng(), "glucose in mg/dL", mix=0, rows=2000).items()
    }
    (message,) = warned(frames, f"weight ~ {right}")
    assert "about 18 times larger at 'c'" in message


def test_the_units_of_an_outcome_and_of_an_offset():
    frames = consortium(rng(), "weight in pounds")
    assert "'weight'" in warned(frames, "weight ~ age")[0]
    frames["b"]["crp"] *= 365
    (message,) = warned(frames, "dead ~ age + offset(log(crp))", family="poisson")
    assert "'crp'" in message
    assert "larger at 'b'" in message


def test_fahrenheit():
    celsius = rng().normal(37.2, 0.8, (3, 200))
    assert "units" in warned(with_column(*celsius[:2], 32 + 1.8 * celsius[2]), "y ~ v")[0]


@pytest.mark.parametrize(
    ("first", "second", "phrase"),
    [
        (["F", "M"], ["female", "male"], "share no level"),
        (["Frau", "Mann"], ["woman", "guy"], "share no level"),
        (["F"], ["female", "male"], "share no level"),
        ([0, 1], ["F", "M"], "share no level"),
        ([0, 1, 2], [1, 2, 3], "two meanings"),
        (["F", "M", "unknown"], ["female", "male", "unknown"], "two spellings"),
        (["non-smoker", "smoker"], ["non smoker", "smoker"], "two spellings"),
        (["A+", "A-", "AB+"], ["A+", "B+"], None),
        (["a", "b"], ["b", "c"], None),
        ([101, 102, 103], [201, 202, 203], None),
        (["north"], ["south"], None),
    ],
)
def test_levels(first, second, phrase):
    found = warned(with_column(np.resize(first, 60), np.resize(second, 60)), "y ~ C(v)")
    assert [phrase in message for message in found] == [True] * (phrase is not None)


def test_a_list_of_one_level_only_chooses_the_reference():
    assert not coding_warnings(fedinfer.analyze(job(levels={"triage": ["red"]}), consortium(rng())))


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("age", lambda r: r.normal(27, 5, 300)),
        ("age", lambda r: r.uniform(0, 17, 300)),
        ("age", lambda r: r.uniform(0, 100, 300)),
        ("weight", lambda r: r.uniform(4, 60, 300)),
        ("crp", lambda r: r.lognormal(3, 0.9, 300)),
        ("male", lambda r: np.zeros(300)),
    ],
    ids=["maternity", "children", "all ages", "children's weights", "intensive care", "women only"],
)
def test_a_hospital_of_another_kind_is_no_slip(name, draw):
    frames = consortium(rng(2)) | {"c": hospital(rng(3)).assign(**{name: draw(rng(4))})}
    assert not warned(frames, f"glucose ~ {name}")


def test_real_data(real):
    assert (
        "'chol' is 0 in every row at 'switzerland'"
        in warned(by_site(real("heart")), "thalach ~ age + chol")[0]
    )
    assert not warned(by_site(real("ist")), "sbp ~ age + male + delay_h + conscious + stroke_type + time")
    assert not warned(by_site(real("randhie")), "meddol ~ xage + income + coins + physlm + totadm + inpdol")


def test_words_against_numbers_are_to_be_recoded_and_not_put_in_c():
    with pytest.raises(fedinfer.DataError, match=r"text at 'b' \('F' and 'M'\).*`recode`") as caught:
        warned(with_column([0, 1] * 20, ["F", "M"] * 20), "y ~ v")
    assert "C(" not in str(caught.value)


def test_a_dot_that_takes_in_an_identifier_names_it_and_the_remedy_works():
    frames = with_column(*([f"{site}-{k}" for k in range(30)] for site in "ab"))
    frames = {name: rows.assign(x=rng(9).normal(size=30)) for name, rows in frames.items()}
    with pytest.raises(fedinfer.DataError, match=r"'v' has 60 levels.*`~ \. - v`"):
        warned(frames, "y ~ .")
    assert not warned(frames, "y ~ . - v")


def test_every_term_that_must_go_is_named():
    rows = hospital(rng()).assign(sex=lambda r: 1 - r.male, both=lambda r: r.age + r.crp, one=1)
    advice = r"3 must go.*'sex' \(given by 'male'\), 'both' \(given by 'age' and 'crp'\) and 'one' \(const"
    with pytest.raises(fedinfer.AnalysisError, match=advice):
        warned({"a": rows}, "weight ~ male + age + sex + crp + both + one")
