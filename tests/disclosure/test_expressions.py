"""Conditions and computed variables as ways to one patient's values."""

import numpy as np
import pandas as pd
import pytest

import fedinfer
from protocol.formula.parser import parse_formula
from protocol.methods.design import DescribeDesign, Model
from tests.expressions.wards import linear, ward
from tests.guarded import Guarded

LOOSE = {"min_cutoff_gap": 0, "max_cutoffs": 99}


@pytest.fixture
def rows():
    """One patient is 76, and one is 83."""
    found = ward(5, 240)
    found["age"] = found.age.replace({76: 74, 83: 82})
    found.loc[[0, 1], "age"] = 76, 83
    return found.assign(mrn=np.arange(240) + 1000)


def facts(site, formula="y ~ 1", **fields):
    return site.describe("a", linear(formula, **fields))


def total(reply):
    return reply["rows"] * reply["response"]["mean"]


def test_two_cohorts_one_patient_apart(rows):
    def difference(**policy):
        site = Guarded({"a": rows}, **policy)
        first, second = (facts(site, where=[f"age > {age}"]) for age in (75, 76))
        return second.get("code") or total(first) - total(second)

    assert difference(**LOOSE, near_duplicates="allow") == pytest.approx(rows.y[0])
    assert difference() == "min_cutoff_gap"
    assert np.abs(difference(**LOOSE) - rows.y).min() > 1


def test_the_counts_of_two_cohorts_do_not_show_the_patient_between(rows):
    site = Guarded({"a": rows}, **LOOSE)
    first, second = (
        site.run(linear("y ~ 1", where=[f"age > {age}", "lab > 0"])).sites[0] for age in (75, 76)
    )
    assert first.n - second.n >= 3
    assert second.suppressed % 5 == 0
    assert facts(site, where=["age > 76", "lab > 0"])["flow"] == [240, 5 * round((rows.age > 76).sum() / 5)]


@pytest.mark.parametrize("secure_sum", ["never", "always"])
def test_two_flags_one_patient_apart(rows, secure_sum):
    data = {"a": rows} | (
        {name: ward(k).query("age != 76") for k, name in enumerate("bc")} if secure_sum == "always" else {}
    )

    def difference(**policy):
        sites, sums = Guarded(data, secure_sum=secure_sum, **policy), []
        for age in (75, 76):
            result = sites.run(linear(f"y ~ I(age > {age})"))
            young, extra = (row.estimate for row in result.estimates)
            sums.append((result.sites[0].n, young + extra))
        old = (pd.concat(data.values()).age > 75).sum()
        return old * sums[0][1] - (old - 1) * sums[1][1], sums[0][0] - sums[1][0]

    assert difference(**LOOSE, near_duplicates="allow") == pytest.approx((rows.y[0], 0))
    value, left_out = difference(**LOOSE)
    assert left_out >= 2
    assert value != pytest.approx(rows.y[0], abs=1e-3)


def test_a_flag_for_one_patient_loses_that_patient(rows):
    reply = facts(Guarded({"a": rows}, **LOOSE), "y ~ her", derive={"her": "age == 83"})
    assert reply["terms"][0][0]["mean"] == 0
    assert reply["rows"] <= 237


@pytest.mark.parametrize(
    "fields",
    [
        lambda k: {"formula": "y ~ her", "derive": {"her": f"age == 83 and male == {k}"}},
        lambda k: {"formula": f"y ~ I(lab + (age == 83) * (male == {k}))"},
        lambda k: {"formula": f"y ~ I(1000 * age + male == {83000 + k})"},
        lambda k: {"where": [f"lab > 6 or (age == 83 and male == {k})"]},
        lambda k: {"where": [f"age != 83 or male == {k}"]},
        lambda k: {"where": [f"(lab > 6 or age == 83) and (lab > 6 or male == {k})"]},
        lambda k: {"where": ["lab > 6 or age == 83", f"lab > 6 or male == {k}"]},
        lambda k: {"formula": f"y ~ ifelse(age == 83, male == {k}, dead == 1)"},
        lambda k: {"formula": f"y ~ ifelse(age == 83, ifelse(male == {k}, NA, lab), lab)"},
        lambda k: {"where": ["age == 83", f"male == {k}"]},
        lambda k: {"where": [f"age == 83 and male == {k}"], "formula": "y ~ I(1/(lab - lab))"},
    ],
)
def test_the_answer_is_the_same_whether_or_not_the_one_patient_meets_a_condition(rows, fields):
    first, second = (facts(Guarded({"a": rows}), **fields(k)) for k in (0, 1))
    assert first == second
    assert first["code"] in ("narrow_condition", "narrow_expression", "min_rows")


