"""The choice of a method, and its form."""

import json

import pytest
from playwright.sync_api import expect

import fedinfer
from protocol.methods.registry import SPECS
from tests.consortia import rifl_job
from tests.service.dashboard.pages import FORMULA, FRAMES, HOSTILE, is_sound, press

pytestmark = pytest.mark.slow


def choose(page, words):
    page.get_by_role("link", name="New analysis").click()
    expect(page.locator("a.card")).to_have_count(len(SPECS))
    assert is_sound(page)
    page.get_by_role("heading", name=words).click()


def fill(page, **typed):
    for name, text in typed.items():
        page.get_by_role("textbox", name=name).first.fill(text)


def started(page, service):
    """The job as the coordinator has stored it."""
    assert is_sound(page)
    press(page, "Start the analysis")
    expect(page.get_by_role("link", name="Edit as a new job")).to_be_visible()
    return service.client().analysis(page.url.rpartition("/")[2]).status().spec


def test_a_cox_regression_is_typed_with_its_title_study_exposure_and_conditions(page, service, agents):
    plan = {"purpose": "To learn.", "jobs": [rifl_job("y ~ z", title="Main")]}
    study = service.client().propose(plan | {"title": HOSTILE})
    service.client("eve").propose(plan | {"title": "Another's"})
    choose(page, "Logistic, Cox")
    expect(page.get_by_label("study", exact=True).locator("option")).to_have_text(["", HOSTILE])
    page.get_by_label("study", exact=True).select_option(label=HOSTILE)
    page.get_by_label("family").select_option(label="Cox (cox)")
    fill(page, title="Deaths", formula="Surv(time, died) ~ rcs(z, 4) + group", exposure="rcs(z, 4), group")
    page.get_by_text("More options").click()
    fill(page, where="\"z > -2\"\ngroup in ['a', 'b']", derive='high = "z >= 1"')
    expect(page.get_by_role("group", name="sites")).to_contain_text("With nothing ticked, all sites")
    expected = {
        "title": "Deaths",
        "study": study.id,
        "family": "cox",
        "exposure": ["rcs(z, 4)", "group"],
        "where": ["z > -2", "group in ['a', 'b']"],
        "derive": {"high": "z >= 1"},
        "sites": [HOSTILE, "b", "c"],
    }
    assert expected.items() <= started(page, service).items()
    assert page.faults == []


def test_a_published_study_is_typed_with_its_map_and_no_site(page, service, agents):
    choose(page, "Logistic, Cox")
    page.get_by_label("family").select_option("gaussian")
    press(page, "Add a published study")
    fill(page, formula="y ~ z", name="paper", coefficients="I(z >= 1) = 0.4\nb = 1")
    page.get_by_label("se", exact=True).fill("I(z >= 1) = 0.1\nb = 0.2")
    fill(page, map='I(z >= 1) = 2 * z\nb = {"z": 3}')
    page.get_by_text("More options").click()
    page.get_by_label("b", exact=True).check()
    page.get_by_label("no site").check()
    job = started(page, service)
    assert (job["sites"], job["externals"][0]["map"]) == ([], {"I(z >= 1)": "2 * z", "b": {"z": 3}})


def test_survival_curves_and_a_validation_are_typed(page, service, agents):
    choose(page, "Survival curves")
    fill(page, formula="Surv(time, died) ~ group", times="0.5, 1")
    assert started(page, service)["times"] == [0.5, 1]

    choose(page, "Validate a prediction model")
    page.get_by_label("family").select_option("binomial")
    fill(page, formula="sick ~ tan(z)", coefficients="Intercept = 0\nz = −0.3")
    press(page, "Start the analysis")
    expect(page.get_by_role("group", name="model")).to_contain_text("there is no function 'tan'")
    fill(page, formula="sick ~ z")
    assert started(page, service)["model"]["coefficients"] == {"Intercept": 0, "z": -0.3}


def test_a_model_that_came_from_a_result_is_kept_whole(page, service, agents):
    client = service.client()
    fitted = fedinfer.analyze({"method": "pooled", "family": "binomial", "formula": "sick ~ z"}, sites=FRAMES)
    earlier = client.submit({"method": "validate", "model": fitted.to_dict()}).status()
    page.goto(f"{service.url}/#/new/validate/{earlier.id}")
    assert started(page, service) == earlier.spec


