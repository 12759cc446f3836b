"""Smooth functions of a model's coefficients, written in the expression language with terms as names."""

from typing import Annotated

from pydantic import AfterValidator, Field

from protocol.base import Name
from protocol.errors import FormulaError, LimitError
from protocol.formula.expressions import ExpressionParser
from protocol.formula.nodes import Node, column
from protocol.formula.tokens import Tokens
from protocol.limits import MAX_DERIVED, MAX_FORMULA_LENGTH

_SMOOTH = ("column", "number", "+", "-", "*", "/", "power", "log", "exp", "sqrt")
_GRAMMAR = (
    "A function of coefficients may use + - * / ^, exp, log and sqrt. Put back quotes around a term that is "
    "no plain name, as in `sex[T.male]` or `age:treated`."
)


def parse_smooth(text: str, place: str) -> Node:
    """Each `column` node of the tree names a term. `place` says in an error where the text stood."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise LimitError(f"An expression may have at most {MAX_FORMULA_LENGTH:,} characters.")
    tokens = Tokens(text, place)
    try:
        node = ExpressionParser(tokens, column).expression()
        if tokens.next.kind != "end":
            raise tokens.fault(f"expected an operator but found {tokens.next.text!r}.")
    except FormulaError as error:
        raise FormulaError(f"{str(error).split(' Expressions look like')[0]} {_GRAMMAR}") from None
    if other := next((part.op for part in node.walk() if part.op not in _SMOOTH), None):
        raise FormulaError(f"In {place}, {other!r} has no derivative, so it cannot be used. {_GRAMMAR}")
    if not node.sources:
        raise FormulaError(f"In {place}, {text[:80]!r} uses no term.")
    return node


def _parsed(functions: dict[str, str]) -> dict[str, str]:
    for name, text in functions.items():
        parse_smooth(text, f"the function {name!r}")
    return functions


Functions = Annotated[dict[Name, str], Field(max_length=MAX_DERIVED), AfterValidator(_parsed)]
"""A job's field of named functions."""
