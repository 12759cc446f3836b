"""Parse an expression into typed nodes. Nothing in it is ever run as code.

either     = both (("or" | "|") both)*
both       = negation (("and" | "&") negation)*
negation   = ("not" | "!") negation | comparison
comparison = sum [("<" | "==" | ...) sum | ["not"] ("in" | "%in%") list | "is" ["not"] "missing"]
sum        = product (("+" | "-") product)*
product    = range (("*" | "/") range)*
range      = signed [":" signed]
signed     = ("-" | "+") signed | atom [("^" | "**") signed]
atom       = number | text | column | function "(" arguments ")" | "(" either ")" | list
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from protocol.base import explain
from protocol.errors import LimitError
from protocol.formula.functions import (
    Argument,
    Call,
    arithmetic,
    function_named,
    listed,
    number_of,
    power,
    single,
    span,
)
from protocol.formula.nodes import COMPARISONS, ENDLESS, Node, apply, constant
from protocol.formula.tokens import Tokens
from protocol.limits import MAX_EXPRESSION_DEPTH

Lookup = Callable[[str], Node]
"""What a name stands for: a column, or a derived variable's expression."""

_CONSTANTS = {
    **dict.fromkeys(("TRUE", "True", "true"), 1.0),
    **dict.fromkeys(("FALSE", "False", "false"), 0.0),
    "Inf": ENDLESS,
}
_KEYWORDS = ("and", "or", "not", "in", "is")


class ExpressionParser:
    def __init__(self, tokens: Tokens, lookup: Lookup) -> None:
        self._tokens, self._lookup, self._depth = tokens, lookup, 0

    def expression(self) -> Node:
        with placed(self._tokens):
            return single(self._either())

    def operand(self) -> Node:
        """A call, or an expression in parentheses."""
        with placed(self._tokens):
            return single(self._atom())

    def argument(self) -> Argument:
        with placed(self._tokens):
            return self._either()

    def call(self, argument: Callable[[], Argument] | None = None) -> Call:
        """A function's name and its arguments."""
        tokens, argument = self._tokens, argument or self.argument
        name, positional, named = tokens.take().text, [], {}
        tokens.expect("(")
        while True:
            if tokens.next.kind in ("name", "quoted", "string") and tokens.after_next.text == "=":
                if (key := tokens.take().content) in named:
                    raise tokens.fault(f"{key!r} is given twice.")
                tokens.take()
                named[key] = argument()
            else:
                positional.append(argument())
            if not tokens.accept(","):
                tokens.expect(")")
                return Call(name, positional, named)

    def _either(self) -> Argument:
        return self._joined("or", ("or", "|", "||"), self._both)

    def _both(self) -> Argument:
        return self._joined("and", ("and", "&", "&&"), self._negation)

    def _joined(self, op: str, signs: tuple[str, ...], part: Callable[[], Argument]) -> Argument:
        parts = [part()]
        while self._tokens.accept(*signs):
            parts.append(part())
        return parts[0] if len(parts) == 1 else apply(op, *map(single, parts))

    def _negation(self) -> Argument:
        if not self._tokens.accept("not", "!"):
            return self._comparison()
        with self._deeper():
            return apply("not", single(self._negation()))

    def _comparison(self) -> Argument:
        tokens, left = self._tokens, self._sum()
        if tokens.next.text == "=":
            raise ValueError("write == to compare")
        if tokens.next.text in COMPARISONS:
            node = apply(tokens.take().text, single(left), single(self._sum()))
            if tokens.next.text in COMPARISONS:
                raise ValueError("join two comparisons with `and`, as in 18 <= age and age < 65")
            return node
        is_test, is_negated = tokens.accept("is"), tokens.accept("not")
        if is_test:
            tokens.expect("missing")
            node = apply("is.na", single(left))
        elif is_negated or tokens.next.text in ("in", "%in%"):
            tokens.expect("in", "%in%")
            node = apply("in", single(left), *listed(self._range()))
        else:
            return left
        return apply("not", node) if is_negated else node

    def _sum(self) -> Argument:
        return self._chain(("+", "-"), self._product)

    def _product(self) -> Argument:
        return self._chain(("*", "/"), self._range)

    def _chain(self, signs: tuple[str, ...], part: Callable[[], Argument]) -> Argument:
        left = part()
        while self._tokens.next.text in signs:
            left = arithmetic(self._tokens.take().text, single(left), single(part()))
        return left

    def _range(self) -> Argument:
        first = self._signed()
        return span(number_of(first), number_of(self._signed())) if self._tokens.accept(":") else first

    def _signed(self) -> Argument:
        with self._deeper():
            if self._tokens.next.text in ("-", "+"):
                sign = constant(-1 if self._tokens.take().text == "-" else 1)
                return arithmetic("*", sign, single(self._signed()))
            base = self._atom()
            return power(single(base), single(self._signed())) if self._tokens.accept("^", "**") else base

    def _atom(self) -> Argument:
        tokens, token = self._tokens, self._tokens.next
        if (name := tokens.call()) is not None and name not in _KEYWORDS:
            return function_named(name)(self.call())
        if tokens.accept("(", "["):
            parts = [self._either()]
            while tokens.accept(","):
                parts.append(self._either())
            tokens.expect(")" if token.text == "(" else "]")
            return parts[0] if len(parts) == 1 else tuple(map(single, parts))
        if self._is_only_argument():
            return self._lookup(tokens.take().content)
        if token.kind not in ("number", "string", "name", "quoted") or token.text in _KEYWORDS:
            raise tokens.unexpected("a column's name, a number or a quoted text")
        tokens.take()
        if token.kind == "number" or token.text in _CONSTANTS:
            return constant(float(token.text) if token.kind == "number" else _CONSTANTS[token.text])
        if token.kind == "string":
            return Node(op="text", texts=(token.content,))
        return Node(op="missing") if token.text == "NA" else self._lookup(token.content)

    def _is_only_argument(self) -> bool:
        """In log(true) or I(NA^2), a word of the language can only be a column's name."""
        tokens = self._tokens
        opened = "".join(token.text for token in tokens.taken[-2:]) in ("C(", "I(", "log(", "sqrt(")
        return opened and tokens.next.kind == "name" and tokens.after_next.text in (")", "^", "**")

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_EXPRESSION_DEPTH:
            raise LimitError(f"An expression may be at most {MAX_EXPRESSION_DEPTH} operations deep.")
        yield
        self._depth -= 1


@contextmanager
def placed(tokens: Tokens) -> Iterator[None]:
    """Add the place to a fault that a node or a function has found."""
    try:
        yield
    except ValidationError as error:
        raise tokens.fault(f"{explain(error.errors()[:1])}.") from None
    except ValueError as error:
        if type(error) is not ValueError:
            raise
        raise tokens.fault(str(error) + "." * (str(error)[-1] not in ".?")) from None
