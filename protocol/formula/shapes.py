"""What can be told of an expression from its tree alone, with no row read."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from protocol.formula.nodes import COMPARISONS, ENDLESS, Node, constant
from protocol.spelling import column_key

_WIDEST = 1e5
"""With larger constants, rounding error could make a step of what looks like a line."""
_LONGEST_COUNTED = 3
"""The values of a shorter list are cut-offs one by one."""
_SMOOTH = ("column", "number", "date", "+", "-", "*", "/", "power", "log", "sqrt", "as.numeric")


@dataclass(frozen=True)
class Line:
    """scale × core + shift."""

    core: Node
    scale: float = 1.0
    shift: float = 0.0

    @classmethod
    def of(cls, node: Node) -> "Line":
        """With as much as possible taken out of the core."""
        if node.op == "as.numeric":
            return cls.of(node.args[0])
        varying = [arg for arg in node.args if arg.op not in ("number", "date")]
        if node.op not in ("+", "-", "*", "/") or len(varying) != 1:
            return cls(node)
        inner, is_first = cls.of(varying[0]), node.args[0] is varying[0]
        numbers = [arg.numbers[0] for arg in node.args if arg is not varying[0]]
        number, sign = sum(numbers), 1 if is_first else -1
        scale, shift = {
            "+": (1.0, number),
            "-": (sign, -sign * number),
            "*": (number, 0.0),
            "/": (1 / number if is_first and number else 0.0, 0.0),
        }[node.op]
        line = cls(inner.core, scale * inner.scale, scale * inner.shift + shift)
        is_sound = 1 / _WIDEST <= abs(line.scale) <= _WIDEST and abs(line.shift) <= _WIDEST * abs(line.scale)
        return line if is_sound and max(map(abs, numbers)) <= _WIDEST else cls(node)


@dataclass(frozen=True)
class Cutoff:
    """A value at which an expression treats some quantity differently."""

    quantity: Node
    value: float | str
    is_list: bool = False
    """Whether it is several values, of which only membership is tested."""


def is_plain(node: Node) -> bool:
    """A column, or the difference of two, as of two dates."""
    return node.op == "column" or (node.op == "-" and all(arg.op == "column" for arg in node.args))


def cutoffs(expression: Node) -> Iterator[Cutoff]:
    """Those of `age/10 > 7.5` and `age - 75 > 0` are both 75, of age."""
    for node in expression.walk():
        constants = [arg for arg in node.args if arg.op in ("number", "date", "text")]
        varying = [arg for arg in node.args if arg.sources]
        values: list[float | str] = [(arg.numbers or arg.texts)[0] for arg in constants]
        if node.op in ("cut", "cut_left"):
            values = [*node.numbers]
        elif node.op in ("merge", "keep"):
            values = [*node.texts[::2]]
        elif node.op == "abs":
            values = [0.0]
        elif node.op not in (*COMPARISONS, "in", "pmin", "pmax"):
            continue
        if node.op in COMPARISONS and len(varying) == 2:
            is_ordered = all(arg.kind != "text" for arg in varying) and node.op not in ("==", "!=")
            varying, values = [_joined("-" if is_ordered else "==", varying)], [0.0]
        if node.op in ("in", "merge", "keep") and len(values) > _LONGEST_COUNTED:
            listed = repr(sorted(map(str, values if node.op == "in" else node.texts)))
            yield from (Cutoff(quantity, listed, is_list=True) for quantity in varying)
            continue
        for line in map(Line.of, varying):
            for value in values:
                if isinstance(value, str):
                    yield Cutoff(line.core, value)
                elif abs(value) < ENDLESS:
                    yield Cutoff(line.core, float(f"{(value - line.shift) / line.scale + 0.0:.12g}"))


def _joined(op: str, args: list[Node]) -> Node:
    return Node.model_construct(op=op, args=tuple(args))


def alternatives(expression: Node) -> Iterator[tuple[Node, Node]]:
    """For each inner condition and each choice, two expressions that differ only where that part matters."""
    for node in expression.walk():
        for position, part in enumerate(node.args):
            if node.op == "ifelse" and position and part.sources:
                yield expression, expression.replaced(node, _without_choice(node, position))
            if part.sources and (part.kind == "flag" or node.op in ("and", "or", "not")):
                yield expression.replaced(part, constant(0)), expression.replaced(part, constant(1))


def _without_choice(node: Node, position: int) -> Node:
    return node.model_copy(
        update={"args": (*node.args[:position], Node(op="missing"), *node.args[position + 1 :])}
    )


def is_measurement(node: Node) -> bool:
    """Whether it computes a number from the columns' values, and does not only choose among constants."""
    if node.kind in ("flag", "text") or not node.sources:
        return False
    return node.op == "column" or any(map(is_measurement, node.args[node.op == "ifelse" :]))


def degrees(node: Node) -> Counter[str]:
    """By the column's key, the highest power of it that the expression amounts to."""
    if node.op == "column":
        return Counter([column_key(node.texts[0])])
    total: Counter[str] = Counter()
    for own in map(degrees, filter(is_measurement, node.args)):
        total = total + own if node.op in ("*", "/") else total | own
    exponent = {"power": abs(sum(node.numbers)), "sqrt": 0.5}.get(node.op, 1)
    return Counter({key: degree * exponent for key, degree in total.items()})


def stretches(node: Node) -> bool:
    """Whether it may draw the most extreme rows further out than a plain column does."""
    if not is_measurement(node):
        return False
    measured = [is_measurement(arg) for arg in node.args]
    return (
        node.op == "exp"
        or (node.op == "power" and not 0 < node.numbers[0] <= 1)
        or (node.op == "*" and all(measured))
        or (node.op == "/" and measured[1])
        or any(map(stretches, node.args))
    )


def is_linear(node: Node) -> bool:
    core = Line.of(node).core
    return not core.args or (core.op in ("+", "-") and all(map(is_linear, core.args)))


def is_smooth(expression: Node) -> bool:
    """Whether it has no step, kink, pole or second summand, in which a few rows could be hidden."""
    core = Line.of(expression).core
    if is_plain(core):
        return True
    for node in core.walk():
        is_sum = node.op in ("+", "-")
        divisor = node.args[-1] if node.op == "/" or (node.op == "power" and node.numbers[0] < 0) else None
        if (
            node.op not in _SMOOTH
            or (is_sum and sum(bool(arg.sources) for arg in node.args) > 1 and not is_plain(node))
            or (divisor and any(part.op in ("+", "-", "log") for part in divisor.walk()))
        ):
            return False
    return True