@pytest.mark.parametrize(("formula", "code"), [("y ~ none", "empty_column"), ("y ~ gap", "min_rows")])
def test_an_empty_column_is_named_only_if_that_says_nothing_of_the_cohort(rows, formula, code):
    rows = rows.assign(none=np.nan, gap=rows.lab.mask(rows.age == 83))
    first, second = (
        facts(Guarded({"a": rows}, **LOOSE), formula=formula, where=["age == 83", f"male == {k}"])
        for k in (0, 1)
    )
    assert first == second
    assert first["code"] == code


def test_an_empty_cohort_is_described_as_a_small_one_is(rows):
    def reply(k):
        return Guarded({"a": rows}, **LOOSE).describe(
            "a", {"method": "describe", "where": ["age == 83", f"male == {k}"]}
        )

    assert reply(0) == reply(1) == {"kind": "failure", "code": "min_rows"}


@pytest.mark.parametrize(
    ("ask", "most"),
    [
        (lambda t: {"where": [f"lab > {t}"]}, 6),
        (lambda t: {"where": [f"(lab - {t}) * 3 > 0"]}, 6),
        (lambda t: {"formula": f"y ~ cut(lab, c(-Inf, {t}, Inf))"}, 6),
        (lambda t: {"formula": f"y ~ I(lab > '{t}')"}, 6),
        (lambda t: {"where": [f"log(lab / {t}) > 0"]}, 4),
        (lambda t: {"where": [f"lab > male * 0 + {t}"]}, 4),
        (lambda t: {"formula": f"y ~ log({t} - lab)"}, 4),
        (lambda t: {"formula": f"y ~ I((lab - {t} + 1e17) - 1e17)"}, 4),
        (lambda t: {"formula": f"y ~ factor(floor(lab / {t}))"}, 4),
        (lambda t: {"formula": f"Surv({t} - lab, dead) ~ male", "family": "cox"}, 4),
        (lambda t: {"formula": f"Surv(lab, stay * 0 + {t}, dead) ~ male", "family": "cox"}, 4),
        (lambda t: {"formula": f"y ~ bs(lab, degree = 1, knots = {t}, Boundary.knots = c(-1, 99))"}, 4),
    ],
)
def test_a_search_by_halving_ends_after_a_few_steps(rows, ask, most):
    site, low, high, answered = Guarded({"a": rows}), 0.0, 16.0, 0
    for _ in range(12):
        middle = (low + high) / 2
        code = facts(site, **ask(middle)).get("code")
        answered += code not in ("min_cutoff_gap", "max_cutoffs", "max_transforms")
        low, high = (middle, high) if rows.lab.max() > middle else (low, middle)
    assert 0 < answered <= most


@pytest.mark.parametrize(
    "term",
    [
        "I((ifelse(lab > {}, 'word', NA) > 3) > 0)",
        "I((ifelse(lab > {}, lab, NA) == 'word') > 0)",
        "I((ifelse(lab > {}, lab, 0) and male == 1) > 0)",
        "I((merge(lab > {}, word = 1) > 3) > 0)",
        "I((ifelse(lab > {}, lab, NA) - left) > 0)",
    ],
)
def test_a_wrong_type_does_not_depend_on_the_largest_value(rows, term):
    below, above = (facts(Guarded({"a": rows}), f"y ~ {term.format(t)}").get("code") for t in (6, 99))
    assert (below == "wrong_type") == (above == "wrong_type")


def test_a_pole_beside_one_patient_loses_that_patient(rows):
    reply = facts(Guarded({"a": rows}, **LOOSE), "y ~ I(1/(age - 83.001))")
    assert "suppression" in reply
    assert reply["terms"][0][0]["squares"] < 100


def test_a_pole_at_one_patient_costs_a_transform(rows):
    site = Guarded({"a": rows})
    codes = [facts(site, f"y ~ I(1/(age - {age}))").get("code") for age in (83, 200, 201, 202, 76)]
    assert codes == ["narrow_condition", None, None, None, "max_transforms"]


def test_a_patient_hidden_in_a_rescaled_column_is_found_by_the_memory(rows):
    site = Guarded({"a": rows}, **LOOSE)
    facts(site, "y ~ lab")
    assert "near_duplicates" in facts(site, "y ~ I(2 * lab + (age == 83))")["suppression"]["rules"]


@pytest.mark.parametrize(
    ("term", "code"),
    [
        ("exp(age)", "max_steepness"),
        ("I(2^age)", "max_steepness"),
        ("I(1/(1 + exp(8300 - 100 * age)))", "max_steepness"),
        ("I((age^2)^2)", "max_power"),
        ("I(age * age * age * age)", "max_power"),
        ("I(age/2):I(age^3)", "max_power"),
        ("exp(age/20)", None),
    ],
)
def test_a_steep_function_is_refused(rows, term, code):
    assert facts(Guarded({"a": rows}), f"y ~ {term}").get("code") == code


