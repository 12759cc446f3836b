"""A job's `where` and `derive`, parsed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from protocol.errors import FormulaError, LimitError
from protocol.formula.expressions import ExpressionParser
from protocol.formula.nodes import Node, column
from protocol.formula.terms import Factor
from protocol.formula.tokens import Tokens
from protocol.limits import MAX_DERIVED_DEPTH, MAX_FORMULA_LENGTH
from protocol.spelling import column_key


@dataclass(frozen=True)
class Selection:
    """The rows that a job is about, and the variables that it adds to them."""

    where: tuple[Node, ...] = ()
    derived: Mapping[str, Factor] = field(default_factory=dict)
    """By key. Each expression reads only the dataset's own columns."""

    @classmethod
    def parse(cls, where: Sequence[str], derive: Mapping[str, str]) -> "Selection":
        definitions = _Definitions(derive)
        derived = {column_key(name): Factor(column=name, expression=definitions.of(name)) for name in derive}
        conditions = tuple(_parse(text, "`where`", definitions.of) for text in where)
        for text, node in zip(where, conditions, strict=True):
            if node.kind not in ("flag", "unknown") or node.op in ("+", "-", "pmin", "pmax"):
                raise FormulaError(f"In `where`, {text[:80]!r} is not a condition. Write one as in age > 75.")
        return cls(conditions, derived)

    def factor(self, name: str) -> Factor:
        """The variable of this name, derived or not."""
        found = self.derived.get(column_key(name))
        return Factor(column=name, expression=found.expression if found else None)


class _Definitions:
    """They may use each other in any order. In its own definition, a name is the dataset's column."""

    def __init__(self, derive: Mapping[str, str]) -> None:
        self._texts = {column_key(name): text for name, text in derive.items()}
        self._nodes: dict[str, Node] = {}
        self._open: list[str] = []

    def of(self, name: str) -> Node:
        key = column_key(name)
        if key not in self._texts or self._open[-1:] == [key]:
            return column(name)
        if key in self._open:
            raise FormulaError(f"In `derive`, {name!r} and {self._open[-1]!r} are defined by each other.")
        if key not in self._nodes:
            # Read first, the definitions that it uses do not nest inside its own parser.
            self._open.append(key)
            if len(self._open) > MAX_DERIVED_DEPTH:
                raise LimitError(f"In `derive`, a chain may have at most {MAX_DERIVED_DEPTH} definitions.")
            for used in _parse(self._texts[key], f"`derive` of {name!r}", column).sources:
                self.of(used)
            self._nodes[key] = _parse(self._texts[key], f"`derive` of {name!r}", self.of)
            self._open.pop()
        return self._nodes[key]


def _parse(text: str, place: str, lookup: Callable[[str], Node]) -> Node:
    if len(text) > MAX_FORMULA_LENGTH:
        raise LimitError(f"An expression may have at most {MAX_FORMULA_LENGTH:,} characters.")
    tokens = Tokens(text, place)
    node = ExpressionParser(tokens, lookup).expression()
    if tokens.next.kind != "end":
        raise tokens.unexpected("an operator")
    if not node.sources:
        raise FormulaError(f"In {place}, {text[:80]!r} uses no column. A column's name takes no quotes.")
    return node
