"""The three kinds of value that an expression has in each row, and how one is read as another.

A condition is a number that is 0 or 1. NaN is missing. Infinity marks a row whose value is undefined, as
after a division by zero: that is an error only if the row is used.

A wrong type must follow from the columns alone, or the error could be used to test a computed value.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats, Ints
from protocol.formula.functions import day_of
from protocol.spelling import code_label, level_key, number_label

MISSING, UNDEFINED = -1, -2


class WrongTypeError(Exception):
    """`columns` are those of the operation that met it."""

    def __init__(self, columns: Sequence[str] = ()) -> None:
        self.columns = columns


@dataclass(frozen=True)
class Labels:
    """Row i holds `labels[codes[i]]`, unless its code is MISSING or UNDEFINED."""

    codes: Ints
    labels: tuple[str, ...]
    exact: bool = False
    """Whether the labels are codes, so that 0389 is not 389."""
    is_stray: bool = False
    """Whether they are numbers, but for a few entries."""
    is_typed: bool = False
    """Whether it is a quoted text of the expression."""

    def key_of(self, typed: str) -> str:
        return level_key(code_label(typed) if self.exact else typed)

    def mapped(self, by_label: Sequence[float]) -> Floats:
        return np.array([*by_label, np.inf, np.nan])[self.codes]

    def renamed(self, names: Sequence[str | None], unused: Iterable[str] = ()) -> "Labels":
        """With a name for each label. None makes it missing."""
        places = {
            name: k for k, name in enumerate(dict.fromkeys(x for x in (*names, *unused) if x is not None))
        }
        codes = np.array([*(MISSING if x is None else places[x] for x in names), UNDEFINED, MISSING])
        return Labels(codes[self.codes], tuple(places), self.exact)


@dataclass(frozen=True)
class Numbers:
    values: Floats
    as_codes: Labels | None = None
    """The reading as categories, where cells such as 0389 and 389 differ though their numbers do not."""
    is_blank: bool = False
    """Whether it is NA, or comes from columns with no value at all. It can then stand for any kind."""


@dataclass(frozen=True)
class Dates:
    values: Floats
    """Days since 1970."""


Values = Numbers | Dates | Labels


def is_missing(values: Values) -> Bools:
    return values.codes == MISSING if isinstance(values, Labels) else np.isnan(values.values)


def is_undefined(values: Values) -> Bools:
    return values.codes == UNDEFINED if isinstance(values, Labels) else np.isinf(values.values)


def is_blank(values: Values) -> bool:
    return isinstance(values, Numbers) and values.is_blank


def as_numbers(values: Values) -> Floats:
    """Text counts if it is all numbers, or yes and no."""
    if isinstance(values, Numbers):
        return values.values
    try:
        if isinstance(values, Labels):
            return values.mapped([float(level_key(label)) for label in values.labels])
    except ValueError:
        pass
    raise WrongTypeError


def as_days(values: Values) -> Floats:
    if isinstance(values, Labels):
        if not values.is_typed:
            raise WrongTypeError
        try:
            return values.mapped([day_of(label) for label in values.labels])
        except ValueError:
            raise WrongTypeError from None
    if isinstance(values, Numbers) and not is_blank(values):
        raise WrongTypeError
    return values.values


def as_flags(values: Values) -> Floats:
    """As in R, any number but 0 is true."""
    numbers = as_numbers(values)
    return np.where(np.isfinite(numbers), numbers != 0, numbers)


def require_flags(values: Values) -> None:
    if (np.isfinite(numbers := as_numbers(values)) & (numbers != 0) & (numbers != 1)).any():
        raise WrongTypeError


def as_labels(values: Values) -> Labels:
    if isinstance(values, Labels):
        return values
    if isinstance(values, Dates):
        raise WrongTypeError
    if values.as_codes:
        return values.as_codes
    numbers = values.values
    distinct = np.unique(numbers[np.isfinite(numbers)])
    return Labels(
        coded(np.searchsorted(distinct, numbers), numbers), tuple(map(number_label, distinct.tolist()))
    )


def coded(codes: Ints, numbers: Floats) -> Ints:
    """The `codes`, but where the numbers that they come from are missing or undefined."""
    return np.where(np.isnan(numbers), MISSING, np.where(np.isinf(numbers), UNDEFINED, codes))
