"""A site under an approved study answers what its jobs need, and nothing else."""

import copy
import json

import pytest

import fedinfer
from coordinator.intake.study_plan import settle_study
from fedinfer._study_page import changes, conflicts, plan_lines
from protocol.methods.registry import TASKS
from protocol.service.api import SiteInfo
from protocol.service.study import Proposal
from site_agent.guards.permission import study_limits, study_scope
from site_agent.worker_messages import Mandate
from tests.consortia import consortium, site_of
from tests.guarded import Guarded

ID = "0123456789abcdef"
MODEL = "x + z + group"


def frames(rows=300):
    return {
        name: own.assign(patchy=own.z.mask(own.index % 5 == 1), ward=own.index // 5)
        for name, own in consortium((0.5,) * 4, rows).items()
    }


def plan_of(jobs, names=("s0", "s1", "s2", "s3"), **fields):
    sites = [
        SiteInfo(name=name, datasets=["d"], online=True, last_seen=None, version="9.9", public_key="0" * 64)
        for name in names
    ]
    titled = [{"title": f"job {k}"} | job for k, job in enumerate(jobs)]
    return settle_study(
        Proposal.of({"title": "t", "purpose": "p", "jobs": titled, "seed": 1} | fields), ID, "ana", sites
    )


def approving(plan, data=None, **policy):
    sites = Guarded(data or frames(), **policy)
    sites.mandates = {
        name: Mandate(plan.model_dump_json(), rows.contents, name) for name, rows in sites.rows.items()
    }
    return sites


def regression(method, family, left, right=MODEL, **fields):
    return {"method": method, "family": family, "formula": f"{left} ~ {right}", **fields}


SCORE = {"Intercept": 0.1, "x": 0.6, "group[T.b]": 0.4, "group[T.c]": 0.0}
JOBS = {
    "describe": {
        "method": "describe",
        "columns": ["x", "high", "group"],
        "by": "sick",
        "levels": {"group": ["b"]},
    },
    "spline": regression(
        "pooled", "binomial", "sick", "ns(x, 3) + group", margins=["group"], site_intercepts=True
    ),
    "surrogate": regression("pooled", "poisson", "visits", algorithm="surrogate", externals=[{"site": "s3"}]),
    "sampled": regression("pooled", "gaussian", "y", cluster="Ward", weights="exposure", variance="robust"),
    "imputed": regression(
        "pooled", "gaussian", "y", "x + patchy", missing="impute", externals=[{"site": "s3"}]
    ),
    "cox": regression("pooled", "cox", "Surv(time, died)", "x + high + strata(group)"),
    "rifl": regression("rifl", "quantile", "y", tau=0.3),
    "rifl lasso": regression("rifl", "gaussian", "y", penalty="lasso"),
    "rifl adaptive": regression("rifl", "gaussian", "y", penalty="adaptive_lasso"),
    "meta": regression("meta", "cox", "Surv(time, died)", "x + patchy"),
    "transfer": {
        "method": "transfer",
        "loss": "quantile",
        "formula": "y ~ x + z",
        "target": "s0",
        "effective_size": 100,
    },
    "htlgmm": regression(
        "htlgmm",
        "binomial",
        "sick",
        main="s0",
        externals=[{"site": "s1", "terms": ["x", "group"], "design": ["ns(exposure, 2)"]}],
    ),
    "htlgmm cox": regression(
        "htlgmm",
        "cox",
        "Surv(time, died)",
        main="s0",
        penalty="none",
        externals=[{"site": "s1", "terms": ["x"]}],
    ),
    "transport": {
        "method": "transport",
        "formula": f"y ~ {MODEL}",
        "treatment": "died",
        "primary": "s0",
        "repeats": 1,
    },
    "rifl_ate": regression("rifl_ate", "gaussian", "y", treatment="died", target="s0"),
    "survival": {"method": "survival", "formula": "Surv(time, died) ~ sick + high"},
    "score": {
        "method": "validate",
        "model": {"family": "binomial", "formula": "sick ~ x + group", "coefficients": SCORE},
    },
    "refitted": {"method": "validate", "model": regression("pooled", "cox", "Surv(time, died)")},
}
COHORT = {"where": ["exposure > 0.75"], "derive": {"high": "z > 0"}}


@pytest.mark.parametrize("name", JOBS)
def test_every_kind_of_job_gets_what_it_would_without_a_study(name):
    plan = plan_of([JOBS[name]], **COHORT)
    result, free = approving(plan).run(plan.jobs[0]), Guarded(frames()).run(plan.jobs[0])
    assert {site.code for site in result.sites} <= {site.code for site in free.sites} <= {None, "dissimilar"}
    assert (result.estimates, result.details) == (free.estimates, free.details)


@pytest.mark.parametrize("name", ["describe", "spline", "survival", "score"])
def test_so_does_one_in_a_secure_sum(name):
    plan = plan_of([JOBS[name] | ({"margins": []} if name == "spline" else {})], **COHORT)
    result = approving(plan, frames(60), secure_sum="always").run(plan.jobs[0])
    assert [site.members for site in result.sites] == [["s0", "s1", "s2", "s3"]]
    assert result.estimates == Guarded(frames(60), secure_sum="always").run(plan.jobs[0]).estimates


def test_every_kind_of_task_has_a_rule():
    kinds = {task.model_fields["kind"].default for tasks in TASKS.values() for task in tasks}
    assert kinds - {"describe_columns", "describe_one_column"} == study_scope._NEEDS.keys()


MAIN = regression("pooled", "binomial", "sick")


def codes(sites, job):
    with pytest.raises(fedinfer.FedinferError):
        sites.run(job)
    return {exchange.reply.get("code") for exchange in sites.exchanges}


@pytest.mark.parametrize(
    ("planned", "change"),
    [
        (MAIN, {"formula": "sick ~ x + z"}),
        (MAIN, {"formula": f"sick ~ {MODEL} + y"}),
        (MAIN, {"formula": "sick ~ x * z + group"}),
        (MAIN, {"formula": f"died ~ {MODEL}"}),
        (MAIN, {"formula": "sick ~ . - ward"}),
        (MAIN, {"family": "gaussian"}),
        (MAIN, {"method": "meta"}),
        (MAIN, {"where": []}),
        (MAIN, {"where": ["exposure > 0.75", "x > 0"]}),
        (MAIN, {"where": ["exposure > 0.751"]}),
        (MAIN, {"derive": {"x": "y"}}),
        (MAIN, {"weights": "exposure"}),
        (MAIN, {"cluster": "ward"}),
        (regression("pooled", "gaussian", "y", "visits"), {"levels": {"visits": ["0"]}}),
        (regression("pooled", "gaussian", "y", "ns(x, 3)"), {"formula": "y ~ ns(z, 3)"}),
        (
            regression("pooled", "gaussian", "y", "rcs(x, c(-1, 0, 1))"),
            {"formula": "y ~ rcs(x, c(-1, 0.5, 1))"},
        ),
        (JOBS["describe"], {"by": "died"}),
        (JOBS["describe"], {"columns": ["x", "high", "group", "y"]}),
        (JOBS["survival"] | {"times": [1]}, {"formula": "Surv(time, died) ~ sick"}),
    ],
)
def test_another_model_is_refused_before_any_row_is_read(planned, change):
    plan = plan_of([planned], **COHORT)
    sites = approving(plan)
    assert codes(sites, plan.jobs[0] | change) == {"not_in_study"}
    with sites.ledgers["s0"].transaction() as store:
        assert store.execute("SELECT count(*) FROM charges").fetchone() == (0,)


@pytest.mark.parametrize(
    ("planned", "change", "kind"),
    [
        (MAIN, {"margins": ["group"]}, "sum_predictions"),
        (MAIN, {"externals": [{"site": "s0"}]}, "fit_model"),
        (MAIN | {"algorithm": "newton"}, {"algorithm": "surrogate"}, "solve_surrogate"),
        (JOBS["imputed"] | {"missing": "drop"}, {"missing": "impute"}, "choose_imputed_rows"),
        (JOBS["rifl"], {"tau": 0.9}, "fit_model"),
        (JOBS["rifl"] | {"tau": None}, {"tau": 0.9}, "fit_model"),
        (JOBS["transfer"], {"target": "s1"}, "sample_target"),
        (JOBS["survival"] | {"times": [1]}, {"times": [2]}, "tally_times"),
        (
            JOBS["score"],
            {"model": JOBS["score"]["model"] | {"coefficients": SCORE | {"x": 0.61}}},
            "score_model",
        ),
        (
            JOBS["score"],
            {"model": JOBS["score"]["model"] | {"coefficients": SCORE | {"x": 0.4}}},
            "score_model",
        ),
        (JOBS["score"], {"model": JOBS["score"]["model"] | {"coefficients": None}}, "evaluate_likelihood"),
    ],
)
def test_the_plans_model_gets_only_the_tasks_of_its_job(planned, change, kind):
    plan = plan_of([planned], **COHORT)
    sites = approving(plan)
    try:
        sites.run(plan.jobs[0] | change)
    except fedinfer.FedinferError:
        assert sites.exchanges
    assert {e.reply.get("code") for e in sites.exchanges if e.task["kind"] == kind} == {"not_in_study"}


def test_a_site_that_a_job_does_not_name_takes_no_part_in_it():
    plan = plan_of([MAIN | {"sites": ["s0", "s1"]}, JOBS["meta"]])
    result = approving(plan).run(plan.jobs[0] | {"sites": ["s0", "s1", "s2"]})
    assert [site.code for site in result.sites] == [None, None, "not_in_study"]


def test_changed_data_are_refused_and_another_order_of_the_rows_is_no_change():
    plan, data = plan_of([MAIN]), {name: rows.assign(day="2024-01-31") for name, rows in frames().items()}
    sites = approving(plan, data)
    sites.load("s0", data["s0"][::-1])
    sites.load("s1", data["s1"].assign(y=data["s1"].y.mask(data["s1"].index == 7, 0)))
    sites.load("s2", data["s2"].assign(day=data["s2"].day.mask(data["s2"].index == 7, "2024-02-01")))
    assert [site.code for site in sites.run(plan.jobs[0]).sites] == [None, *["data_not_approved"] * 2, None]


def test_a_job_can_be_run_again_but_its_points_are_not_without_end(monkeypatch):
    monkeypatch.setattr(study_limits, "_MOST_STEPS", 8)
    plan = plan_of([MAIN])
    sites = approving(plan)
    for _ in range(3):
        assert site_of(sites.run(plan.jobs[0]), "s0").status == "used"
    task = copy.deepcopy(next(e.task for e in reversed(sites.exchanges) if e.site == "s0"))
    replies = []
    for _ in range(8):
        task["point"][1] += 0.01
        replies.append(sites.send("s0", {"method": "pooled", "dataset": "d", "task": task}).get("code"))
    assert (replies[0], replies[-1]) == (None, "study_used_up")


def test_a_plan_has_each_job_whole():
    jobs = [MAIN | {"where": "x > 0"}, {"method": "validate", "model": "job 0"}, JOBS["survival"]]
    plan = plan_of(jobs, levels={"Group": ["b"]}, people=["bo"], **COHORT)
    fit, validation, curves = plan.specs
    assert (plan.people, list(plan.keys), plan.dataset) == (["ana", "bo"], ["s0", "s1", "s2", "s3"], "d")
    assert fit.where == validation.where == ["exposure > 0.75", "x > 0"]
    assert (fit.levels, validation.levels, curves.levels) == ({"Group": ["b"]}, {"Group": ["b"]}, {})
    assert (validation.formula, validation.study, validation.seed) == (fit.formula, ID, 1)
    assert json.loads(plan.model_dump_json())["jobs"] == plan.jobs


@pytest.mark.parametrize(
    ("jobs", "fields", "cause"),
    [
        ([MAIN | {"title": None}], {}, "needs a `title` of its own"),
        ([MAIN, MAIN | {"title": "job 0"}], {}, "needs a `title` of its own"),
        ([MAIN | {"formula": "sick ~ ."}], {}, "In the job 'job 0': Name its columns"),
        ([{"method": "describe"}], {}, "Name its columns"),
        ([MAIN | {"famly": "x"}], {}, "In the job 'job 0'.*Did you mean 'family'"),
        ([{"method": "validate", "model": "jab 0"}], {}, "no earlier job has that title"),
        ([MAIN | {"derive": {"HIGH": "x > 0"}}], COHORT, "derives 'high' already"),
        ([MAIN], {"sites": ["s0", "s9"]}, "no site 's9'"),
        ([MAIN | {"sites": ["s0"]}], {"sites": ["s0", "s1"]}, "No job of the study uses 's1'"),
        ([MAIN | {"sites": ["s2"]}], {"sites": ["s0", "s1"]}, "no site 's2'"),
        ([MAIN], {"dataset": "e"}, "No site offers the dataset 'e'"),
        ([MAIN], {"purpose": " "}, "purpose"),
        ([MAIN], {"levels": {"grup": ["b"]}}, "no job reads 'grup'"),
        ([], {}, "jobs"),
    ],
)
def test_a_bad_study_names_its_cause(jobs, fields, cause):
    with pytest.raises(fedinfer.SpecError, match=cause):
        plan_of(jobs, **fields)


def forged(planned, site, kind, change):
    """The site's answer to an honest task of the job, once `change` has been made to it."""
    plan = plan_of([planned])
    sites = approving(plan)
    sites.run(plan.jobs[0])
    task = copy.deepcopy(next(e.task for e in sites.exchanges if (e.site, e.task["kind"]) == (site, kind)))
    request = {"method": planned["method"], "dataset": "d", "task": task}
    assert "code" not in sites.send(site, request)
    change(task)
    return sites.send(site, request).get("code")


def swap_names(task):
    _, first, second, _ = task["design"]["columns"]
    first["name"], second["name"] = second["name"], first["name"]
    for values in (task["point"], *task["standardised"].values()):
        values[1], values[2] = values[2], values[1]


def shrink(task):
    task["standardised"] = {"centers": [0] * 4, "spreads": [1, *[1e-10] * 3]}
    task["point"] = [SCORE["Intercept"], 1e-10, -1e-10, 2e-10]


@pytest.mark.parametrize(
    ("job", "site", "kind", "change"),
    [
        ("score", "s0", "score_model", swap_names),
        ("score", "s0", "score_model", shrink),
        ("score", "s0", "score_model", lambda task: task["point"].__setitem__(0, 1.5)),
        ("rifl adaptive", "s0", "fit_model", lambda task: task.update(family="quantile")),
        ("meta", "s0", "fit_model", lambda task: task["design"].update(event="0")),
        ("htlgmm cox", "s0", "fit_htlgmm", lambda task: task.update(penalty="lasso")),
    ],
)
def test_a_task_that_differs_from_the_job_in_a_detail_is_refused(job, site, kind, change):
    assert forged(JOBS[job], site, kind, change) == "not_in_study"


def test_an_external_site_fits_only_the_terms_that_it_was_to_give():
    plan = plan_of([JOBS["htlgmm cox"]])
    assert (
        site_of(approving(plan).run(plan.jobs[0] | {"externals": [{"site": "s1"}]}), "s1").code
        == "not_in_study"
    )


def test_the_page_shows_all_that_the_plan_reads_and_every_change():
    plan = plan_of([JOBS["htlgmm"]], where="group != 'b\ufe0f'")
    page = " ".join(plan_lines(plan, "s1"))
    assert "Columns read here: exposure, group, sick, x, z" in page
    assert "variation selector-16" in page
    assert list(changes(plan, plan_of([JOBS["htlgmm"]], where=plan.specs[0].where, seed=2), "s1"))
    assert list(conflicts(plan, "s1", fedinfer.Policy(identifiers=["exposure"], where=False))) == [
        "Your policy's `identifiers` would still refuse 'exposure'.",
        "Your policy's `where` would still refuse 'job 0'.",
    ]


def test_a_result_cannot_be_a_studys_model_since_its_terms_are_not_its_text():
    with pytest.raises(fedinfer.SpecError, match="which an operator can read"):
        plan_of([{"method": "validate", "model": fedinfer.analyze(MAIN, frames()).to_dict()}])
