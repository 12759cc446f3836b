"""Clusters and weights as ways to read a patient's values, and rules that must count patients."""

import numpy as np
import pytest

import fedinfer
from protocol.methods.design import Design
from protocol.methods.fit import FitModel
from tests.guarded import Guarded
from tests.sampling.visits import JOB, codes, figures, sites_of, visits

pytestmark = pytest.mark.filterwarnings("ignore::fedinfer.FedinferWarning")

BY_PATIENT = [({"patient": "patient"}, {}), ({"identifiers": ["patient"]}, {"cluster": "patient"})]
"""A policy and a job's fields: the operator names the patients, or the analyst does."""
either_way = pytest.mark.parametrize(("policy", "fields"), BY_PATIENT, ids=["operator", "analyst"])


def used(sites, name="a"):
    """Which rows the last analysis summed over."""
    model = Design.model_validate(sites.exchanges[-1].task["design"]).model
    kept = sites.rows[name].guard.usable(model).kept
    return np.ones(sites.rows[name].count(), bool) if kept is None else kept


def last_meat(sites):
    return np.array(sites.replies("a", "likelihood_value")[-1]["score_outer"])


@either_way
def test_honest_visits_lose_no_row_and_no_identifier_leaves(policy, fields):
    data, job = sites_of(2), JOB | {"cluster": "patient", "weights": "w"}
    result = (sites := Guarded(data, **policy)).run(job)
    assert [(site.n, site.suppressed) for site in result.sites] == [(300, None)] * 2
    guarded, free = figures(result), figures(fedinfer.analyze(job, data))
    assert guarded[:, 0] == pytest.approx(free[:, 0])
    assert guarded[:, 1] == pytest.approx(free[:, 1], rel=0.05)
    assert "90000000000" not in str([exchange.reply for exchange in sites.exchanges])


@either_way
@pytest.mark.parametrize(
    "use",
    [
        {"weights": "patient"},
        {"formula": "y ~ patient"},
        {"where": ["patient > 5"]},
        {"weights": "v", "derive": {"v": "patient / 2"}},
    ],
)
def test_an_identifier_may_cluster_and_do_nothing_else(policy, fields, use):
    assert Guarded({"a": visits(0)}, **policy).describe("a", JOB | fields | use)["code"] == "identifiers"


def test_an_identifier_is_not_suggested_and_a_barred_column_cannot_cluster():
    sites = Guarded({"a": visits(0)}, identifiers=["patient"])
    assert "suggestion" not in sites.describe("a", JOB | {"cluster": "patent"})
    assert "patient'" not in " ".join(warning.message for warning in sites.run(JOB).warnings)
    sites = Guarded({"a": visits(0)}, columns=["y", "age", "treated"])
    assert sites.describe("a", JOB | {"cluster": "lab"})["code"] == "columns"


@either_way
def test_rows_of_too_few_patients_are_refused(policy, fields):
    few, small = visits(0, patients=9, each=20), visits(0, patients=11, each=20)
    assert Guarded({"a": few}).describe("a", JOB)["rows"] == 180
    assert Guarded({"a": few}, **policy).describe("a", JOB | fields)["code"] == "min_rows"
    wider = JOB | fields | {"formula": "y ~ age + treated + lab"}
    assert Guarded({"a": small}, **policy).describe("a", wider)["code"] == "max_parameter_share"


@either_way
@pytest.mark.parametrize(
    ("first", "second"), [(range(10), range(100, 200)), (range(50), range(40, 150))], ids=["level", "overlap"]
)
def test_a_group_of_two_patients_is_left_out_however_many_its_rows(policy, fields, first, second):
    rows = visits(0).assign(f=lambda d: d.index.isin(first) * 1, g=lambda d: d.index.isin(second) * 1)
    rare = rows.index.isin(set(first) & set(second) or first)
    job = JOB | {"formula": "y ~ f + g"}
    (by_row := Guarded({"a": rows})).run(job)
    (sites := Guarded({"a": rows}, **policy)).run(job | fields)
    assert used(by_row).all()
    assert not used(sites)[rare].any()
    assert rows.patient[~used(sites)].nunique() >= 3


@either_way
def test_a_patient_who_dominates_a_column_over_many_visits_is_left_out(policy, fields):
    rows = visits(0).assign(lab=lambda d: d.lab + 1e4 * (d.index < 5))
    (sites := Guarded({"a": rows}, **policy)).run(JOB | fields | {"formula": "y ~ lab"})
    assert not used(sites)[:5].any()


