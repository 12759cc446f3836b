"""What a site lets out, and what it refuses."""

import json
import re

import numpy as np
import pytest

import fedinfer
from protocol.design import DescribeDesign, Design, DesignColumn, Model, Part
from protocol.fit import FitModel
from protocol.formula import Factor
from protocol.formula_parser import parse_formula
from protocol.registry import Request, parse_reply
from site_agent.dataset import DataFile, Rows
from site_agent.handlers.registry import HANDLERS
from site_agent.reading.frames import table_from_frame
from site_agent.reading.options import ReadOptions
from site_agent.site import Site
from tests.consortia import consortium, hospital, rifl_job, site_of

MODEL = Model(formula=parse_formula("y ~ x + z"), outcome="continuous")
DESCRIBE = DescribeDesign(model=MODEL)


def ask(site, task, analysis="a"):
    return json.loads(
        site.answer(analysis, Request(method="rifl", dataset="d", task=task).model_dump_json()).reply
    )


def guarded(frame):
    return Site({"d": Rows(table_from_frame(frame), fedinfer.Policy())})


@pytest.mark.parametrize(
    ("formula", "change", "rule"),
    [
        ("y ~ x", lambda rows: rows.head(9), "min_rows"),
        ("y ~ x + z + exposure + time", lambda rows: rows.head(14), "max_parameter_share"),
        ("y ~ group", lambda rows: rows.assign(group=rows.group.mask(rows.index < 2, "rare")), "min_cell"),
        ("y ~ x", lambda rows: rows.assign(x=1.0 * (rows.index < 2)), "min_cell"),
        ("y ~ x", lambda rows: rows.assign(y=1.0 * (rows.index > 297)), "min_cell"),
        ("y ~ x:sick", lambda rows: rows.assign(x=1.0 * (rows.index < 50), sick=rows.index > 48), "min_cell"),
        ("y ~ group", lambda rows: rows.assign(group=[f"id{i // 3}" for i in rows.index]), "max_levels"),
        ("y ~ x", lambda rows: rows.assign(x=rows.x.mask(rows.index == 0, 1e4)), "max_row_share"),
    ],
)
def test_the_default_policy_refuses_and_names_its_rule(formula, change, rule):
    sites = consortium()
    sites["s0"] = change(sites["s0"])
    report = site_of(fedinfer.analyze(rifl_job(formula), sites, policy={}), "s0")
    assert report.status == "refused"
    assert f"`{rule}`" in report.reason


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


def test_a_changed_file_is_read_again_but_never_mixed_into_a_running_analysis(tmp_path):
    path = tmp_path / "rows.csv"
    hospital(0, rows=100).to_csv(path, index=False)
    dataset = DataFile(path, ReadOptions(), fedinfer.Policy())
    site = Site({"d": dataset})
    assert ask(site, DESCRIBE)["rows"] == 100
    assert dataset.current().frame(MODEL) is dataset.current().frame(MODEL.model_copy())
    hospital(0, rows=120).to_csv(path, index=False)
    assert ask(site, DESCRIBE)["code"] == "data_changed"
    assert ask(site, DESCRIBE, analysis="b")["rows"] == 120
    path.unlink()
    assert ask(site, DESCRIBE, analysis="c") == {
        "kind": "failure",
        "code": "unreadable_data",
    }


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


def test_two_columns_that_differ_in_one_row_are_refused():
    sites = consortium()
    sites["s0"]["died"] = sites["s0"].sick ^ (sites["s0"].index == 0)
    assert (
        site_of(fedinfer.analyze(rifl_job("y ~ sick + died"), sites, policy={}), "s0").code == "max_row_share"
    )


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
