import csv
import io
import json
import math
import re
from datetime import UTC, datetime
from html.parser import HTMLParser
from types import SimpleNamespace

import pandas as pd
import pytest

import fedinfer
from coordinator.plans.registry import report_of
from coordinator.report.charts import Axis
from coordinator.report.display import Display
from coordinator.report.pages import result_document
from coordinator.report.study import study_documents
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


def test_a_risk_ratio_is_an_exposure_too():
    job = JOBS["transport"][0] | {"formula": "sick ~ x", "arm_means": True, "exposure": "risk_ratio"}
    result = analyze(job)
    assert "exposure_not_found" not in warnings_of(result)
    assert "The risk ratio" in " ".join(summary_of(result))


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


def test_a_ratio_too_large_for_a_float_is_shown_as_a_bound():
    row = Estimate(term="x", estimate=math.log(2), lower=-900, upper=900)
    assert Display("95%", "odds").cell(row) == "2.00e+00 [<1e-300, >1e+300]"
    assert Display("95%", "odds").number(900) == ">1e+300"
    assert Display("95%").cell(row) == "1 [-900, 900]"


def test_a_studys_table_of_exposures_says_which_figures_are_part_of_an_interaction():
    jobs = [
        {"method": "pooled", "family": "gaussian", "formula": formula, "exposure": ["x"], "title": formula}
        for formula in ("y ~ x + z", "y ~ x * z")
    ]
    results = {job["title"]: fedinfer.analyze(job, consortium((0.5,), 60)) for job in jobs}
    study = SimpleNamespace(
        **dict.fromkeys(("id", "title", "version", "fingerprint", "purpose", "dataset"), "a"),
        people=["ana"],
        sites={},
        proposed_at=datetime.now(UTC),
        jobs=[SimpleNamespace(job=job, analysis=SimpleNamespace(id=job["title"])) for job in jobs],
    )
    (table,) = study_documents(study, results)[0].sections[1].tables
    assert table.note.startswith("Job 2: With an interaction, a term's own figure is for patients in whom")


def logistic(formula, **fields):
    return {"method": "pooled", "family": "binomial", "formula": formula} | fields


def tables_of(result):
    return {table.title: table for section in result_document(result).sections for table in section.tables}


def test_the_levels_of_a_model_without_an_intercept_are_odds_and_no_ratios():
    result, rows = analyze(logistic("sick ~ 0 + group", exposure="group")), pd.concat(consortium().values())
    risk = rows.sick[rows.group == "a"].mean()
    assert summary_of(result)[0].startswith(f"The baseline odds for group = a are {risk / (1 - risk):.3f}")
    assert not re.search("ratio|joint", " ".join(summary_of(result)))
    assert result_document(result).charts[0].x_name == "Baseline odds (log scale)"
    assert "not that they agree" in tables_of(result)["Joint tests"].note


def test_a_baseline_is_named_and_is_no_ratio():
    result, risk = analyze(logistic("sick ~ 1", site_intercepts=True)), consortium()["s1"].sick.mean()
    assert summary_of(result)[1].startswith(f"The baseline odds for s1 are {risk / (1 - risk):.3f}")
    assert tables_of(result)["Baselines"].headings[1] == "odds"
    job = logistic("sick ~ x", contrasts={"one": {"Intercept": 1, "x": 1}}, exposure="one")
    assert summary_of(analyze(job))[0].startswith("The baseline odds for one are")


def test_a_slope_within_a_level_is_no_interaction():
    alone = analyze(logistic("sick ~ x", where="group == 'b'")).estimates[-1].estimate
    finding = summary_of(analyze(logistic("sick ~ group / x", exposure="x")))[1]
    assert finding.startswith(f"The odds ratio for x where group = b is {math.exp(alone):.3f}")


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (logistic("sick ~ x * z"), "in whom the other term is 0"),
        (rifl_job("y ~ x * z", terms=["x"], exposure="x"), "in whom the other term is 0"),
        (logistic("sick ~ x * z * died", exposure="x:z:died"), "ratio of ratios of odds ratios"),
        (logistic("sick ~ poly(x, 2)", exposure="x"), "The terms x and I(x ** 2) change together"),
        (
            logistic("y ~ died", family="gaussian", exposure="died", margins=["died"]),
            "The difference in standardised means for died",
        ),
        (
            {"method": "rifl_summaries", "studies": [{"name": n, "ratios": {"x": [2, 1, 4]}} for n in "abc"]},
            f"The log ratio of x that most studies share is {math.log(2):.3f}",
        ),
    ],
)
def test_the_summary_says_what_a_figure_is(job, words):
    assert words in " ".join(summary_of(analyze(job)))


