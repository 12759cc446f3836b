"""Expressions against pandas and literal values, and the parser against arbitrary text."""

import builtins
import math
import random
import re

import pandas as pd
import pytest
from pydantic import ValidationError

import fedinfer
from compute.expressions.values import Labels
from protocol.formula.nodes import Node
from protocol.formula.parser import parse_formula
from protocol.formula.selection import Selection
from protocol.formula.shapes import Line
from protocol.methods.design import Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.forms import transforms
from site_agent.guards.policy import Policy
from site_agent.guards.selection.thresholds import check_powers
from site_agent.rows.models.model_frame import calculator
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.settings.sources import ReadOptions

NA, UNDEFINED = math.nan, math.inf
ROWS = pd.DataFrame(
    {
        "a": [1, 0, -2, None],
        "b": [2, 2, 0, 0],
        "sex": ["Female", "male", None, "female "],
        "smokes": ["yes", "no", "no", "yes"],
        "icd": ["0389", "389", "0389", "25"],
        "came": pd.to_datetime(["2024-02-27", "2024-01-01", "2023-12-31", None]),
        "left": pd.to_datetime(["2024-03-01", "2024-01-15", "2023-12-31", "2024-01-01"]),
    }
)
TABLE = table_from_frame(ROWS, ReadOptions(text=["icd"]))


def node_of(text):
    return Selection.parse([], {"new": text}).factor("new").node


def values_of(text, table=TABLE):
    found = calculator(table).values(node_of(text))
    if isinstance(found, Labels):
        return [found.labels[code] if code >= 0 else None for code in found.codes]
    return found.values.tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2 + 2*b - 1e1/5", [1, 2, -6, NA]),
        ("b - a - 1", [0, 1, 1, NA]),
        ("2^a", [2, 1, 0.25, NA]),
        ("b / a", [2, UNDEFINED, 0, NA]),
        ("1 / (1 / a)", [1, UNDEFINED, -2, NA]),
        ("ifelse(a > 0, log(a), -1)", [0, -1, -1, NA]),
        ("a > 0 or b == 0", [1, 0, 1, 1]),
        ("a < 1 and b > 0", [0, 1, 0, 0]),
        ("a < 1 & b == 0", [0, 0, 1, NA]),
        ("not a > 0", [0, 1, 1, NA]),
        ("a != 0 and b / a > 1", [1, 0, 0, NA]),
        ("a in (1, -2)", [1, 0, 1, 0]),
        ("a %in% -2:0", [0, 1, 1, 0]),
        ("sex not in ['male']", [1, 0, 1, 1]),
        ("sex == 'FEMALE'", [1, 0, NA, 1]),
        ("sex is missing", [0, 0, 1, 0]),
        ("!is.na(a)", [1, 1, 1, 0]),
        ("smokes + (smokes == TRUE) + (b == '2')", [3, 1, 0, 2]),
        ("icd == '0389'", [1, 0, 1, 0]),
        ("pmin(a, b, 0.5) + pmax(a, 0) + abs(a)", [2.5, 0, 0, NA]),
        ("round(a / 3, 1) + floor(b / 3)", [0.3, 0, -0.7, NA]),
        ("left - came", [3, 14, 0, NA]),
        ("difftime(left, came, units = 'weeks')", [3 / 7, 2, 0, NA]),
        ("came + 1 >= '2024-01-02'", [1, 1, 0, NA]),
        ("pmin(left, as.Date('2024-02-29')) - came", [2, 14, 0, NA]),
        ("cut(a, c(-2, 0, Inf))", ["(0,Inf]", "(-2,0]", None, None]),
        ("cut(a, seq(-2, 2, 2), c('low', 'high'), right = FALSE)", ["high", "high", "low", None]),
        ("merge(sex, f = 'female')", ["f", "male", None, "f"]),
        ("factor(b, levels = c(2), labels = c('two'))", ["two", "two", None, None]),
        ("ifelse(b > 0, sex, NA)", ["Female", "male", None, None]),
    ],
)
def test_values(text, expected):
    assert values_of(text) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "text", ["sex + 1", "sex > 'f'", "came * 2", "came + left", "came > 2020", "a == 'one'", "a and b"]
)
def test_a_column_of_the_wrong_type_is_named(text):
    with pytest.raises(SiteFault, match="as the wrong kind of value"):
        values_of(text)


def test_derived_variables_use_each_other_in_any_order():
    derived = Selection.parse([], {"z": "y + 1", "y": "A * 2", "a": "a - 1"})
    assert calculator(TABLE).values(derived.factor("z").node).values[:3].tolist() == [1, -1, -5]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"where": ["x = 3"]}, "write == to compare"),
        ({"where": ["x * 3"]}, "is not a condition"),
        ({"where": ["'x' == 'a'"]}, "uses no column"),
        ({"where": ["x > 3 and"]}, "In `where` at character 10"),
        ({"where": ["x and 3"]}, "needs a condition, not a number"),
        ({"where": ["open('f')"]}, "no function 'open'"),
        ({"where": ["(" * 5000 + "x" + ")" * 5000]}, "at most 25 operations deep"),
        ({"where": ["not " * 5000 + "x"]}, "at most 25 operations deep"),
        ({"derive": {"d": "x" + " - x" * 5000}}, "at most 25 operations deep"),
        ({"derive": {"d": "x" + " + x" * 400}}, "at most 300 parts|wrong number"),
        ({"derive": {f"d{k}": f"d{k + 1} * d{k + 1}" for k in range(18)}}, "at most 300 parts"),
        ({"derive": {f"d{k}": f"d{k + 1}" for k in range(90)}}, "at most 20 definitions"),
        ({"derive": {"d": "x * 10^10^10"}}, "not a finite number"),
        ({"derive": {"d": "x in 1:1e9"}}, "at most 1,000 steps"),
        ({"derive": {"d": "e", "e": "d"}}, "defined by each other"),
        ({"derive": {"x": "y > 1"}}, "both sides"),
        ({"formula": "y ~ x + strata(g)"}, "needs the family 'cox'"),
    ],
)
def test_a_faulty_job_is_refused_before_any_site_is_asked(fields, message):
    with pytest.raises(fedinfer.SpecError, match=message):
        fedinfer.analyze({"method": "pooled", "family": "gaussian", "formula": "y ~ x"} | fields, {"s": ROWS})


