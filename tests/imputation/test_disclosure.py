"""The routes that imputation opens to a patient's values, and what the guards cost."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fedinfer
from protocol.methods.design import Model
from protocol.methods.registry import Request
from site_agent.rows.answering import Site
from site_agent.worker_messages import Job
from tests.disclosure.ways import consortium_with, most_on_two_rows, patients, sums_of
from tests.guarded import Guarded

pytestmark = pytest.mark.filterwarnings("ignore::fedinfer.FedinferWarning")

JOB = {"method": "pooled", "family": "gaussian", "formula": "lab ~ age + male + sbp", "imputations": 5}
JOB |= {"missing": "impute"}


def with_gaps(**gaps):
    rows = patients()
    return rows.assign(**{name: rows[name].mask(rows.index.isin(where)) for name, where in gaps.items()})


def imputed_rows(sites, name="h"):
    """Which of the site's rows the last job used, and which of those it imputed."""
    model = Model.model_validate(next(e.task["model"] for e in sites.exchanges if e.site == name))
    gaps = sites.rows[name].with_gaps.gaps(model)
    used, imputed = gaps.frame.complete, gaps.frame.complete.copy()
    imputed[used] = gaps.incomplete
    assert imputed.sum() == sites.replies(name, "imputed_rows")[0]["rows"]
    return used, imputed


def last_request(sites, method="pooled", **changes):
    task = next(e.task for e in reversed(sites.exchanges) if e.site == "h")
    return {"method": method, "dataset": "d", "task": task | changes}


@pytest.mark.parametrize(("method", "count"), [("pooled", 1), ("pooled", 5), ("meta", 2), ("rifl", 1)])
def test_a_few_incomplete_rows_are_not_imputed(method, count):
    """The imputed fit less the complete-case one would be a sum over them."""
    sites = consortium_with(with_gaps(sbp=range(count)))
    result = sites.run(JOB | {"method": method})
    assert result.details["imputation"]["rows"]["h"] == 0
    assert sites.replies("h", "imputed_rows")[0].get("withheld", False) == (count > 2)
    replies = sites.replies("h", "imputed_likelihood") + sites.replies("h", "imputed_fit")
    assert not np.any(replies[-1].get("between") or replies[-1]["shares"])


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_columns_few_gaps_cannot_hide_among_anothers(count):
    """The spread between imputations is a sum over each column's gaps."""
    sites = Guarded({"h": with_gaps(sbp=range(60), age=range(100, 100 + count))})
    gaps = sites.run(JOB).details["imputation"]["gaps"]["h"]
    assert list(gaps) == ["sbp"]
    assert gaps["sbp"] >= 50


def test_a_lone_man_or_an_outlier_among_the_incomplete_rows_stays_out():
    rows = with_gaps(sbp=range(40))
    rows.loc[:39, "male"], rows.loc[7, "male"] = 0, 1
    rows.loc[:39, "age"], rows.loc[9, "age"] = 60, 71
    sites = Guarded({"h": rows})
    sites.run(JOB)
    _, imputed = imputed_rows(sites)
    assert not imputed[[7, 9]].any()
    assert imputed.sum() >= 30


def test_incomplete_rows_with_one_death_are_not_imputed_without_it():
    rows = with_gaps(sbp=range(40))
    rows.loc[:39, "died"], rows.loc[3, "died"] = 0, 1
    result = Guarded({"h": rows}).run(JOB | {"family": "binomial", "formula": "died ~ age + sbp"})
    assert result.details["imputation"]["rows"] == {"h": 0}
    assert "rows_not_imputed" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize("imputes_first", [True, False])
@pytest.mark.parametrize("other_gaps", [range(41), range(1, 40), [5]])
def test_no_other_analysis_differs_from_the_imputed_rows_by_one(other_gaps, imputes_first):
    rows = with_gaps(sbp=range(40), weight=other_gaps)
    sites, sums = Guarded({"h": rows}), []

    def impute():
        sites.run(JOB)
        sums.extend(sums_of(rows, part, ["lab", "age", "male"]) for part in imputed_rows(sites))

    def drop():
        sites.run({"method": "pooled", "family": "gaussian", "formula": "lab ~ age + male + weight"})
        kept = sites.rows["h"].guard.usable(Model.model_validate(sites.exchanges[0].task["model"])).kept
        used = rows.weight.notna().to_numpy() & (True if kept is None else kept)
        sums.append(sums_of(rows, used, ["lab", "age", "male"]))

    for step in (impute, drop) if imputes_first else (drop, impute):
        step()
    assert most_on_two_rows(*sums) < 0.999


def test_a_reply_is_no_larger_for_more_imputations_and_its_spread_is_coarse():
    rows, replies = with_gaps(sbp=range(60)), []
    for count, rounding in ((5, 0.25), (40, 0.25), (40, 0)):
        sites = Guarded({"h": rows}, rounding=rounding)
        sites.run(JOB | {"imputations": count})
        replies.append(sites.replies("h", "imputed_likelihood")[-1])
    few, many, exact = ({key: np.array(value) for key, value in reply.items()} for reply in replies)
    assert {key: value.shape for key, value in few.items()} == {key: v.shape for key, v in many.items()}
    gap = np.abs(many["between"] - exact["between"]).max() / exact["between"].max()
    assert 1e-3 < gap < 0.1