def test_one_visit_that_cancels_another_is_still_seen():
    rows = visits(0).assign(lab=lambda d: d.lab + 1e4 * (d.index == 0) - 1e4 * (d.index == 1))
    (sites := Guarded({"a": rows}, patient="patient")).run(JOB | {"formula": "y ~ lab"})
    assert not used(sites)[:2].any()


def test_two_analyses_cannot_be_one_patient_apart():
    rows = visits(0).assign(lab=lambda d: d.lab.where(d.index >= 5))
    (sites := Guarded({"a": rows}, patient="patient")).run(JOB)
    sites.run(JOB | {"formula": "y ~ age + treated + lab"})
    left_out = rows.patient[~used(sites) | rows.lab.isna()].value_counts()
    assert len(left_out) >= 3
    assert set(left_out) == {5}


def test_a_subgroup_cannot_leave_out_one_patient():
    rows = visits(0)
    oldest, second = rows.age.drop_duplicates().nlargest(2)
    (sites := Guarded({"a": rows}, patient="patient", min_cutoff_gap=0)).run(JOB)
    sites.run(JOB | {"where": [f"age < {(oldest + second) / 2:.3f}"]})
    assert rows.patient[~used(sites) | (rows.age == oldest)].nunique() >= 3


def test_naming_the_patients_later_does_not_forget_earlier_sums():
    sites = Guarded({"a": visits(0)}, identifiers=["patient"])
    sites.run(JOB)
    sites.load("a", visits(0), patient="patient")
    assert sites.run(JOB).sites[0].suppressed >= 15


def test_a_patient_column_that_is_absent_closes_the_dataset():
    assert Guarded({"a": visits(0)}, patient="mrn").describe("a", JOB)["code"] == "unreadable_data"


def test_describe_counts_patients():
    rows = visits(0).assign(ward=lambda d: np.where(d.index < 10, "rare", np.where(d.treated, "a", "b")))
    job = {"method": "describe", "columns": ["ward", "age"]}
    (by_row := Guarded({"a": rows})).run(job)
    (sites := Guarded({"a": rows}, patient="patient")).run(job)
    assert "rare" in str(by_row.exchanges[-1].reply)
    assert "rare" not in str(sites.exchanges[-1].reply)
    (numbers,) = sites.exchanges[-1].reply["columns"][1]["numbers"]
    assert numbers["rows"] / sum(numbers["blocks"]) > 20


@pytest.mark.parametrize("clusters", [lambda d: d.treated, lambda d: d.index.isin([0]) * 1])
def test_two_clusters_are_too_few_patients(clusters):
    sites = Guarded({"a": visits(0, 200, 1).assign(unit=clusters)})
    assert sites.describe("a", JOB | {"cluster": "unit"})["code"] == "min_rows"


def test_one_row_beside_one_large_cluster_is_not_in_the_sandwich():
    """The large cluster's score is minus the row's, so the exact sandwich is twice that row's square."""
    rows, job = visits(0, 200, 1).assign(unit=lambda d: (d.index == 0) * 1), JOB | {"cluster": "unit"}
    (sites := Guarded({"a": rows}, patient="patient")).run(job)
    reply = sites.replies("a", "likelihood_value")[-1]
    ratios = last_meat(sites).diagonal() / np.diagonal(reply["hessian"])
    assert ratios == pytest.approx(2 * reply["loss"] / 200)
    sites.load("a", rows, guarded=False)
    sites.run(job)
    assert np.linalg.matrix_rank(last_meat(sites), 1e-6) == 1


def test_margins_do_not_show_one_row_beside_one_large_cluster():
    rows = visits(0, 200, 1).assign(unit=lambda d: (d.index == 0) * 1)
    sites, variances = Guarded({"a": rows}, patient="patient"), []
    for fields in ({}, {"cluster": "unit"}):
        sites.run(JOB | fields | {"margins": ["treated"]})
        variances.append(sites.replies("a", "prediction_sums")[-1]["variances"])
    assert variances[1] == pytest.approx(variances[0], rel=0.1)


