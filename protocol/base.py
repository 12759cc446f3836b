"""The base of every typed message, and how a failed validation is put into words."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from functools import cache, wraps
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    StringConstraints,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from protocol.errors import SpecError
from protocol.limits import MAX_LABEL_LENGTH, MAX_NAME_LENGTH
from protocol.wording import did_you_mean


def _tidy(name: str) -> str:
    name = unicodedata.normalize("NFC", " ".join(name.split()))
    if not name or any(unicodedata.category(character) == "Cc" for character in name):
        raise ValueError("a name cannot be blank or hold control characters")
    return name


Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_NAME_LENGTH),
    AfterValidator(_tidy),
]
Text = Annotated[str, StringConstraints(max_length=MAX_LABEL_LENGTH)]
"""A column's name or a level, as a site spells it."""
Vector = list[float]
Matrix = list[list[float]]


class Message(BaseModel):
    """Immutable, finite in every number, and closed to unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


M = TypeVar("M", bound="Remembering")
T = TypeVar("T")


class Remembering(Message):
    """Keeps what its `remembered` methods return in a slot, which no copy, comparison or dump sees."""

    __slots__ = ("_answers",)


def remembered(method: Callable[[M], T]) -> Callable[[M], T]:
    """In place of `cached_property`, whose value `model_copy` would carry over to a changed message."""

    @wraps(method)
    def recall(message: M) -> T:
        answers: dict[object, T]
        try:
            answers = object.__getattribute__(message, "_answers")
        except AttributeError:
            object.__setattr__(message, "_answers", answers := {})
        if method not in answers:
            answers[method] = method(message)
        return answers[method]

    return recall


class Notice(BaseModel):
    """Holds nothing computed from rows. Unknown fields pass, so an older release can read a newer one."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False, defer_build=True)


class Handwritten(Message):
    """A message that a person types, so that an unknown field is most likely a slip."""

    @model_validator(mode="before")
    @classmethod
    def _suggest_fields(cls, data: Any) -> Any:
        for key in data if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                hint = did_you_mean(str(key), cls.model_fields)
                known = f" The fields are {', '.join(cls.model_fields)}."
                raise ValueError(f"unknown field {key!r}.{hint or known}")
        return data


def explain(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's list of errors as one line each: where, then what."""
    lines = []
    for error in errors:
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
        cause = error["msg"].removeprefix("Value error, ")
        lines.append(f"{place.lstrip('.')}: {cause}" if place else cause)
    return "\n".join(lines[:10])


@cache
def _names() -> TypeAdapter[str]:
    return TypeAdapter(Name)


def checked_name(name: str) -> str:
    try:
        return _names().validate_python(name)
    except ValidationError as error:
        raise SpecError(f"{name[:50]!r} cannot be a name: {explain(error.errors())}") from None


def has_shape(matrix: Sequence[Sized], rows: int, columns: int) -> bool:
    return len(matrix) == rows and all(len(row) == columns for row in matrix)
