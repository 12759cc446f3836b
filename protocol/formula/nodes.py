"""An expression as a tree of typed nodes. A site checks the tree again, and never sees the analyst's text."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from protocol.base import Message, Text
from protocol.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_NODES, MAX_LEVELS, MAX_POWER
from protocol.spelling import column_key

Kind = Literal["number", "flag", "text", "date", "unknown"]
"""What a node gives. That of a column is unknown until a site reads it."""

ENDLESS = 1e300
"""Stands for an infinite break, since a message holds only finite numbers."""
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_MANY = MAX_EXPRESSION_NODES
_NUMERIC = ("number", "flag")
_ORDERED = ("number", "flag", "date")
_ANY = ("number", "flag", "date", "text")
_WORDS = {"number": "a number", "flag": "a condition", "text": "text", "date": "a date"}


@dataclass(frozen=True)
class _Signature:
    least: int
    most: int
    takes: tuple[str, ...]
    gives: Kind


_SIGNATURES = {
    "column": _Signature(0, 0, (), "unknown"),
    "missing": _Signature(0, 0, (), "unknown"),
    "number": _Signature(0, 0, (), "number"),
    "text": _Signature(0, 0, (), "text"),
    "date": _Signature(0, 0, (), "date"),
    "+": _Signature(2, _MANY, _ORDERED, "unknown"),
    "-": _Signature(2, 2, _ORDERED, "unknown"),
    **dict.fromkeys(("*", "/"), _Signature(2, 2, _NUMERIC, "number")),
    **dict.fromkeys(
        ("power", "log", "exp", "sqrt", "abs", "floor", "ceiling", "round"),
        _Signature(1, 1, _NUMERIC, "number"),
    ),
    **dict.fromkeys(("pmin", "pmax"), _Signature(2, _MANY, _ORDERED, "unknown")),
    "as.numeric": _Signature(1, 1, _ORDERED, "number"),
    **dict.fromkeys(COMPARISONS, _Signature(2, 2, _ANY, "flag")),
    **dict.fromkeys(("and", "or"), _Signature(2, _MANY, ("flag",), "flag")),
    "not": _Signature(1, 1, ("flag",), "flag"),
    "in": _Signature(2, _MANY, _ANY, "flag"),
    "is.na": _Signature(1, 1, _ANY, "flag"),
    "ifelse": _Signature(3, 3, _ANY, "unknown"),
    **dict.fromkeys(("cut", "cut_left"), _Signature(1, 1, _ORDERED, "text")),
    **dict.fromkeys(("factor", "merge", "keep"), _Signature(1, 1, _ANY, "text")),
}


class Node(Message):
    """An operation on its `args`. Its constants are in `numbers` and `texts`:

    | op | numbers | texts |
    |---|---|---|
    | `column`, `text` | | the name, or the text |
    | `number`, `date`, `power` | the number, the day since 1970, the exponent | |
    | `cut`, `cut_left` | the rising breaks | each interval's label |
    | `factor` | | the levels that come first |
    | `merge`, `keep` | | pairs of a level and its new name. `keep` makes any other level missing. |
    """

    op: str
    args: tuple["Node", ...] = ()
    numbers: tuple[float, ...] = Field((), max_length=MAX_LEVELS)
    texts: tuple[Text, ...] = Field((), max_length=2 * MAX_LEVELS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        signature = _SIGNATURES.get(self.op)
        if signature is None or not signature.least <= len(self.args) <= signature.most:
            raise ValueError(f"{self.op[:20]} has the wrong number of arguments")
        if self.depth > MAX_EXPRESSION_DEPTH:
            raise ValueError(f"an expression may be at most {MAX_EXPRESSION_DEPTH} operations deep")
        if sum(1 for _ in self.walk()) > MAX_EXPRESSION_NODES:
            raise ValueError(f"an expression may have at most {MAX_EXPRESSION_NODES} parts")
        for kind in (arg.kind for arg in self.args):
            if kind != "unknown" and kind not in signature.takes:
                raise ValueError(f"{self.op!r} needs {_WORDS[signature.takes[0]]}, not {_WORDS[kind]}")
        self._check_constants()
        self._check_pairs()
        return self

    def _check_constants(self) -> None:
        numbers, texts = len(self.numbers), len(self.texts)
        if self.op in ("cut", "cut_left"):
            if numbers < 2 or sorted(set(self.numbers)) != list(self.numbers):
                raise ValueError("cut needs two or more different breaks, as in c(0, 65, Inf)")
            if texts != numbers - 1:
                raise ValueError("cut needs one label for each interval")
        elif self.op in ("factor", "merge", "keep"):
            if numbers or (texts % 2 and self.op != "factor"):
                raise ValueError("each level needs a new name")
        elif (numbers, texts) != (self.op in ("number", "date", "power"), self.op in ("column", "text")):
            raise ValueError(f"{self.op} has the wrong constants")
        if self.op == "power" and not 0 < abs(self.numbers[0]) <= MAX_POWER:
            raise ValueError(f"a power must lie between -{MAX_POWER} and {MAX_POWER}, and not be 0")

    def _check_pairs(self) -> None:
        kinds = [arg.kind for arg in self.args]
        if self.op == "/" and self.args[1] == constant(0):
            raise ValueError("this divides by zero")
        if self.op in ("and", "or", "not", "ifelse") and any(
            arg.op in ("+", "-", "pmin", "pmax") for arg in self.args[: 1 if self.op == "ifelse" else None]
        ):
            raise ValueError(f"{self.op!r} needs a condition, not a number")
        if self.op == "in" and any(arg.op not in ("number", "text", "date") for arg in self.args[1:]):
            raise ValueError("`in` needs a list of numbers or quoted texts")
        if self.op == "ifelse" and kinds[0] not in ("flag", "unknown"):
            raise ValueError("ifelse needs a condition first")
        if self.op == "ifelse" and "text" in kinds[1:] and not {"text", "unknown"} >= set(kinds[1:]):
            raise ValueError("ifelse must give text in both cases, or in neither")

    @property
    def kind(self) -> Kind:
        gives = _SIGNATURES[self.op].gives
        if gives != "unknown" or not self.args:
            return gives
        kinds = {arg.kind for arg in self.args[self.op == "ifelse" :] if arg.op != "missing"}
        if self.op == "ifelse" and (len(kinds) == 1 or "text" in kinds):
            return "text" if "text" in kinds else kinds.pop()
        return "number" if kinds <= set(_NUMERIC) else "unknown"

    @property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)

    def walk(self) -> Iterator["Node"]:
        """This node, and all below it."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting.extend(reversed(node.args))

    def replaced(self, old: "Node", new: "Node") -> "Node":
        """Unchecked, since `new` may be of another kind."""
        if self == old:
            return new
        return self.model_copy(update={"args": tuple(arg.replaced(old, new) for arg in self.args)})

    @property
    def sources(self) -> list[str]:
        """The dataset's columns that it reads."""
        return list(dict.fromkeys(node.texts[0] for node in self.walk() if node.op == "column"))

    @property
    def key(self) -> str:
        """The same however the columns are spelt. Ledgers store it, so it must never change."""
        texts = map(column_key, self.texts) if self.op == "column" else self.texts
        return f"{self.op}({','.join([*(a.key for a in self.args), *map(repr, (*self.numbers, *texts))])})"

    @property
    def level_order(self) -> tuple[str, ...]:
        """The levels whose order the expression itself gives."""
        if self.op in ("merge", "keep"):
            inner = self.args[0].level_order if self.op == "merge" else self.texts[::2]
            names = dict(zip(self.texts[::2], self.texts[1::2], strict=True))
            return tuple(dict.fromkeys(names.get(level, level) for level in inner))
        if self.op == "factor":
            return tuple(dict.fromkeys((*self.texts, *self.args[0].level_order)))
        return self.texts if self.op in ("cut", "cut_left") else ()


def column(name: str) -> Node:
    return Node(op="column", texts=(name,))


def constant(number: float) -> Node:
    return Node(op="number", numbers=(number + 0.0,))


def apply(op: str, *args: Node) -> Node:
    return Node(op=op, args=args)
