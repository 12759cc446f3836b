"""The functions of the expression language, by R's names. Each makes nodes from its parsed arguments.

A fault is a `ValueError`, to which the parser adds the place.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import pairwise

from protocol.formula.nodes import ENDLESS, Node, apply, constant
from protocol.limits import MAX_LEVELS
from protocol.spelling import number_label
from protocol.wording import did_you_mean

Argument = Node | tuple[Node, ...]
"""One value, or a list of constants."""

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}


@dataclass(frozen=True)
class Call:
    name: str
    positional: Sequence[Argument]
    named: dict[str, Argument]

    def bind(self, *names: str, needs: int = 1) -> dict[str, Argument]:
        """As R matches them: by name first, and the rest in order."""
        for name in self.named.keys() - set(names):
            raise ValueError(f"{self.name}() takes {', '.join(names)}, but not {name!r}")
        free = [name for name in names if name not in self.named]
        if len(self.positional) > len(free):
            raise ValueError(f"{self.name}() has too many arguments")
        bound = dict(zip(free, self.positional, strict=False)) | self.named
        if lacking := [name for name in names[:needs] if name not in bound]:
            raise ValueError(f"{self.name}() needs {lacking[0]!r}")
        return bound

    def values(self, *names: str) -> list[Node]:
        bound = self.bind(*names, needs=len(names))
        return [single(bound[name]) for name in names]


def single(argument: Argument) -> Node:
    if not isinstance(argument, Node):
        raise ValueError("a list cannot stand here")
    return argument


def listed(argument: Argument) -> tuple[Node, ...]:
    return (argument,) if isinstance(argument, Node) else argument


def numbers_of(argument: Argument) -> tuple[float, ...]:
    if any(node.op not in ("number", "date") for node in listed(argument)):
        raise ValueError("only numbers can stand here, as in c(50, 65, 80)")
    return tuple(node.numbers[0] for node in listed(argument))


def number_of(argument: Argument) -> float:
    return numbers_of(single(argument))[0]


def labels_of(argument: Argument) -> tuple[str, ...]:
    return tuple(n.texts[0] if n.op == "text" else number_label(number_of(n)) for n in listed(argument))


def day_of(text: str) -> float:
    try:
        return float((date.fromisoformat(text) - date(1970, 1, 1)).days)
    except ValueError:
        raise ValueError(f"{text[:30]!r} is not a date. Write one as in '2024-01-31'") from None


def arithmetic(op: str, left: Node, right: Node) -> Node:
    """Numbers are worked out at once, so that 5 * 365.25 can stand where a number must."""
    if op == "+" and left.op == "+":
        return apply(op, *left.args, right)
    node = apply(op, left, right)
    if left.op != "number" or right.op != "number":
        return node
    a, b = left.numbers[0], right.numbers[0]
    return _worked_out(lambda: a / b if op == "/" else {"+": a + b, "-": a - b, "*": a * b}[op])


def power(base: Node, exponent: Node) -> Node:
    if base.op == exponent.op == "number":
        return _worked_out(partial(math.pow, base.numbers[0], exponent.numbers[0]))
    if exponent.op == "number":
        return Node(op="power", args=(base,), numbers=exponent.numbers)
    if base.op != "number":
        raise ValueError("a power needs a number as its base or its exponent")
    return apply("exp", apply("*", _of_one("log", base), exponent))


def span(first: float, last: float, step: float = 1.0) -> tuple[Node, ...]:
    if not step or not 0 <= (steps := (last - first) / step) < MAX_LEVELS:
        raise ValueError(f"a sequence must lead to its end in at most {MAX_LEVELS:,} steps")
    return tuple(constant(round(first + k * step, 12)) for k in range(math.floor(steps + 1e-10) + 1))


def _worked_out(compute: Callable[[], float]) -> Node:
    try:
        number = compute()
    except (ValueError, ArithmeticError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError("this is not a finite number")
    return constant(number)


def _of_one(op: str, x: Node) -> Node:
    exact: dict[str, Callable[[float], float]] = {"log": math.log, "exp": math.exp, "sqrt": math.sqrt}
    return _worked_out(partial(exact[op], x.numbers[0])) if x.op == "number" and op in exact else apply(op, x)


def _plain(op: str, call: Call) -> Node:
    return _of_one(op, *call.values("x"))


def _log(call: Call) -> Node:
    bound = call.bind("x", "base")
    natural = _of_one("log", single(bound["x"]))
    base = {"log2": constant(2), "log10": constant(10)}.get(call.name, bound.get("base"))
    return natural if base is None else arithmetic("/", natural, _of_one("log", single(base)))


def _round(call: Call) -> Node:
    bound = call.bind("x", "digits")
    if "digits" not in bound:
        return apply("round", single(bound["x"]))
    scale = power(constant(10), constant(number_of(bound["digits"])))
    return apply("/", apply("round", apply("*", single(bound["x"]), scale)), scale)


def _extreme(call: Call) -> Node:
    if call.named:
        raise ValueError(
            f"{call.name}() takes no named argument. Use ifelse(is.na(x), ...) for missing values"
        )
    return apply(call.name, *map(single, call.positional))


def _between(call: Call) -> Node:
    x, left, right = call.values("x", "left", "right")
    return apply("and", apply(">=", x, left), apply("<=", x, right))


def _date(call: Call) -> Node:
    (x,) = call.values("x")
    return Node(op="date", numbers=(day_of(x.texts[0]),)) if x.op == "text" else x


def _difftime(call: Call) -> Node:
    bound = call.bind("time1", "time2", "units", needs=2)
    unit = labels_of(single(bound["units"]))[0] if "units" in bound else "days"
    if unit not in _DAYS_IN:
        raise ValueError(f"the units are {', '.join(_DAYS_IN)}")
    days = apply("-", single(bound["time1"]), single(bound["time2"]))
    return days if unit == "days" else apply("/", days, constant(_DAYS_IN[unit]))


def _cut(call: Call) -> Node:
    bound = call.bind("x", "breaks", "labels", "include.lowest", "right", needs=2)
    breaks = sorted(numbers_of(bound["breaks"]))
    is_right = bool(number_of(bound.get("right", constant(1))))
    shown = [f"{'-' * (x < 0)}Inf" if abs(x) >= ENDLESS else number_label(x) for x in breaks]
    labels = [f"({a},{b}]" if is_right else f"[{a},{b})" for a, b in pairwise(shown)]
    if labels and number_of(bound.get("include.lowest", constant(0))):
        end = 0 if is_right else -1
        breaks[end] = math.nextafter(breaks[end], -math.inf if is_right else math.inf)
        labels[end] = f"[{labels[end][1:-1]}]"
    texts = labels_of(bound["labels"]) if "labels" in bound else tuple(labels)
    op = "cut" if is_right else "cut_left"
    return Node(op=op, args=(single(bound["x"]),), numbers=tuple(breaks), texts=texts)


def _factor(call: Call) -> Node:
    bound = call.bind("x", "levels", "labels", needs=2 if "labels" in call.named else 1)
    if "levels" not in bound:
        return apply("factor", single(bound["x"]))
    levels, labels = labels_of(bound["levels"]), labels_of(bound.get("labels", bound["levels"]))
    if len(levels) != len(labels):
        raise ValueError("factor() needs one label for each level")
    pairs = tuple(text for pair in zip(levels, labels, strict=True) for text in pair)
    return Node(op="keep", args=(single(bound["x"]),), texts=pairs)


def _relevel(call: Call) -> Node:
    x, reference = call.values("x", "ref")
    return Node(op="factor", args=(x,), texts=labels_of(reference))


def _merge(call: Call) -> Node:
    if len(call.positional) != 1 or not call.named:
        raise ValueError(f"write {call.name}(column, new_level = c('one level', 'another'))")
    pairs = tuple(text for new, old in call.named.items() for x in labels_of(old) for text in (x, new))
    return Node(op="merge", args=(single(call.positional[0]),), texts=pairs)


def _sequence(call: Call) -> tuple[Node, ...]:
    bound = call.bind("from", "to", "by", needs=2)
    return span(*(number_of(bound[name]) for name in ("from", "to", "by") if name in bound))


def _list(call: Call) -> tuple[Node, ...]:
    if call.named:
        raise ValueError("c() takes no named argument")
    return tuple(node for argument in call.positional for node in listed(argument))


_FUNCTIONS: dict[str, Callable[[Call], Argument]] = {
    **{op: partial(_plain, op) for op in ("exp", "sqrt", "abs", "floor", "ceiling", "is.na", "as.numeric")},
    **dict.fromkeys(("is_missing", "missing"), partial(_plain, "is.na")),
    **dict.fromkeys(("log", "log2", "log10"), _log),
    **dict.fromkeys(("pmin", "pmax"), _extreme),
    **dict.fromkeys(("factor", "as.factor", "C"), _factor),
    **dict.fromkeys(("merge", "fct_collapse"), _merge),
    "I": lambda call: call.values("x")[0],
    "log1p": lambda call: _of_one("log", arithmetic("+", call.values("x")[0], constant(1))),
    "ifelse": lambda call: apply("ifelse", *call.values("test", "yes", "no")),
    "round": _round,
    "between": _between,
    "as.Date": _date,
    "difftime": _difftime,
    "cut": _cut,
    "relevel": _relevel,
    "seq": _sequence,
    "c": _list,
}
_ELSEWHERE = {
    **dict.fromkeys(("ns", "bs", "rcs", "poly"), "It can only be a term of a formula, or part of a product."),
    **dict.fromkeys(("offset", "strata"), "It can only be a term added on its own."),
    **dict.fromkeys(
        ("scale", "mean", "median", "sd", "quantile"),
        "Each site would get another value. Take the figures from `describe`, as in I((age - 70) / 12).",
    ),
    **dict.fromkeys(("min", "max"), "For each row's smaller or larger value, use pmin or pmax."),
    "Surv": "It can only be the left side of a formula.",
    "cluster": "Name the column in the job's `cluster`.",
    "cbind": "A binomial outcome needs one row for each patient.",
}


def function_named(name: str) -> Callable[[Call], Argument]:
    if name not in _FUNCTIONS:
        known = f" The functions are {', '.join(sorted(_FUNCTIONS, key=str.lower))}."
        hint = f" {_ELSEWHERE[name]}" if name in _ELSEWHERE else did_you_mean(name, _FUNCTIONS) or known
        raise ValueError(f"there is no function {name[:50]!r}{' here' * (name in _ELSEWHERE)}.{hint}")
    return _FUNCTIONS[name]
