"""What a site lets out, and what it refuses."""

import itertools
import json
import re

import numpy as np
import pytest

import fedinfer
from protocol.formula.parser import parse_formula
from protocol.formula.terms import Factor
from protocol.methods.design import DescribeDesign, Design, DesignColumn, Model, Part, Standardised
from protocol.methods.fit import FitModel
from protocol.methods.pooled import EvaluateLikelihood
from protocol.methods.registry import Request, parse_reply
from protocol.methods.rifl_ate import AverageModels, OutcomeModels
from site_agent.guards.aiming.points import Predictor
from site_agent.rows.access import Rows
from site_agent.rows.answering import Site
from site_agent.rows.handlers.registry import HANDLERS
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.worker_messages import Job
from tests.consortia import consortium, hospital, numbers_of, rifl_job, site_of

MODEL = Model(formula=parse_formula("y ~ x + z"), outcome="continuous")
DESCRIBE = DescribeDesign(model=MODEL)


def ask(site, task, analysis="a", method="rifl"):
    return json.loads(
        site.answer(Job(analysis, Request(method=method, dataset="d", task=task).model_dump_json())).reply
    )


def guarded(frame):
    return Site({"d": Rows.of(table_from_frame(frame), fedinfer.Policy())})


@pytest.mark.parametrize(
    ("formula", "change", "rule"),
    [
        ("y ~ x", lambda rows: rows.head(9), "min_rows"),
        ("y ~ x + z + exposure + time", lambda rows: rows.head(14), "max_parameter_share"),
        ("y ~ x", lambda rows: rows.assign(y=1.0 * (rows.index > 297)), "min_cell"),
        ("y ~ group", lambda rows: rows.assign(group=[f"id{i // 3}" for i in rows.index]), "max_levels"),
    ],
)
def test_the_default_policy_refuses_and_names_its_rule(formula, change, rule):
    sites = consortium()
    sites["s0"] = change(sites["s0"])
    report = site_of(fedinfer.analyze(rifl_job(formula), sites, policy={}), "s0")
    assert report.status == "refused"
    assert f"`{rule}`" in report.reason


@pytest.mark.parametrize(
    ("formula", "change", "hidden"),
    [
        ("y ~ group", lambda rows: rows.assign(group=rows.group.mask(rows.index < 2, "rare")), [0, 1]),
        ("y ~ x", lambda rows: rows.assign(x=1.0 * (rows.index < 2)), [0, 1]),
        ("y ~ x:sick", lambda rows: rows.assign(x=1.0 * (rows.index < 50), sick=rows.index > 48), [49]),
        ("y ~ x", lambda rows: rows.assign(x=rows.x.mask(rows.index == 0, 1e4)), [0]),
        ("y ~ sick + died", lambda rows: rows.assign(died=rows.sick ^ (rows.index == 0)), [0]),
    ],
)
def test_the_default_policy_leaves_out_a_few_rows_and_keeps_the_site(formula, change, hidden):
    rows = Rows.of(table_from_frame(change(hospital(0))), fedinfer.Policy())
    model = Model(formula=parse_formula(formula), outcome="continuous")
    facts = ask(Site({"d": rows}), DescribeDesign(model=model))
    assert 3 <= facts["suppression"]["rows"] == 300 - facts["rows"] <= 5
    assert not rows.guard.usable(model).kept[hidden].any()


def test_no_policy_applies_in_process_unless_given():
    sites = consortium()
    sites["s0"].loc[0, "x"] = 1e4
    assert site_of(fedinfer.analyze(rifl_job(), sites), "s0").status == "used"


def test_the_policy_holds_for_a_coordinator_that_skips_the_design_round():
    design = Design(model=MODEL, columns=(DesignColumn(name="Intercept"),))
    task = FitModel(design=design, family="gaussian", variance="model")
    assert ask(guarded(hospital(0, rows=5)), task)["code"] == "min_rows"


@pytest.mark.parametrize("columns", ["xz", "xxxxxxxx", "y"])
def test_a_column_that_the_policy_has_not_seen_is_not_built(columns):
    column = DesignColumn(name="c", parts=tuple(Part(factor=Factor(column=name)) for name in columns))
    task = FitModel(design=Design(model=MODEL, columns=(column,)), family="gaussian", variance="model")
    assert ask(guarded(hospital(0)), task)["code"] == "unsupported_task"


def test_messages_do_not_grow_with_the_rows():
    job = rifl_job("sick ~ x * group", "binomial")
    small, large = (fedinfer.analyze(job, consortium(rows=rows)).provenance.bytes for rows in (200, 20_000))
    assert large < 1.05 * small


def test_a_stray_value_stays_at_the_site():
    rows = hospital(0).astype({"x": object})
    rows.loc[3, "x"] = "MARKER"
    assert ask(guarded(rows), DESCRIBE) == {
        "kind": "failure",
        "code": "stray_text",
        "columns": ["x"],
    }