@pytest.mark.parametrize(
    ("policy", "code"), [({"identifiers": ["mrn"]}, "identifiers"), ({"columns": ["y", "age"]}, "columns")]
)
@pytest.mark.parametrize(
    "fields",
    [
        {"where": ["mrn != 1001"]},
        {"formula": "y ~ age", "derive": {"age": "mrn"}},
        {"formula": "y ~ is.na(MRN)"},
    ],
)
def test_a_barred_column_is_barred_in_an_expression(rows, policy, code, fields):
    assert facts(Guarded({"a": rows}, **policy), **fields)["code"] == code


def test_describe_derives_nothing_from_an_identifier(rows):
    job = {"method": "describe", "columns": ["x"], "derive": {"x": "mrn + 0"}}
    reply = Guarded({"a": rows}, identifiers=["mrn"]).describe("a", job)
    assert reply["columns"][0]["failure"]["code"] == "identifiers"


def test_an_operator_can_forbid_conditions_and_computed_variables(rows):
    site = Guarded({"a": rows}, where=False, derive=False)
    assert facts(site, where=["male == 1"])["code"] == "where"
    assert site.describe("a", {"method": "describe", "where": ["male == 1"]})["code"] == "where"
    assert facts(site, "y ~ x", derive={"x": "age/10"})["code"] == "derive"
    assert facts(site, "y ~ I(age/10)")["code"] == "derive"
    assert facts(site, "y ~ log(age) + factor(unit)")["rows"] == 240


def test_times_of_entry_cannot_confine_the_risk_sets_to_two_patients(rows):
    rows["time"] = np.arange(240.0) + 1
    rows.loc[1, ["time", "dead"]] = 1.0, 1
    assert (
        facts(Guarded({"a": rows}), "Surv(time - 0.5, time, dead) ~ lab", family="cox")["code"] == "min_rows"
    )


def test_a_time_cannot_move_one_patient_unseen(rows):
    site = Guarded({"a": rows}, **LOOSE)
    for time, code in (
        ("log(stay + 99 * (age == 83))", "narrow_expression"),
        ("stay + 1/(age - 83.01)", "max_steepness"),
    ):
        assert facts(site, f"Surv({time}, dead) ~ lab", family="cox")["code"] == code


def test_a_long_list_of_codes_is_allowed_a_few_times(rows):
    site = Guarded({"a": rows.assign(icd=[f"I{k % 80}" for k in range(240)])}, near_duplicates="allow")
    lists = ([f"I{code}" for code in range(k, k + 40)] for k in range(7))
    assert [facts(site, where=[f"icd in {codes}"]).get("code") for codes in lists] == [None] * 6 + [
        "max_cutoffs"
    ]


def test_a_stratum_of_two_patients_is_left_out(rows):
    rows.loc[[0, 1], "unit"] = "eye"
    reply = facts(Guarded({"a": rows}), "Surv(stay, dead) ~ lab + strata(unit)", family="cox")
    assert "eye" not in reply["levels"]["C(unit)"]


def test_a_coordinator_cannot_give_two_variables_one_name(rows):
    formula = parse_formula("y ~ lab + I(age/10)")
    disguised = formula.terms[1].factors[0].model_copy(update={"column": "lab"})
    terms = (formula.terms[0], formula.terms[1].model_copy(update={"factors": (disguised,)}))
    task = DescribeDesign(
        model=Model(formula=formula.model_copy(update={"terms": terms}), outcome="continuous")
    )
    assert Guarded({"a": rows}).ask("a", task, "pooled")["code"] == "unsupported_task"


@pytest.mark.parametrize("term", ["I(2 * lab + (age == 83))", "pmin(age, 90)", "I(1/(age - 83.001))"])
def test_a_secure_sum_refuses_what_its_review_cannot_compare(rows, term):
    sites = Guarded({"a": rows, "b": ward(1), "c": ward(2)}, secure_sum="always", **LOOSE)
    with pytest.raises(fedinfer.TooFewSitesError, match="a secure sum cannot check"):
        sites.run(linear(f"y ~ {term}"))


@pytest.mark.slow
def test_two_totals_one_patient_apart(rows):
    data = {"a": rows, "b": ward(1).query("age != 76"), "c": ward(2).query("age != 76")}
    sites = Guarded(data, secure_sum="always", **LOOSE)
    first, second = (sites.run(linear("y ~ 1", where=[f"age > {age}"])).sites[0].n for age in (75, 76))
    assert first - second >= 3


def test_the_usual_cutoffs_and_units_of_a_study_all_pass(rows):
    site = Guarded({"a": rows})
    terms = [
        "I(age >= 65)",
        "I(age < 65)",
        "cut(age, seq(0, 100, 10))",
        "I(age > 75)",
        "I(age/10)",
        "I(age/5)",
    ]
    terms += ["I(age - 65)", "I((age - 65)/11)", "ns(age, 3)", "poly(age, 2)", "I(unit == 'gut')"]
    for term in terms:
        assert site.run(linear(f"y ~ {term} + male", where=["left >= admitted"])).sites[0].n > 200, term
