"""An expression's value in each row, with R's rules for missing values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from compute.arrays import Floats
from compute.expressions.values import (
    MISSING,
    Dates,
    Labels,
    Numbers,
    Values,
    WrongTypeError,
    as_days,
    as_flags,
    as_labels,
    as_numbers,
    coded,
    is_blank,
    is_missing,
    is_undefined,
    require_flags,
)
from protocol.formula.nodes import COMPARISONS, Node
from protocol.spelling import level_key

Read = Callable[[str], Values]
"""A column by its name."""

_ELEMENTWISE: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceiling": np.ceil,
    "round": np.rint,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def evaluate(node: Node, read: Read, rows: int) -> Values:
    if node.op == "column":
        return read(node.texts[0])
    if node.op == "text":
        return Labels(np.broadcast_to(np.intp(0), rows), node.texts, is_typed=True)
    if not node.args:
        filled = np.broadcast_to(np.float64(node.numbers[0] if node.numbers else np.nan), rows)
        return Dates(filled) if node.op == "date" else Numbers(filled, is_blank=node.op == "missing")
    args = [evaluate(arg, read, rows) for arg in node.args]
    try:
        tested = {"and": len(args), "or": len(args), "not": 1, "ifelse": 1}.get(node.op, 0)
        for arg, values in zip(node.args[:tested], args, strict=False):
            if arg.op == "column":
                require_flags(values)
        with np.errstate(all="ignore"):
            found = _operation(node, args)
    except WrongTypeError:
        raise WrongTypeError(node.sources) from None
    stays_blank = node.kind == "unknown" and all(map(is_blank, args[node.op == "ifelse" :]))
    return replace(found, is_blank=True) if stays_blank and isinstance(found, Numbers) else found


def _operation(node: Node, args: Sequence[Values]) -> Values:
    first = args[0]
    match node.op:
        case "and" | "or":
            return Numbers(_connected(list(map(as_flags, args)), decisive=float(node.op == "or")))
        case "not":
            return Numbers(_inheriting(1 - as_flags(first), args))
        case "is.na":
            return Numbers(np.where(is_undefined(first), np.inf, is_missing(first)))
        case "in":
            # As in R, a missing value is in no list.
            found = reduce(np.logical_or, (_compared("==", first, other) == 1 for other in args[1:]))
            return Numbers(np.where(is_undefined(first), np.inf, found))
        case "ifelse":
            return _chosen(as_flags(first), args[1], args[2])
        case "cut" | "cut_left":
            return _intervals(node, _plain(first))
        case "factor" | "merge" | "keep":
            return _relabelled(node, as_labels(first))
        case "as.numeric":
            return Numbers(_plain(first))
        case "power":
            return Numbers(_inheriting(as_numbers(first) ** node.numbers[0], args))
        case op if op in COMPARISONS:
            return Numbers(_compared(op, *args))
    return _arithmetic(node.op, args)


def _plain(values: Values) -> Floats:
    return values.values if isinstance(values, Dates) else as_numbers(values)


def _inheriting(result: Floats, args: Sequence[Values]) -> Floats:
    """Missing where an argument is. Otherwise undefined where an argument is, or the result is not finite."""
    undefined = reduce(np.logical_or, map(is_undefined, args), ~np.isfinite(result))
    missing = reduce(np.logical_or, map(is_missing, args))
    return np.where(missing, np.nan, np.where(undefined, np.inf, result))


def _arithmetic(op: str, args: Sequence[Values]) -> Values:
    """Two dates differ by a number of days, and a date moves by one."""
    dates = [isinstance(arg, Dates) for arg in args]
    is_date = any(dates)
    if not is_date:
        numbers = list(map(as_numbers, args))
    elif op == "-" and (all(dates) or any(map(is_blank, args))):
        numbers, is_date = list(map(as_days, args)), False
    elif op in ("pmin", "pmax"):
        numbers = list(map(as_days, args))
    elif (op == "+" and sum(dates) == 1) or (op == "-" and dates[0]):
        numbers = list(map(_plain, args))
    else:
        raise WrongTypeError
    function = _ELEMENTWISE[op]
    result = _inheriting(function(numbers[0]) if function.nin == 1 else reduce(function, numbers), args)
    return Dates(result) if is_date else Numbers(result)


def _compared(op: str, left: Values, right: Values) -> Floats:
    args = (left, right)
    if any(map(is_blank, args)):
        return np.full(is_missing(left).size, np.nan)
    if any(isinstance(arg, Dates) for arg in args):
        sides = [as_days(left), as_days(right)]
    elif op in ("==", "!=") and any(isinstance(arg, Labels) for arg in args):
        sides = _as_comparable(left, right)
    else:
        sides = [as_numbers(left), as_numbers(right)]
    return _inheriting(_ELEMENTWISE[op](*sides), args)


def _as_comparable(left: Values, right: Values) -> list[Floats]:
    """Texts are equal if sites would take them for one level. A word never equals a number."""
    for numbers, other in ((left, right), (right, left)):
        if isinstance(numbers, Numbers) and isinstance(other, Labels) and other.is_stray:
            raise WrongTypeError
        is_typed = isinstance(other, Labels) and other.is_typed
        if isinstance(numbers, Numbers) and numbers.as_codes is None and is_typed:
            return [numbers.values, as_numbers(other)]
    sides = [as_labels(left), as_labels(right)]
    key_of, places = next((side for side in sides if side.exact), sides[0]).key_of, dict[str, int]()
    return [side.mapped([places.setdefault(key_of(x), len(places)) for x in side.labels]) for side in sides]


def _connected(flags: Sequence[Floats], decisive: float) -> Floats:
    """One `decisive` part settles it, even if another is missing or undefined."""
    total = reduce(np.add, flags)
    rest = np.where(np.isfinite(total), 1 - decisive, total)
    return np.where(reduce(np.logical_or, (part == decisive for part in flags)), decisive, rest)


def _chosen(test: Floats, yes: Values, no: Values) -> Values:
    if isinstance(yes, Labels) or isinstance(no, Labels):
        first, second = as_labels(yes), as_labels(no)
        later = np.where(second.codes < 0, second.codes, second.codes + len(first.labels))
        both = Labels(coded(np.where(test == 1, first.codes, later), test), first.labels + second.labels)
        return both.renamed(both.labels)
    is_date = isinstance(yes, Dates) or isinstance(no, Dates)
    read = as_days if is_date else as_numbers
    result = np.where(test == 1, read(yes), np.where(test == 0, read(no), test))
    return Dates(result) if is_date else Numbers(result)


def _intervals(node: Node, numbers: Floats) -> Labels:
    """A value outside the breaks is missing."""
    places = np.searchsorted(node.numbers, numbers, side="left" if node.op == "cut" else "right") - 1
    codes = coded(np.where(places < len(node.texts), places, MISSING), numbers)
    return Labels(codes, node.texts).renamed(node.texts)


def _relabelled(node: Node, found: Labels) -> Labels:
    if node.op == "factor":
        return found
    names = dict(zip(map(found.key_of, node.texts[::2]), node.texts[1::2], strict=True))
    renamed = [names.get(level_key(x), x if node.op == "merge" else None) for x in found.labels]
    return found.renamed(renamed, unused=names.values())
