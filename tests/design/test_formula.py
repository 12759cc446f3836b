import copy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fedinfer
from protocol.formula.parser import has_dot, parse_formula
from protocol.methods.design import Model


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("a + b + a", "a, b"),
        ("a*b", "a, b, a:b"),
        ("a*b*c - a:b:c - b:a", "a, b, c, a:c, b:c"),
        ("(a + b):c", "a:c, b:c"),
        ("a:a", "a"),
        ("C(a) + log(b) + sqrt(c) + I(a**2) + I(a ^ -0.5)", "C(a), log(b), sqrt(c), I(a ** 2), I(a ** -0.5)"),
        ("`blood pressure` + größe + a.b + log", "blood pressure, größe, a.b, log"),
        ("Age + age", "Age"),
        ("a\u0302ge", "\u00e2ge"),
        (". - b + offset(log(c))", "a"),
        ("(a + b + c)^2", "a, b, c, a:b, a:c, b:c"),
        ("a/b", "a, a:b"),
        ("factor(a) + as.factor(b) + C(a)", "C(a), C(b)"),
        (
            "I( a/10 ) + log(b+1) + I(a>75&b<=-1) + (c=='x')",
            "I(a/10), log(b + 1), I(a > 75 & b <= -1), c == 'x'",
        ),
        ("poly(a, 2)*b", "a, I(a ** 2), b, a:b, I(a ** 2):b"),
        (
            "(ns(a,df=2) + b)^2 - b",
            "ns(a, df = 2)[1], ns(a, df = 2)[2], ns(a, df = 2)[1]:b, ns(a, df = 2)[2]:b",
        ),
        ("log(NA) + C(in)", "log(NA), C(in)"),
        (".:a", "a, b:a, c:a"),
    ],
)
def test_terms(right, terms):
    assert ", ".join(term.name for term in parse_formula(f"y ~ {right}", ["a", "b", "c", "Y"]).terms) == terms


@pytest.mark.parametrize(
    ("right", "has"), [("a", True), ("a - 1", False), ("0 + a", False), ("-1 + a + 1", True)]
)
def test_intercept(right, has):
    assert parse_formula(f"y ~ {right}").intercept is has


def test_a_dot_in_a_name_or_number_is_not_a_dot():
    assert not has_dot("y ~ a.b + `.` + I(x**.5)")
    assert has_dot("y~.-a")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ expp(x)", "no function 'expp'. Did you mean 'exp'"),
        ("y ~ __import__('os')", "no function '__import__'"),
        ("y ~ np.log(x)", "no function 'np.log'"),
        ("y ~ x^2", r"write I\(x\^2\)"),
        ("y ~ I(x / (2 - 2))", "divides by zero"),
        ("y ~ I(x + 'a')", "needs a number, not text"),
        ("y ~ I(x = 3)", "must use a column"),
        ("y ~ I(1 < x < 3)", "join two comparisons"),
        ("y ~ cut(x, 3)", "two or more different breaks"),
        ("y ~ scale(x)", "Each site would get another value"),
        ("y ~ x + cluster(id)", "job's `cluster`"),
        ("y ~ ns(x, knots = c(1, 5), Boundary.knots = c(2, 9))", "between its boundary knots"),
        ("y ~ ns(x, 50)", "df must be a whole number"),
        ("y ~ log(ns(x, 3))", "only be a term"),
        ("y ~ I(y > 3)", "both sides"),
        ("y ~ I(x**99)", "a power must lie"),
        ("y ~ x % z", "character 7"),
        ("y ~ x +", "found its end"),
        ("y ~ (x", r"expected '\)'"),
        ("y ~ `x", "found '`'"),
        ("y ~ x + 2", "found '2'"),
        ("y ~ x:offset(z)", "added on its own"),
        ("y ~ Surv(t, e)", "left side"),
        ("y ~ x + log(y)", "both sides"),
        ("~ x", "a column's name"),
        ("", "a column's name"),
    ],
)
def test_what_is_outside_the_grammar_is_refused(text, message):
    with pytest.raises(fedinfer.FormulaError, match=message):
        parse_formula(text)


def test_removing_a_misspelt_column_from_the_dot_is_refused():
    with pytest.raises(fedinfer.FormulaError, match="Did you mean 'patient'"):
        parse_formula("y ~ . - patiend", ["x", "patient"])


@pytest.mark.parametrize(
    "right",
    ["(" * 500 + "x" + ")" * 500, "*".join(f"x{i}" for i in range(40)), "x + " * 20_000 + "x"],
    ids=len,
)
def test_a_huge_formula_is_refused(right):
    with pytest.raises(fedinfer.LimitError):
        parse_formula(f"y ~ {right}")


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.lists(
        st.sampled_from([*"yab+-:*().,^01`~ ", "C(", "I(", "log(", "offset(", "Surv(", "**"]), max_size=12
    )
)
def test_any_text_parses_or_is_refused_in_words(parts):
    try:
        formula = parse_formula("y ~ " + "".join(parts), ["a", "b"])
    except fedinfer.SpecError:
        return
    assert len({term.key for term in formula.terms}) == len(formula.terms)


def test_a_changed_copy_of_a_model_remembers_nothing_of_the_original():
    model, fresh = (Model(formula=parse_formula("y ~ a + b"), outcome="binary") for _ in range(2))
    assert (model.columns, hash(model)) == (["y", "a", "b"], hash(fresh))
    model.columns.clear()
    assert (model.columns, model.without_outcome().columns) == (["y", "a", "b"], ["a", "b"])
    assert model == Model.model_validate_json(model.model_dump_json()) == copy.deepcopy(model)
