import csv
import io
import json
import math
import re
from html.parser import HTMLParser

import pandas as pd
import pytest

import fedinfer
from coordinator.plans.registry import report_of
from coordinator.report.charts import Axis
from coordinator.report.display import Display
from coordinator.report.pages import result_document
from protocol.formula.naming import is_about
from protocol.methods.registry import parse_spec
from protocol.result import Estimate
from tests.consortia import consortium, rifl_job, warnings_of

HOSTILE = "<script>alert(1)</script>"
JOBS = {
    "rifl": (rifl_job("sick ~ x + group", "binomial", joint=True), ["terms", "sites", "flow"]),
    "summaries": (
        {"method": "rifl_summaries", "studies": [{"name": n, "estimate": 1, "se": 1} for n in "abc"]},
        ["sites"],
    ),
    "rifl_ate": (
        {
            "method": "rifl_ate",
            "family": "binomial",
            "formula": "sick ~ x",
            "treatment": "died",
            "target": "s0",
        },
        ["sites", "flow"],
    ),
    "transfer": (
        {"method": "transfer", "loss": "auc", "formula": "visits ~ x + z", "target": "s0"},
        ["terms", "comparisons", "sites", "flow"],
    ),
    "pooled": (
        {"method": "pooled", "family": "cox", "formula": "Surv(time, died) ~ x"},
        ["sites", "flow", "convergence"],
    ),
    "intercept": (
        {"method": "pooled", "family": "poisson", "formula": "visits ~ 1"},
        ["sites", "flow", "convergence"],
    ),
    "published": (
        {
            "method": "pooled",
            "family": "binomial",
            "externals": [{"name": n, "ratios": {"x": [2, 1.5, 2.7]}} for n in "ab"],
        },
        ["terms"],
    ),
    "htlgmm": (
        {
            "method": "htlgmm",
            "family": "gaussian",
            "formula": "y ~ x + z",
            "main": "s0",
            "externals": [{"site": "s1", "terms": ["x"]}],
        },
        ["terms", "comparisons", "flow", "cross-validation"],
    ),
    "transport": (
        {"method": "transport", "formula": "y ~ x + z", "treatment": "died", "primary": "s0"},
        ["comparisons", "flow", "Covariate balance of the treated", "Covariate balance of the untreated"],
    ),
    "meta": ({"method": "meta", "family": "gaussian", "formula": "y ~ x + z"}, ["terms", "sites", "flow"]),
    "survival": ({"method": "survival", "formula": "Surv(time, died) ~ sick"}, ["curves", "flow"]),
    "describe": ({"method": "describe", "columns": ["x", "group"], "by": "sick"}, ["x", "group", "flow"]),
    "validate": (
        {
            "method": "validate",
            "model": {"family": "cox", "formula": "Surv(time, died) ~ x", "coefficients": {"x": 0.5}},
        },
        ["c_index", "calibration_slope", "flow"],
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
    needs_rows = job.keys() & {"formula", "columns", "model"}
    return fedinfer.analyze(job | {"seed": 1}, consortium() if needs_rows else None)


@pytest.mark.parametrize(("job", "titles"), JOBS.values(), ids=JOBS)
def test_a_report_has_its_methods_pictures_and_all_that_it_needs(job, titles):
    result = analyze(job)
    assert [chart.name or chart.title for chart in result_document(result).charts] == titles
    assert report_of(result).details.as_json() == result.details
    page = Page(result.to_html())
    assert "svg" in page.tags
    assert not page.tags & {"script", "link", "img"}
    assert not page.attributes & {"src", "href", "style"}
    assert not re.search(r"\b(None(?! left out)|nan|inf)\b", page.text)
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
    assert (
        f"The {ratio} ratio for x is {estimate} (95% confidence interval {lower} to {upper};"
        in result.to_html()
    )
    assert f"{ratio} ratio" in str(result)


def test_a_difference_of_risks_is_not_called_a_ratio():
    assert "odds" not in analyze(JOBS["rifl_ate"][0]).to_html()


def test_the_forest_shows_each_sites_own_interval_shaded_by_its_generalizability():
    result = analyze(rifl_job("y ~ x", alpha=0.1))
    (forest,), vote = report_of(result).figures(), result.details["terms"]["x"]
    marks = [mark for mark in forest.marks if mark.role == "site"]
    assert [mark.shade for mark in marks] == list(vote["generalizability"].values())
    assert [mark.label for mark in marks] == list(consortium())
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
        assert axis.share(math.log(float(text)) if logs else float(text)) == pytest.approx(place, abs=0.001)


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
    assert f"{result.estimates[0].lower:.3f}" in str(result)
    assert "The estimate for x is" in result.to_html()


def summary_of(result):
    return result_document(result).findings


def methods_of(result):
    return " ".join(
        next(own for own in result_document(result).sections if own.title == "Methods").paragraphs
    )


def cox(formula="Surv(time, died) ~ x + z + group + exposure", **fields):
    return {"method": "pooled", "family": "cox", "formula": formula} | fields


def test_a_report_leads_with_its_title_and_its_exposure_whatever_that_shows():
    result = analyze(cox(exposure="exposure", title="No effect"))
    assert result.estimates[-1].p_value > 0.05
    (finding,), document = summary_of(result), result_document(result)
    assert finding.startswith("The hazard ratio for exposure is")
    assert str(result).splitlines()[1:3] == [document.title, finding] == ["No effect", finding]
    terms, sites = document.charts[:2]
    assert [mark.label for mark in terms.marks] == ["exposure", "x", "z", "group (b vs a)", "group (c vs a)"]
    assert sites.title == "Hazard ratio for exposure, by site"


def test_no_covariate_stands_in_for_an_exposure_that_is_a_curve():
    job = cox("Surv(time, died) ~ z + ns(x, 3)", exposure="x", margins=["x"])
    document = result_document(analyze(job))
    assert [chart.name for chart in document.charts] == ["effect of x", "terms", "flow", "convergence"]
    assert document.findings[1].startswith("The joint test of all coefficients of ns(x, 3) gives p")


def test_without_an_exposure_the_terms_come_in_the_models_order():
    findings = summary_of(analyze(cox("Surv(time, died) ~ exposure + x")))
    assert [text.split()[4] for text in findings] == ["exposure", "x"]


@pytest.mark.parametrize(
    ("name", "term", "is_meant"),
    [
        *(("age", term, True) for term in ("Age", "log(age)", "ns(age, 3)[2]", "sex[T.m]:age", "I(age > 7)")),
        *(("age", term, False) for term in ("stage", "age2", "ward[T.age]", "I(ward == 'age')", "age(x)")),
        ("ward", "C(ward)[T.a:b]", True),
        ("ward[T.a]", "ward[T.b]", False),
        ("b:a", "a:b[T.x]", True),
        ("a:b", "a", False),
        ("blood pressure", "log(blood pressure)", True),
    ],
)
def test_which_terms_an_exposure_means(name, term, is_meant):
    assert is_about(term, name) == is_meant


def test_an_exposure_that_names_no_term_is_an_error_at_once_or_else_a_warning():
    with pytest.raises(fedinfer.SpecError, match=r"`exposure` names 'grop'.*Did you mean 'group'"):
        parse_spec(cox(exposure="grop"))
    result = analyze(cox(exposure=["x", "group[T.d]"]))
    assert "'group[T.d]'" in warnings_of(result)["exposure_not_found"]


@pytest.mark.parametrize(
    ("method", "exposure"),
    [
        ("rifl_ate", "died"),
        ("transport", "died"),
        ("survival", "sick"),
        ("describe", "sick"),
        ("rifl", "group"),
    ],
)
def test_a_treatment_or_a_grouping_is_an_exposure_too(method, exposure):
    assert "exposure_not_found" not in warnings_of(analyze(JOBS[method][0] | {"exposure": exposure}))


def test_the_methods_of_a_cox_model():
    result = analyze(cox(levels={"group": ["b"]}))
    events = sum(rows.died.sum() for rows in consortium().values())
    for words in (f"1,500 rows with {events:,} events", "stratified by site", "Efron", "'b' for group"):
        assert words in methods_of(result)
    assert not re.search("publish|stud(y|ies)", Page(result.to_html()).text)


@pytest.mark.parametrize(
    ("fields", "said", "unsaid"),
    [
        ({}, "left out 50 rows with a missing value", "Rubin"),
        ({"missing": "impute", "imputations": 5}, "in 50 rows were imputed 5 times", "complete cases"),
        ({"cluster": "ward"}, "cluster-robust (sandwich), over 150 clusters", "independent"),
        ({"variance": "robust", "site_intercepts": True}, "robust (sandwich)", "not adjusted for site"),
        ({"externals": [{"name": "trial", "ratios": {"x": [2, 1, 4]}}]}, "1 external study (trial)", "Efron"),
    ],
)
def test_the_methods_follow_the_job(fields, said, unsaid):
    sites = {n: r.assign(x=r.x.mask(r.index < 10), ward=r.index % 30) for n, r in consortium().items()}
    job = {"method": "pooled", "family": "binomial", "formula": "sick ~ x", "seed": 1} | fields
    text = methods_of(fedinfer.analyze(job, sites))
    assert (said in text, unsaid in text) == (True, False)


def test_the_flow_diagram_counts_each_step():
    sites = {name: rows.assign(x=rows.x.mask(rows.index < 10)) for name, rows in consortium().items()}
    rows = pd.concat(sites.values())
    first = rows[rows.z > -1]
    second = first[first.group != "c"]
    last = second.dropna()
    result = fedinfer.analyze(cox("Surv(time, died) ~ x", where=["z > -1", "group != 'c'"]), sites)
    (flow,) = (chart for chart in result_document(result).charts if chart.name == "flow")
    assert [(stage.text, list(stage.losses)) for stage in flow.stages] == [
        (
            "1,500 rows at 5 sites",
            [
                f"{len(rows) - len(first)} did not meet z > -1",
                f"{len(first) - len(second)} did not meet group != 'c'",
            ],
        ),
        (f"{len(second)} eligible rows", [f"{len(second) - len(last)} with a missing value"]),
        (f"{len(last)} rows analysed, with {last.died.sum()} events", []),
    ]


@pytest.mark.parametrize(
    ("ratio_of", "numbers", "text"),
    [
        ("odds", (0.9989, 0.9976, 1.00026), "0.999 [0.998, 1.000]"),
        ("odds", (1.2, 1.0003, 1.44), "1.2000 [1.0003, 1.4400]"),
        ("odds", (1.000012, 1.000007, 1.000017), "1.000012 [1.000007, 1.000017]"),
        ("odds", (9.3, 7.9, 11), "9.300 [7.900, 11.000]"),
        ("odds", (1, 1e-200, 1e200), "1.00e+00 [1.00e-200, 1.00e+200]"),
        (None, (0.5, 0.39123, 0.6), "0.500 [0.391, 0.600]"),
        (None, (12345.6, 12000, 12691.2), "12346 [12000, 12691]"),
        (None, (2e-12, 1e-12, 3e-12), "2.000e-12 [1.000e-12, 3.000e-12]"),
    ],
)
def test_an_estimate_and_its_interval_have_the_same_decimals(ratio_of, numbers, text):
    estimate, lower, upper = map(math.log if ratio_of else float, numbers)
    assert (
        Display("95%", ratio_of).cell(Estimate(term="x", estimate=estimate, lower=lower, upper=upper)) == text
    )
