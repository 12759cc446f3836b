import csv
import io
import json
import math
import re
from html.parser import HTMLParser

import pytest

import fedinfer
from coordinator.plans.registry import report_of
from coordinator.report.charts import Axis
from tests.consortia import consortium, rifl_job

HOSTILE = "<script>alert(1)</script>"
JOBS = {
    "rifl": (rifl_job("sick ~ x + group", "binomial", joint=True), ["x", "group[T.b]", "group[T.c]"]),
    "summaries": (
        {"method": "rifl_summaries", "studies": [{"name": n, "estimate": 1, "se": 1} for n in "abc"]},
        ["effect"],
    ),
    "rifl_ate": (
        {
            "method": "rifl_ate",
            "family": "binomial",
            "formula": "sick ~ x",
            "treatment": "died",
            "target": "s0",
        },
        ["ate"],
    ),
    "transfer": (
        {"method": "transfer", "loss": "auc", "formula": "visits ~ x + z", "target": "s0"},
        ["x", "z", "Shares"],
    ),
    "pooled": (
        {"method": "pooled", "family": "cox", "formula": "Surv(time, died) ~ x"},
        ["Convergence", "x"],
    ),
    "intercept": (
        {"method": "pooled", "family": "poisson", "formula": "visits ~ 1"},
        ["Convergence", "Intercept"],
    ),
    "published": (
        {
            "method": "pooled",
            "family": "binomial",
            "externals": [{"name": n, "ratios": {"x": [2, 1.5, 2.7]}} for n in "ab"],
        },
        ["x"],
    ),
    "htlgmm": (
        {
            "method": "htlgmm",
            "family": "gaussian",
            "formula": "y ~ x + z",
            "main": "s0",
            "externals": [{"site": "s1", "terms": ["x"]}],
        },
        ["Cross-validation", "x", "z"],
    ),
    "transport": (
        {"method": "transport", "formula": "y ~ x + z", "treatment": "died", "primary": "s0"},
        ["ate", "Covariate balance of the treated", "Covariate balance of the untreated"],
    ),
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def analyze(job):
    needs_rows = "formula" in job
    return fedinfer.analyze(job | {"seed": 1}, consortium() if needs_rows else None)


@pytest.mark.parametrize(("job", "titles"), JOBS.values(), ids=JOBS)
def test_a_report_has_its_methods_pictures_and_all_that_it_needs(job, titles):
    result = analyze(job)
    assert [figure.title for figure in report_of(result).figures()] == titles
    assert report_of(result).details.as_json() == result.details
    page = Page(result.to_html())
    assert "svg" in page.tags
    assert not page.tags & {"script", "link", "img"}
    assert not page.attributes & {"src", "href"}
    assert not re.search(r"\b(None|nan|inf)\b", page.text)
    assert all(warning.message in page.text for warning in result.warnings)
    # The job that it prints gives the result again.
    assert analyze(json.loads(page.text[page.text.index('{\n  "method"') :])).estimates == result.estimates


@pytest.mark.parametrize(
    ("family", "formula", "ratio"),
    [
        ("binomial", "sick ~ x", "odds"),
        ("poisson", "visits ~ x", "rate"),
        ("cox", "Surv(time, died) ~ x", "hazard"),
    ],
)
def test_ratios_are_named_and_exponentiated(family, formula, ratio):
    result = analyze({"method": "pooled", "family": family, "formula": formula})
    row = result.estimates[-1]
    estimate, lower, upper = (f"{math.exp(value):.3f}" for value in (row.estimate, row.lower, row.upper))
    assert f"x goes with {estimate} times the {ratio} (95% interval {lower} to {upper})" in result.to_html()
    assert f"{ratio} ratio" in str(result)


def test_a_difference_of_risks_is_not_called_a_ratio():
    assert "odds" not in analyze(JOBS["rifl_ate"][0]).to_html()


def test_the_forest_shows_each_sites_own_interval_shaded_by_its_generalizability():
    result = analyze(rifl_job("y ~ x", alpha=0.1))
    (forest,), vote = report_of(result).figures(), result.details["terms"]["x"]
    marks = [mark for mark in forest.marks if mark.role == "site"]
    assert [mark.shade for mark in marks] == list(vote["generalizability"].values())
    own = vote["site_estimates"]["s4"]
    assert marks[4].spans[0] == pytest.approx(
        [own["estimate"] + sign * 1.644854 * own["se"] for sign in (-1, 1)]
    )


@pytest.mark.parametrize("logs", [False, True])
@pytest.mark.parametrize(
    "ends", [(0, 0), (-1e-9, 1e-9), (0, 0.7), (-3, 2), (5, 5.001), (-40, 90), (-1e5, 1e90)]
)
def test_a_tick_is_where_its_number_belongs(ends, logs):
    axis = Axis.over(ends, logs)
    assert len(axis.ticks) <= 8
    for place, text in axis.ticks:
        assert axis.place(math.log(float(text)) if logs else float(text)) == pytest.approx(place, abs=0.1)


def test_names_stay_text_in_pages_terminals_and_spreadsheets():
    frames = [rows.rename(columns={"x": "=1+1", "z": "a;@b"}) for rows in consortium().values()]
    sites = dict(zip([HOSTILE, "b", "c", "d", "e"], frames, strict=True))
    result = fedinfer.analyze(rifl_job("y ~ `=1+1` + `a;@b`", contrasts={HOSTILE: {"=1+1": 1}}), sites)
    for html in (result.to_html(), result._repr_html_()):
        page = Page(html)
        assert ("script" in page.tags, HOSTILE in page.text, "=1+1" in page.text) == (False, True, True)
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [row["term"] for row in rows[:2]] == ["'=1+1", "a;'@b"]
    assert [float(row["lower"]) for row in rows[:3]] == [row.lower for row in result.estimates]
    assert fedinfer.Result.from_dict(json.loads(result.to_json())) == result


@pytest.mark.parametrize("change", [{"method": "from_a_later_release"}, {"details": {"terms": 3}}])
def test_a_result_that_this_release_does_not_know_still_shows_its_estimates(change):
    result = fedinfer.Result.from_dict(analyze(rifl_job("y ~ x")).to_dict() | change)
    assert f"{result.estimates[0].lower:.4g}" in str(result)
    assert "x goes with a change of" in result.to_html()
