import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import fedinfer
from coordinator.design.rounds import agree_design
from coordinator.plan import Sites
from site_agent.rows.access import Rows
from site_agent.rows.handlers.registry import HANDLERS
from site_agent.rows.reading.formats.frames import table_from_frame
from tests.consortia import consortium, numbers_of, rifl_job, warnings_of


def agree(formula, frames):
    rows = {name: Rows.of(table_from_frame(frame), None) for name, frame in frames.items()}
    steps, replies = agree_design(formula, "continuous", {}, Sites(frames), 1), None
    try:
        while True:
            replies = {
                name: HANDLERS[type(task)](task, rows[name]) for name, task in steps.send(replies).items()
            }
    except StopIteration as done:
        return done.value, rows


@pytest.mark.parametrize(
    "right",
    [
        "x + group + C(sick)",
        "group - 1",
        "group + C(sick) - 1",
        "x * group",
        "x:group",
        "group * C(sick)",
        "group:C(sick)",
        "group + group:C(sick)",
        "group:C(sick) - 1",
        "x:z + x:group:C(sick)",
        "group:C(sick):C(died)",
        "x * group * C(sick) + I(z ** 2)",
    ],
)
def test_columns_names_and_scales_are_those_of_statsmodels(right):
    frames = consortium((0.5, 0.5))
    agreement, rows = agree(f"y ~ {right}", frames)
    model = smf.ols(f"y ~ {right}", pd.concat(frames, ignore_index=True))
    expected = pd.DataFrame(model.exog, columns=model.exog_names)
    assert sorted(agreement.design.names) == sorted(expected)
    expected = expected[agreement.design.names]
    np.testing.assert_allclose(
        np.vstack([site.sample(agreement.design).x for site in rows.values()]), expected
    )
    centres, spreads = (values[agreement.slopes] for values in agreement.column_scales(frames))
    slopes = expected.iloc[:, agreement.slopes]
    np.testing.assert_allclose(centres, slopes.mean())
    np.testing.assert_allclose(spreads**2, slopes.groupby(slopes.index // 300).var(ddof=0).mean())


def test_sites_that_spell_things_differently_agree():
    job, sites = rifl_job("sick ~ x + group + died", "binomial"), consortium()
    clean = fedinfer.analyze(job, sites)
    sites["s0"]["sick"] = sites["s0"].sick.map({0: "no", 1: "Yes"})
    sites["s1"]["sick"] = sites["s1"].sick.astype(bool)
    sites["s2"]["died"] = sites["s2"].died.map({0: "FALSE", 1: "TRUE"})
    sites["s3"]["group"] = sites["s3"].group.str.upper() + " "
    sites["s4"].columns = sites["s4"].columns.str.title()
    messy = fedinfer.analyze(job, sites)
    np.testing.assert_allclose(numbers_of(messy), numbers_of(clean))
    assert "'A' = 'a'" in warnings_of(messy)["levels_merged"]


def test_levels_set_the_reference_and_make_numbers_categories():
    job = rifl_job("y ~ group + died", levels={"group": ["c"], "died": [1, 0]})
    result = fedinfer.analyze(job, consortium())
    assert result.details["design"]["terms"] == ["Intercept", "group[T.a]", "group[T.b]", "died[T.0]"]


def test_numeric_levels_are_ordered_by_value():
    frames = {
        n: rows.assign(g=rows.group.map({"a": 10, "b": 2, "c": 9.5})) for n, rows in consortium().items()
    }
    assert agree("y ~ C(g)", frames)[0].design.names == ["Intercept", "C(g)[T.9.5]", "C(g)[T.10]"]


def test_the_event_is_stated_and_can_be_chosen():
    job = rifl_job("sick ~ x", "binomial")
    sites = {
        n: rows.assign(sick=rows.sick.map({0: "control", 1: "case"})) for n, rows in consortium().items()
    }
    guessed = fedinfer.analyze(job, sites)
    chosen = fedinfer.analyze(job | {"levels": {"sick": ["control", "case"]}}, sites)
    assert "'control', not 'case'" in warnings_of(guessed)["event_assumed"]
    assert "Rows with sick = case count as events." in str(chosen)
    assert chosen.estimates == fedinfer.analyze(job, consortium()).estimates
    assert guessed.estimates[0].estimate == pytest.approx(-chosen.estimates[0].estimate)


def test_a_dot_stands_for_the_columns_that_all_sites_have():
    sites = {name: rows[["y", "x", "z"]] for name, rows in consortium().items()}
    sites["s1"] = sites["s1"].assign(extra=1.0)
    result = fedinfer.analyze(rifl_job("y ~ ."), sites)
    assert result.estimates == fedinfer.analyze(rifl_job("y ~ x + z"), sites).estimates
    assert "'extra'" in warnings_of(result)["columns_not_shared"]


def test_terms_may_name_a_whole_factor_or_spell_a_power_either_way():
    result = fedinfer.analyze(rifl_job("y ~ group + I(x^2)", terms=["I(x^2)", "group"]), consortium())
    assert [row.term for row in result.estimates] == ["I(x ** 2)", "group[T.b]", "group[T.c]"]


def test_a_pandas_categorical_of_numbers_is_a_category():
    codes = {"a": 1, "b": 2, "c": 10}
    frames = {n: rows.assign(g=pd.Categorical(rows.group.map(codes))) for n, rows in consortium().items()}
    assert agree("y ~ g", frames)[0].design.names == ["Intercept", "g[T.2]", "g[T.10]"]