def test_beside_a_spline_a_terms_own_figure_is_at_the_lowest_knot():
    result = analyze(logistic("y ~ died * ns(x, 2)", family="gaussian", exposure="died"))
    knot = result.details["design"]["knots"]["ns(x, 2)"][0]
    without, treated = result.predict(pd.DataFrame({"died": [0, 1], "x": knot}))
    assert summary_of(result)[0].startswith(f"The difference in the mean for died is {treated - without:.3f}")
    assert f"For ns(x, 2) that is its lowest knot, {knot:.10g}." in summary_of(result)


def test_published_studies_count_among_the_evidence():
    result = analyze(logistic("sick ~ x", externals=[{"name": "trial", "ratios": {"x": [2, 1, 4]}}]))
    assert "at 5 sites, and 1 published study." in result_document(result).setting
    assert "fit on the pooled rows" not in methods_of(result)


def test_an_average_says_when_it_lacks_a_site():
    sites = consortium() | {"s0": consortium()["s0"].assign(z=0.0)}
    first, second = summary_of(fedinfer.analyze(JOBS["meta"][0], sites))
    assert ("over the sites" in first, "over 4 of the 5 sites" in second) == (True, True)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (logistic("sick ~ x", where=["x > 0 or z > 0", "z < 1"]), "if (x > 0 or z > 0) and z < 1."),
        (rifl_job("sick ~ x", "binomial"), "midpoint on the scale of the vote (the log, for a ratio)"),
        (JOBS["published"][0] | {"contrasts": {"two": {"x": 2}}}, "The contrast 'two' is 2 × x."),
        (logistic("sick ~ group", weights="exposure"), "from an F distribution"),
        (JOBS["htlgmm"][0] | {"penalty": "ridge"}, "There are no confidence intervals."),
    ],
)
def test_a_report_says_how_its_figures_were_made(job, words):
    assert words in Page(analyze(job).to_html()).text


def test_the_flow_table_and_diagram_add_up_under_rounding_and_without_a_site():
    sites = consortium(rows=302)
    sites["s4"] = sites["s4"].assign(sick=0)
    job = logistic("sick ~ x", site_intercepts=True, where=["exposure > 0"])
    result = fedinfer.analyze(job, sites, policy={})
    (flow,) = (chart for chart in result_document(result).charts if chart.name == "flow")
    assert flow.stages[1].text == "1,208 rows at 4 sites"
    (table,) = (table for title, table in tables_of(result).items() if title.startswith("Rows left"))
    assert table.rows[-1] == ["all", *["1,208"] * 4]


@pytest.mark.parametrize("method", ["transfer", "htlgmm"])
def test_a_report_claims_no_help_from_sites_that_gave_none(method):
    sites = {"s0": consortium()["s0"], "s1": consortium()["s1"].head(4)}
    result = fedinfer.analyze(JOBS[method][0] | {"seed": 1}, sites, policy={})
    assert result_document(result).title.endswith(" at s0")
    assert "No other s" in methods_of(result)


def test_the_methods_admit_that_fewer_sources_were_alike_than_assumed():
    job = {"method": "transfer", "loss": "quantile", "formula": "y ~ x", "target": "s0", "like_sources": 2}
    result = fedinfer.analyze(job | {"seed": 1}, consortium((0.5, 0.5, 3)))
    assert "the result assumes fewer like sources" in methods_of(result)


def test_the_terminal_gives_no_ratio_for_a_level_that_compares_nothing():
    result = analyze({"method": "pooled", "family": "binomial", "formula": "sick ~ 0 + group + x"})
    level, slope = (
        next(line for line in str(result).splitlines() if line.startswith(term))
        for term in ("group[a]", "x ")
    )
    assert (level.count("["), slope.count("[")) == (2, 2)
    assert "all are zero" in str(result)
