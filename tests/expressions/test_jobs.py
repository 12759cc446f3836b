"""A job with `where`, `derive` or a spline gives what the same job gives on data prepared by hand."""

import numpy as np
import pandas as pd
import pytest

import fedinfer
from compute.expressions.factors import columns_at
from compute.regression.likelihoods import likelihood
from compute.regression.sample import Sample
from protocol.methods.design import Design
from tests.expressions.wards import figures, linear, ward, wards
from tests.guarded import Guarded

SITES = wards()
CHOSEN = {"where": ["age >= 50", "unit != 'gut'"], "derive": {"old": "age > 70", "days": "left - admitted"}}
slow = pytest.mark.slow


def by_hand(rows):
    rows = rows[(rows.age >= 50) & (rows.unit != "gut")]
    return rows.assign(old=1 * (rows.age > 70), days=rows.stay)


@pytest.mark.parametrize(
    "job",
    [
        linear("y ~ old + log(days)"),
        linear("Surv(days, dead) ~ old + strata(unit)", family="cox"),
        linear("dead ~ old + lab", family="binomial", method="meta"),
        linear("y ~ old", weights="days"),
        {"method": "describe", "columns": ["days", "lab", "unit"], "by": "old"},
        pytest.param(linear("Surv(age, age + days, dead) ~ male", family="cox", method="rifl"), marks=slow),
        pytest.param(
            {"method": "transfer", "formula": "y ~ old + days", "target": "s0", "loss": "quantile"},
            marks=slow,
        ),
        pytest.param(
            {
                "method": "rifl_ate",
                "formula": "y ~ days",
                "family": "gaussian",
                "treatment": "old",
                "target": "s0",
            },
            marks=slow,
        ),
        pytest.param({"method": "transport", "formula": "y ~ old + days", "primary": "s0"}, marks=slow),
    ],
    ids=lambda job: job["method"],
)
def test_every_method_takes_conditions_and_derived_variables(job):
    job, sites = job | {"seed": 1}, wards(4)
    expected = fedinfer.analyze(job, {name: by_hand(rows) for name, rows in sites.items()})
    result = fedinfer.analyze(job | CHOSEN, sites)
    assert [row.term for row in result.estimates] == [row.term for row in expected.estimates]
    assert figures(result) == pytest.approx(figures(expected), nan_ok=True)
    rows = SITES["s1"]
    assert result.sites[1].flow == [300, (rows.age >= 50).sum(), len(by_hand(rows))]


def test_the_report_has_the_flow_through_missing_values():
    rows = ward(0).assign(lab=lambda own: own.lab.mask(own.index % 10 == 0))
    result = fedinfer.analyze(linear("y ~ lab", where="age > 60"), {"a": rows})
    old, complete = (rows.age > 60).sum(), ((rows.age > 60) & rows.lab.notna()).sum()
    assert (result.sites[0].n, result.sites[0].dropped) == (complete, old - complete)
    assert ["a", "300", str(old), str(complete), str(complete)] in [
        x.split() for x in str(result).splitlines()
    ]
    assert "age &gt; 60" in result._repr_html_()


def test_follow_up_from_two_dates():
    dated = fedinfer.analyze(linear("Surv(left - admitted, dead) ~ age", family="cox"), SITES)
    counted = fedinfer.analyze(linear("Surv(stay, dead) ~ age", family="cox"), SITES)
    assert figures(dated) == pytest.approx(figures(counted))


def test_intervals_keep_their_order_and_lose_those_that_no_row_has():
    derive = {"band": "cut(age, c(0, 9, 60, 70, Inf), c('child', 'young', 'middle', 'aged'))"}
    model = fedinfer.analyze(linear("y ~ band", derive=derive), SITES)
    assert [row.term for row in model.estimates] == ["Intercept", "band[T.middle]", "band[T.aged]"]
    table = fedinfer.analyze({"method": "describe", "columns": ["band"], "derive": derive}, SITES)
    assert [row.term for row in table.estimates] == ["band[young]", "band[middle]", "band[aged]"]


@pytest.mark.parametrize(
    ("job", "error", "message"),
    [
        (linear("y ~ age", where=["unit == 'hart'"]), fedinfer.TooFewSitesError, "no row meets.*spelt"),
        (linear("y ~ I(1/(age - 65))"), fedinfer.DataError, "'age' divides by zero"),
        (linear("y ~ age", where=["log(age - 60) > 0"]), fedinfer.DataError, "takes the log"),
        (linear("y ~ age", where=["agee > 3"]), fedinfer.DataError, "did you mean 'age'"),
        (linear("y ~ I(unit * 2)"), fedinfer.DataError, "'unit' as the wrong kind"),
        (linear("y ~ I(left + 1)"), fedinfer.DataError, "holds dates"),
        (linear("y ~ ns(unit, 2)"), fedinfer.DataError, "holds text"),
        (linear("y ~ ns(male, 3)"), fedinfer.DataError, "coincide"),
        (linear("y ~ ns(agee, 3)"), fedinfer.DataError, "did you mean 'age'"),
        (linear("Surv(stay, stay, dead) ~ age", family="cox"), fedinfer.DataError, "not before the stop"),
    ],
)
def test_a_fault_in_the_rows_names_its_cause(job, error, message):
    with pytest.raises(error, match=message):
        fedinfer.analyze(job, SITES)


