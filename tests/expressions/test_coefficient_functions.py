"""Functions of coefficients, against the same functions written in Python."""

import numpy as np
import pytest
from statsmodels.tools.numdiff import approx_fprime_cs, approx_hess3

from coordinator.inference.coefficient_functions import CoefficientFunction
from protocol.errors import FormulaError

NAMES = ["a", "sex[T.male]", "b"]


def parsed(text):
    return CoefficientFunction.parse(text, "the function 'f'", NAMES.index)


@pytest.mark.parametrize(
    ("text", "literal"),
    [
        ("a / b - `sex[T.male]`", lambda x: x[0] / x[2] - x[1]),
        ("1 / (1 + exp(-a - 2 * b - `sex[T.male]`))", lambda x: 1 / (1 + np.exp(-x[0] - 2 * x[2] - x[1]))),
        ("log10(a * b) + sqrt(`sex[T.male]`) + a", lambda x: np.log10(x[0] * x[2]) + np.sqrt(x[1]) + x[0]),
        ("2^a * b^-1.5 * `sex[T.male]`^2", lambda x: 2 ** x[0] * x[2] ** -1.5 * x[1] ** 2),
    ],
)
def test_the_value_and_derivatives_match_numerical_ones(text, literal):
    for point in np.random.default_rng(1).uniform(0.5, 2, (5, 3)):
        found = parsed(text).at(point)
        assert found.value == pytest.approx(literal(point))
        assert found.gradient == pytest.approx(approx_fprime_cs(point, literal))
        assert found.hessian == pytest.approx(approx_hess3(point, literal), rel=1e-4, abs=1e-5)


def test_it_takes_only_the_coefficients_that_it_uses_in_the_models_order():
    ratio = parsed("b / a")
    assert ratio.columns == [0, 2]
    found = ratio.at(np.array([2.0, 6.0]))
    assert found.value == pytest.approx(3)
    assert found.standard_error(np.diag([0.04, 0.09])) == pytest.approx(3 * np.hypot(0.2 / 2, 0.3 / 6))


@pytest.mark.parametrize("text", ["1 / a", "log(a - 1)", "sqrt(a)", "(a - 1)^0.5", "exp(a + 1000)"])
def test_outside_its_domain_it_is_not_finite(text):
    assert not parsed(text).at(np.zeros(1)).is_finite


@pytest.mark.parametrize(
    ("text", "values"),
    [("b / a", [2]), ("a / b + log(a + 1)", [-0.9, 3]), ("a^2 * b^-1", [-0.9]), ("a * b", [])],
)
def test_the_poles_are_the_denominators_and_the_arguments_of_logs(text, values):
    assert [pole.value for pole in parsed(text).poles(np.array([2.0, -0.9]))] == pytest.approx(values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("abs(a)", "'abs' has no derivative"),
        ("a > b", "'>' has no derivative"),
        ("sex[T.male] / a", "back quotes"),
        ("a:b", "back quotes"),
        ("2 + 3", "uses no term"),
        ("", "found its end"),
        ("system('ls')", "no function 'system'"),
    ],
)
def test_what_is_no_smooth_function_is_refused(text, cause):
    with pytest.raises(FormulaError, match=cause):
        parsed(text)