@pytest.mark.parametrize("size", [1, 10])
def test_two_choices_of_clusters_one_row_apart_rarely_differ(size):
    """Exactly, they differ by the moved row's score times two clusters'."""
    rows = visits(0, 200, 1).assign(unit=lambda d: d.index // size)
    rows = rows.assign(**{f"unit{k}": rows.unit.where(rows.index != k, 19) for k in range(6)})
    gaps = {}
    for is_guarded in (False, True):
        sites = Guarded({"a": rows}, patient="patient")
        sites.load("a", rows, guarded=is_guarded)
        meats = [sites.run(JOB | {"cluster": f"unit{k}"}) and last_meat(sites) for k in ("", *range(6))]
        gaps[is_guarded] = np.array(meats[1:]) - meats[0]
    assert np.abs(gaps[False]).max(axis=(1, 2)).min() > 1e-3
    assert (
        np.abs(gaps[True] - gaps[False]).max(axis=(1, 2)) > np.abs(gaps[False]).max(axis=(1, 2)) / 2
    ).all()


@pytest.mark.parametrize(
    "weights",
    [
        lambda d: d.w + 1e3 * (d.index == 0),
        lambda d: 1 + 0.01 * (d.index == 0),
        lambda d: 2 + d.treated + 0.01 * (d.index == 0),
        lambda d: d.age + 0.01 * (d.index == 0),
    ],
    ids=["dominant", "constant elsewhere", "a flag elsewhere", "a column elsewhere"],
)
def test_weights_cannot_single_out_a_row(weights):
    (sites := Guarded({"a": visits(0, 200, 1).assign(w=weights)})).run(JOB | {"weights": "w"})
    assert not used(sites)[0]


def test_two_weight_columns_one_row_apart():
    rows = visits(0, 200, 1).assign(v=lambda d: d.w + 0.5 * (d.index == 0))
    (sites := Guarded({"a": rows})).run(JOB | {"weights": "w"})
    assert used(sites).all()
    sites.run(JOB | {"weights": "v"})
    assert not used(sites)[0] or np.count_nonzero(~used(sites)) > 6


@pytest.mark.parametrize("heavy", [2, 3, 4])
def test_a_few_rows_cannot_have_all_the_weight(heavy):
    rows = visits(0, 200, 1).assign(w=lambda d: d.w * np.where(d.index < heavy, 1, 1e-9))
    sites = Guarded({"a": rows})
    if sites.describe("a", JOB | {"weights": "w"})["kind"] != "failure":
        sites.run(JOB | {"weights": "w"})
        assert not used(sites)[:heavy].any()


def test_one_row_cannot_carry_the_weight_of_an_overlap():
    rows = visits(0, 200, 1).assign(f=lambda d: (d.index < 60) * 1, g=lambda d: (d.index >= 50) * 1)
    rows.loc[150:, "g"] = 0
    rows.loc[51:59, "w"] *= 1e-6
    (sites := Guarded({"a": rows})).run(JOB | {"formula": "y ~ f + g", "weights": "w"})
    assert not used(sites)[50]


def test_the_weight_of_a_levels_only_event_is_not_summed():
    rows = visits(0, 200, 1).assign(f=lambda d: (d.index < 20) * 1)
    rows.loc[:19, "dead"] = [1] + [0] * 19
    job = JOB | {"family": "binomial", "formula": "dead ~ f + treated"}
    assert "suppression" not in Guarded({"a": rows}).describe("a", job)
    assert "f" in Guarded({"a": rows}).describe("a", job | {"weights": "w"})["suppression"]["by_outcome"]


def test_a_withheld_sandwich_still_allows_for_clusters():
    rows = visits(0).assign(f=lambda d: (d.index < 50) * 1)
    rows["dead"] = rows.groupby("patient").dead.transform("first").where(rows.f == 0, (rows.index < 5) * 1)
    job = JOB | {"family": "binomial", "formula": "dead ~ f + lab + treated", "cluster": "patient"}
    result = Guarded({"a": rows}, patient="patient").run(job)
    assert "sandwich_withheld" in codes(result)
    assert result.estimates[-1].se > 0.9 * fedinfer.analyze(job, {"a": rows}).estimates[-1].se


def test_a_task_that_would_ignore_the_weights_is_refused():
    (sites := Guarded({"a": visits(0)})).run(JOB | {"weights": "w"})
    design = Design.model_validate(sites.exchanges[-1].task["design"])
    task = FitModel(design=design, family="gaussian", variance="robust", selection_seed=1)
    assert sites.ask("a", task, "rifl")["code"] == "unsupported_task"


@pytest.mark.parametrize(
    ("policy", "fields"), [({}, {"weights": "w"}), ({}, {"cluster": "patient"}), ({"patient": "patient"}, {})]
)
def test_a_secure_sum_refuses_what_its_review_cannot_count(policy, fields):
    with pytest.raises(fedinfer.FedinferError, match="a total with other sites cannot"):
        Guarded(sites_of(), secure_sum="always", **policy).run(JOB | fields)
    result = Guarded(sites_of(), secure_sum="when_needed", **policy).run(JOB | fields)
    assert [(site.name, site.n) for site in result.sites] == [(f"s{k}", 300) for k in range(3)]