def test_an_error_stands_beside_its_field(page, service, agents):
    page.goto(f"{service.url}/#/new/rifl")

    def refusal(label, **typed):
        for name, text in typed.items():
            page.get_by_label(name).fill(text)
        page.get_by_role("button", name="Start").click()
        field = page.get_by_label(label)
        expect(field).to_be_focused()
        return page.locator(f"#{field.get_attribute('aria-describedby').split()[0]}")

    expect(refusal("family", formula="y ~ tan(z)")).to_have_text("family is needed.")
    page.get_by_label("family").select_option(label="linear (gaussian)")
    expect(refusal("formula")).to_contain_text("there is no function 'tan'")
    page.get_by_text("More options").click()
    expect(refusal("alpha", formula="y ~ z", alpha="0,1")).to_contain_text("is not a number")
    expect(refusal("alpha", alpha="2")).to_contain_text("less than or equal to 0.5")
    expect(refusal("tau", alpha="", tau="0.5")).to_contain_text("belongs to the family 'quantile'")
    assert service.client().analyses() == []


PUBLISHED = {"name": "a, b", "coefficients": {"z": -0.3, "=1+1": 0.5}, "se": [0.1, 0.1]}
JOBS = [
    {"method": "describe", "columns": ["z", "group"], "by": "sick", "levels": {"group": ["b", "a"]}},
    rifl_job(
        FORMULA,
        "binomial",
        terms=["z"],
        contrasts={"c": {"z": 2}},
        joint=["z", "=1+1"],
        functions={"ratio": "z / `=1+1`"},
        levels={"sick": ["0", "1"], "=1+1": ["<65", ">=65"]},
    ),
    {"method": "rifl_summaries", "studies": [{"name": n, "estimate": -0.5, "se": 1} for n in "abc"]},
    {
        "method": "rifl_summaries",
        "studies": [PUBLISHED | {"name": n} for n in "abc"],
        "functions": {"twice": "2 * z"},
    },
    {"method": "rifl_ate", "family": "gaussian", "formula": "y ~ z", "treatment": "sick", "target": HOSTILE}
    | {"treatment_terms": []},
    {
        "method": "transfer",
        "loss": "quantile",
        "tau": 0.25,
        "formula": "y ~ z",
        "target": "b",
        "sites": ["c"],
    },
    {
        "method": "pooled",
        "family": "binomial",
        "formula": FORMULA,
        "site_intercepts": True,
        "externals": [
            {"site": "c"},
            PUBLISHED,
            {"name": "r", "ratios": {"z": [2, 1, 4]}, "fixed": {"group": "a"}},
            {
                "name": "m",
                "coefficients": {"a": 1, "b": 0},
                "se": [1, 1],
                "map": {"a": {"z": 2}, "b": "2 * z"},
            },
        ],
    },
    {
        "method": "htlgmm",
        "family": "binomial",
        "formula": FORMULA,
        "main": "b",
        "nested_validation": True,
        "externals": [{"site": "c", "terms": ["z"]}],
    },
    {
        "method": "transport",
        "formula": "y ~ z",
        "primary": "b",
        "treatment": "sick",
        "arm_means": True,
        "externals": [{"name": "p", "n": 9, "means": {"z": 0}, "sd": {"z": 1}}],
    },
    {"method": "meta", "studies": [{"name": n, "estimate": -0.5, "se": 1} for n in "abc"]},
    {"method": "survival", "formula": "Surv(time, died) ~ group", "times": [0.5, 1], "where": ["z > 0"]},
    {
        "method": "validate",
        "sites": ["b", "c"],
        "model": {"family": "binomial", "formula": "sick ~ z", "coefficients": {"Intercept": 0, "z": -0.3}},
    },
]


def test_each_methods_form_can_say_all_that_its_job_can(page, service, agents):
    client = service.client()
    assert {job["method"] for job in JOBS} == set(SPECS)
    for job in JOBS:
        earlier = client.submit(job).status()
        page.goto(f"{service.url}/#/new/{job['method']}/{earlier.id}")
        with page.expect_request(lambda request: request.method == "POST") as sent:
            page.get_by_role("button", name="Start").click()
        expect(page.get_by_role("link", name="Edit as a new job")).to_be_visible()
        again = client.submit(json.loads(sent.value.post_data)).status()
        assert again.spec == earlier.spec
    assert page.faults == []