def test_the_asker_cannot_know_the_draws():
    """Known draws would be known weights on the rows. One other patient's rank changes them all."""
    rows, fillings = with_gaps(sbp=range(60)), []
    for data in (rows, rows.assign(sbp=rows.sbp.mask(rows.index == 200, rows.sbp[200] + 3))):
        sites = Guarded({"h": data})
        sites.run(JOB)
        request = parsed(last_request(sites))
        drawn = np.array(sites.rows["h"].with_gaps.completed(request.task).fillings)[:, :, -1]
        fillings.append((drawn - drawn.mean(axis=0)).ravel())
    assert abs(np.corrcoef(*fillings)[0, 1]) < 0.25


def parsed(request):
    return Request.model_validate_json(json.dumps(request))


def test_new_seeds_run_out():
    sites = Guarded({"h": with_gaps(sbp=range(60))}, max_splits=2)
    found = [sites.run(JOB | {"seed": seed}).estimates[-1].estimate for seed in (1, 2, 3, 4, 1)]
    assert len(set(found[:3])) == 3
    assert (found[3], found[4]) == (found[2], found[0])


@pytest.mark.parametrize(
    ("changes", "code"),
    [({"imputations": 2}, "unsupported_task"), ({"point": [0.0, 60.0, 0.0]}, "max_steepness")],
)
def test_a_dishonest_task_is_refused(changes, code):
    sites = Guarded({"h": with_gaps(sbp=range(60))})
    sites.run(JOB | {"family": "binomial", "formula": "died ~ age + sbp"})
    assert sites.send("h", last_request(sites, **changes))["code"] == code


def test_protected_sites_do_not_impute():
    sites = Guarded({name: with_gaps(sbp=range(60)) for name in "hab"}, secure_sum="always")
    with pytest.raises(fedinfer.AnalysisError, match="protected sites 'a', 'b' and 'h'"):
        sites.run(JOB)
    alone = Guarded({"h": with_gaps(sbp=range(60))})
    alone.run(JOB)
    assert sites.send("h", last_request(alone))["code"] == "protected"


def test_a_patients_many_visits_are_not_taken_for_many_patients():
    rows = with_gaps(sbp=range(30)).assign(mrn=lambda d: np.where(d.index < 30, 1, d.index))
    sites = Guarded({"h": rows}, patient="mrn", identifiers=["mrn"])
    assert sites.run(JOB).details["imputation"]["rows"] == {"h": 0}
    assert "gap_scores" not in sites.replies("h", "design_facts")[0]


def scores(sites, formula):
    job = {"method": "pooled", "family": "gaussian", "formula": formula}
    return sites.describe("h", job).get("gap_scores")


def test_no_score_rests_on_a_few_rows():
    assert scores(Guarded({"h": with_gaps(sbp=range(9))}), "lab ~ age + sbp") is None
    # The flag gives all gaps but one, so the score would be that patient's outcome.
    rows = with_gaps(sbp=range(40)).assign(icu=lambda d: (d.index < 39).astype(int))
    assert scores(Guarded({"h": rows}), "lab ~ age + sbp") is not None
    assert scores(Guarded({"h": rows}), "lab ~ age + icu + sbp") is None


def test_scores_on_few_gaps_run_out_and_repeats_are_alike():
    sites = Guarded({"h": with_gaps(sbp=range(12))})
    others = ("age", "weight", "male", "smoker", "treated", "icu", "dialysis", "days")
    found = [scores(sites, f"lab ~ sbp + {name}") for name in (*others, "age")]
    assert found[0] == found[-1] is not None
    assert found[-2] is None


def test_an_older_coordinator_meets_no_new_field():
    sites = Guarded({"h": with_gaps(sbp=range(60))})
    assert scores(sites, "lab ~ age + sbp")
    job, site = Job("0", json.dumps(last_request(sites))), Site({"d": sites.rows["h"]})
    assert "gap_scores" not in site.answer(replace(job, reads_hints=False)).reply


def test_the_guards_leave_an_ordinary_job_its_rows():
    rng = np.random.default_rng(0)
    rows = with_gaps(sbp=rng.choice(300, 70), weight=rng.choice(300, 45))
    job = JOB | {"formula": "lab ~ age + male + ward + weight + sbp"}
    assert Guarded({"h": rows}).run(job).sites[0].n >= 285


def test_a_folder_of_parts_gives_the_same_answer(tmp_path):
    pytest.importorskip("dask")
    rows = with_gaps(sbp=range(0, 300, 4))
    for k in range(3):
        rows[100 * k : 100 * k + 100].to_parquet(tmp_path / f"{k}.parquet")
    whole, parts = (Guarded({"h": data}).run(JOB).estimates[-1] for data in (rows, tmp_path))
    assert (parts.estimate, parts.se) == pytest.approx((whole.estimate, whole.se), rel=1e-6)