def test_a_condition_can_keep_out_the_rows_that_would_divide_by_zero():
    result = fedinfer.analyze(linear("y ~ I(1/(age - 65))", where=["age != 65"]), SITES)
    assert result.sites[0].n == (SITES["s0"].age != 65).sum()


def test_agreed_knots_are_the_pooled_quantiles_and_the_design_carries_them():
    sites, pooled = Guarded(SITES), pd.concat(SITES.values())
    result = sites.run(linear("y ~ rcs(lab, 4) + male"))
    knots = result.details["design"]["knots"]["rcs(lab, 4)"]
    assert knots == pytest.approx(pooled.lab.quantile([0.05, 0.35, 0.65, 0.95]), abs=0.1 * pooled.lab.std())
    design = Design.model_validate(sites.exchanges[-1].task["design"])
    x = columns_at(design.columns, {"lab": pooled.lab.tolist(), "male": pooled.male.tolist()})
    assert figures(result)[:, 0] == pytest.approx(np.linalg.lstsq(x, pooled.y, rcond=None)[0])


def test_a_spline_does_not_depend_on_units_or_on_the_order_of_rows():
    first = fedinfer.analyze(linear("y ~ ns(lab, 3)"), SITES)
    changed = {name: rows.assign(lab=1000 * rows.lab)[::-1] for name, rows in reversed(SITES.items())}
    assert figures(fedinfer.analyze(linear("y ~ ns(lab, 3)"), changed)) == pytest.approx(figures(first))


def test_the_likelihood_with_late_entry_and_strata_is_its_definition():
    rng = np.random.default_rng(2)
    x, entry, beta = rng.normal(size=(60, 2)), rng.integers(0, 30, 60).astype(float), np.array([0.4, -0.7])
    time, event, strata = entry + rng.integers(1, 6, 60), rng.random(60) < 0.6, rng.integers(0, 2, 60)

    def loss(beta):
        risk, total = np.exp(x @ beta), 0.0
        for stratum, t in set(zip(strata[event], time[event], strict=True)):
            tied = event & (time == t) & (strata == stratum)
            present = risk[(entry < t) & (time >= t) & (strata == stratum)].sum()
            total += np.log(
                (present - np.arange(tied.sum()) / tied.sum() * risk[tied].sum()) / risk[tied]
            ).sum()
        return total

    found = likelihood("cox", Sample(x, time, event=event, entry=entry, strata=strata)).evaluate(beta)
    assert found.loss == pytest.approx(loss(beta))
    assert found.gradient == pytest.approx(
        [(loss(beta + h) - loss(beta - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    )


@slow
@pytest.mark.parametrize(
    "job",
    [
        linear("y ~ old + ns(lab, 2) + cut(days, c(0, 9, 99))"),
        linear("Surv(lab, lab + days, dead) ~ old + strata(unit)", family="cox"),
    ],
)
def test_partitioned_rows_give_the_same(job, tmp_path):
    rows = SITES["s0"].sort_values("age")
    for k in range(10):
        rows[30 * k : 30 * k + 30].to_parquet(tmp_path / f"{k}.parquet", index=False)
    whole, parts = (Guarded({"a": data}).run(job | CHOSEN) for data in (rows, tmp_path))
    assert parts.sites == whole.sites
    assert figures(parts) == pytest.approx(figures(whole))


@slow
@pytest.mark.parametrize(
    "job",
    [
        linear("y ~ old + log(days + 1) + I(lab/10)"),
        linear("y ~ ns(lab, knots = 6, Boundary.knots = c(4, 8)) + cut(age, c(0, 60, 99))"),
        linear("Surv(lab, lab + days, dead == 1) ~ old + strata(unit)", family="cox"),
        {"method": "describe", "columns": ["days"], "by": "old"},
    ],
)
def test_protected_sites_give_the_same(job):
    result = Guarded(SITES, secure_sum="always").run(job | CHOSEN)
    expected = fedinfer.analyze(job | CHOSEN, SITES)
    assert figures(result) == pytest.approx(figures(expected), rel=1e-6)
    flow = np.sum([site.flow for site in expected.sites], axis=0)
    assert result.sites[0].flow == [900, 5 * round(flow[1] / 5), flow[2]]


@slow
def test_protected_sites_agree_knots():
    result = Guarded(SITES, secure_sum="always").run(linear("y ~ rcs(age, 3)"))
    expected = pd.concat(SITES.values()).age.quantile([0.1, 0.5, 0.9])
    assert result.details["design"]["knots"]["rcs(age, 3)"] == pytest.approx(expected, abs=1)
    assert result.sites[0].members == list(SITES)


def test_the_forms_of_earlier_releases_send_no_new_field():
    sites = Guarded(SITES)
    sites.run(linear("y ~ factor(unit) + log(lab) + I(age^2) + sqrt(stay)"))
    (terms,) = {str(e.task["model"]) for e in sites.exchanges if e.task["kind"] == "describe_design"}
    factors = [
        {"column": "unit", "transform": "category"},
        {"column": "lab", "transform": "log"},
        {"column": "age", "transform": "power", "power": 2.0},
        {"column": "stay", "transform": "sqrt"},
    ]
    formula = {"response": {"column": "y"}, "terms": [{"factors": [factor]} for factor in factors]}
    assert terms == str({"formula": formula, "outcome": "continuous"})