@pytest.mark.parametrize(
    "node",
    [
        {"op": "eval", "texts": ["1"]},
        {"op": "column"},
        {"op": "power", "args": [{"op": "column", "texts": ["a"]}], "numbers": [1e6]},
        {"op": "cut", "args": [{"op": "column", "texts": ["a"]}], "numbers": [2, 1], "texts": ["x"]},
    ],
)
def test_a_site_checks_a_tree_that_no_parser_made(node):
    with pytest.raises(ValidationError):
        Node.model_validate(node)


def random_arithmetic(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(["p", "q", "p", "2", "0.5", "3"])
    left, right = (random_arithmetic(rng, depth - 1) for _ in range(2))
    return rng.choice(
        ["{} + {}", "{} - {}", "{} * {}", "({}) / (q + {} * 0)", "-({} - {})", "abs({}) * {}**2"]
    ).format(left, right.replace("**2", "") if "**" in right else right)


def test_arithmetic_and_its_precedence_are_those_of_pandas():
    rng, rows = random.Random(1), pd.DataFrame({"p": [1.5, -2.25, 7.0], "q": [0.75, 3.0, -1.25]})
    table = table_from_frame(rows)
    for text in (f"p + {random_arithmetic(rng, 3)}" for _ in range(60)):
        assert values_of(text, table) == pytest.approx(rows.eval(text, engine="python").tolist()), text


@pytest.mark.parametrize("text", ["(5 - a)/4 + 1", "2*(a - 3) - 1", "-a", "1 + a + 2"])
def test_a_change_of_units_is_recognised(text):
    line = Line.of(node_of(text))
    assert line.core.op == "column"
    assert values_of(text)[:3] == pytest.approx(line.scale * ROWS.a[:3].to_numpy() + line.shift)


PIECES = [
    *"+-*/^:(),.~=<>!&|[]`'\"\\%\0",
    *["==", "%in%", " and ", " or ", " not ", " in ", " is missing", "NA", "TRUE", "Inf", "1e999", "0", "3"],
    *["a", "b", "sex", "came", "'male'", "'2024-01-01'", "c(1, 2)", "df=", "knots=", "__import__", "٣"],
    *re.findall(r"\S+", "I( log( exp( cut( ifelse( pmin( merge( factor( relevel( ns( bs( rcs( poly( strata("),
    *re.findall(r"\S+", "Surv( offset( round( seq( c( difftime( as.Date( between( is.na( eval("),
]
SEEDS = [
    "I(a/10) + log(b + 1):sex",
    "cut(a, c(0, 1, 3), right = FALSE) * (a + b)^2",
    "ns(a, knots = c(1, 2)) + poly(b, 2) + rcs(a, 4) + strata(sex)",
    "ifelse(sex == 'male' & a %in% c(1, 2), came - left, pmin(a, 3))",
    "merge(sex, m = c('male')) + relevel(factor(b), ref = 2) + offset(log(b))",
]


def fuzzed(rng):
    text = rng.choice([*SEEDS, ""])
    for _ in range(rng.randint(1, 3 if text else 9)):
        start = rng.randint(0, len(text))
        text = text[:start] + rng.choice([*PIECES, "", ""]) + text[start + rng.choice([0, 0, 1, 3, 8]) :]
    return text


@pytest.mark.parametrize("count", [400, pytest.param(8_000, marks=pytest.mark.slow)])
def test_any_text_is_parsed_or_refused_in_words_and_never_run(count, monkeypatch):
    rng, parsed = random.Random(count), 0
    parse_formula(f"y ~ {' + '.join(SEEDS)}")
    Model(formula=parse_formula("y ~ a"), outcome="continuous").model_dump_json(), Policy()
    for name in ("eval", "exec", "compile"):
        monkeypatch.setattr(builtins, name, None)
    try:
        for text in (fuzzed(rng) for _ in range(count)):
            for parse in (lambda x: parse_formula(f"y ~ {x}"), lambda x: parse_formula(f"I({x}) ~ z")):
                try:
                    formula = parse(text)
                    model = Model(formula=formula, outcome="continuous")
                    assert Model.model_validate_json(model.model_dump_json()) == model
                    transforms(model)
                    parsed += 1
                    for node in model.expressions:
                        calculator(TABLE).values(node)
                    check_powers(Policy(), model)
                except (fedinfer.SpecError, SiteFault):
                    continue
    finally:
        monkeypatch.undo()
    assert parsed > count / 50