def test_an_exceptions_text_stays_in_the_sites_log(monkeypatch, caplog):
    monkeypatch.setitem(HANDLERS, DescribeDesign, lambda task, rows: float("MARKER"))
    reply = ask(guarded(hospital(0)), DESCRIBE)
    assert reply["code"] == "internal_error"
    assert "MARKER" not in str(reply)
    assert "MARKER" in caplog.text


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text[:-1],
        lambda text: re.sub(r'"mean": [^,]+', '"mean": NaN', text),
        lambda text: json.dumps(json.loads(text) | {"terms": []}),
        lambda text: json.dumps(json.loads(text) | {"values": np.ones(300).tolist()}),
        lambda text: '{"kind": "column_names", "names": []}',
        lambda text: '{"kind": "failure", "code": "free text"}',
    ],
)
def test_a_reply_of_the_wrong_shape_is_that_sites_failure(spoil):
    text = json.dumps(ask(guarded(hospital(0)), DESCRIBE))
    assert parse_reply(text, DESCRIBE).rows == 300
    assert parse_reply(spoil(text), DESCRIBE).code == "invalid_reply"


def test_a_median_is_not_any_patients_exact_outcome():
    sites = consortium(rows=301)
    own = fedinfer.analyze(rifl_job("y ~ 1", "quantile"), sites).details["terms"]["Intercept"][
        "site_estimates"
    ]
    for name, rows in sites.items():
        assert 1e-9 < abs(own[name]["estimate"] - rows.y.median()) <= own[name]["se"] / 20


def test_a_request_leaves_out_fields_at_their_defaults():
    text = Request(method="rifl", dataset="d", task=DESCRIBE).text()
    assert "power" not in text
    assert Request.model_validate_json(text).task == DESCRIBE


def test_an_unpenalised_fit_cannot_claim_a_penalised_models_freedom():
    design = Design(
        model=MODEL.model_copy(update={"penalised": True}), columns=(DesignColumn(name="Intercept"),)
    )
    task = FitModel(design=design, family="gaussian", variance="model")
    assert ask(guarded(hospital(0)), task)["code"] == "unsupported_task"


def test_a_rare_column_of_a_penalised_model_leaves_no_trace():
    task = DescribeDesign(model=MODEL.model_copy(update={"penalised": True}))
    reply = ask(guarded(hospital(0).assign(z=lambda rows: 77.0 * (rows.index == 0))), task)
    assert (reply["withheld"], reply["terms"][1]) == (["z"], [{"rows": 300, "mean": 0, "squares": 0}])


def test_a_method_cannot_ask_for_another_methods_task():
    design = Design(model=MODEL, columns=(DesignColumn(name="Intercept"),))
    task = FitModel(design=design, family="gaussian", variance="model")
    assert ask(guarded(hospital(0)), task, method="rifl")["kind"] == "model_fit"
    assert ask(guarded(hospital(0)), task, method="transport")["code"] == "unsupported_task"


@pytest.mark.parametrize(
    ("family", "formula", "outcome"),
    [
        ("poisson", "visits ~ x", "count"),
        ("binomial", "sick ~ x", "binary"),
        ("cox", "Surv(time, died) ~ x", "survival"),
    ],
)
def test_a_likelihood_is_not_evaluated_where_one_row_would_make_it(family, formula, outcome):
    column = DesignColumn(name="x", parts=(Part(factor=Factor(column="x")),))
    design = Design(model=Model(formula=parse_formula(formula), outcome=outcome), columns=(column,))

    def at(slope):
        scales = Standardised.of([0], [1])
        task = EvaluateLikelihood(
            design=design, standardised=scales, family=family, point=[slope], hessian=True
        )
        return ask(guarded(hospital(0)), task, method="pooled")

    assert at(1.0)["kind"] == "likelihood_value"
    assert at(5000.0)["code"] == "max_steepness"


def test_a_pooled_fit_steps_back_from_a_point_that_a_site_refuses(monkeypatch):
    job, shares = (
        {"method": "pooled", "family": "poisson", "formula": "visits ~ x + z", "seed": 1},
        itertools.count(),
    )
    expected = numbers_of(fedinfer.analyze(job, consortium()))
    # The five sites' first evaluations pass, and the first step is refused by one of them.
    monkeypatch.setattr(Predictor, "is_plausible", lambda *_: next(shares) != 5)
    result = fedinfer.analyze(job, consortium(), policy={})
    assert {site.status for site in result.sites} == {"used"}
    assert numbers_of(result).to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6)


def test_a_site_that_refuses_every_step_is_left_out(monkeypatch):
    job = {"method": "pooled", "family": "poisson", "formula": "visits ~ x + z", "seed": 1}
    sites = consortium() | {"s0": hospital(0, rows=77)}
    monkeypatch.setattr(Predictor, "is_plausible", lambda self, _: self.rows > 77 or self.spread < 1e-9)
    result = fedinfer.analyze(job, sites, policy={})
    assert (site_of(result, "s0").status, site_of(result, "s0").code) == ("refused", "max_steepness")
    expected = numbers_of(fedinfer.analyze(job | {"sites": ["s1", "s2", "s3", "s4"]}, sites))
    assert numbers_of(result).to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6)


def test_a_score_that_the_coordinator_adds_cannot_single_rows_out():
    model = Model(formula=parse_formula("y ~ sick + died"), outcome="continuous", covariates_only=True)
    columns = [
        DesignColumn(name=name, parts=(Part(factor=Factor(column=name)),)) for name in ("sick", "died")
    ]
    rows = hospital(0).assign(died=lambda rows: rows.sick ^ (rows.index < 2))
    models = OutcomeModels(treated=[0, 0], untreated=[0, 0], sensitivity=[1, -1])
    scales = Standardised.of([0, 0], [1, 1])
    task = AverageModels(
        design=Design(model=model, columns=columns), standardised=scales, family="gaussian", models=[models]
    )
    assert ask(guarded(rows), task, method="rifl_ate")["effects"][0]["variance"] == 0
