"""Numbers laid side by side in one long integer, so that adding two of those adds each pair of numbers."""

import base64
import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from protocol.methods.tasks import S, Summary

_HEADROOM = 9
"""Bits: one for the sign, and eight so that MAX_SITES numbers cannot overflow their sum."""
_SUMMARY_BYTES, _SUMMARY_FRACTION = 32, 112
LARGEST_IN_SUMMARY = 2.0 ** (8 * _SUMMARY_BYTES - _SUMMARY_FRACTION - _HEADROOM)

Shape = Mapping[str, tuple[int, int]]
"""For each section, the bytes in a number and how many numbers it has."""


@dataclass(frozen=True)
class Section:
    width: int
    """Bytes for each number."""
    values: Sequence[int]


def shape_of(sections: Mapping[str, Section]) -> Shape:
    return {name: (section.width, len(section.values)) for name, section in sections.items()}


def length_of(shape: Shape) -> int:
    return sum(width * count for width, count in shape.values())


def pack(sections: Mapping[str, Section]) -> int:
    """Raises OverflowError for a number whose sum over the sites might not fit."""
    pieces = []
    for section in sections.values():
        limit, half = 1 << (8 * section.width - _HEADROOM), 1 << (8 * section.width - 1)
        if any(not -limit < value < limit for value in section.values):
            raise OverflowError
        pieces += [(value + half).to_bytes(section.width, "little") for value in section.values]
    return int.from_bytes(b"".join(pieces), "little") - _bias(shape_of(sections))


def unpack(total: int, shape: Shape) -> dict[str, list[int]]:
    raw, start, found = as_bytes(total + _bias(shape), length_of(shape)), 0, {}
    for name, (width, count) in shape.items():
        half, places = 1 << (8 * width - 1), range(start, start := start + width * count, width)
        found[name] = [int.from_bytes(raw[place : place + width], "little") - half for place in places]
    return found


def _bias(shape: Shape) -> int:
    """Half of each number's range. With it no number is negative, so none borrows from the next."""
    halves = ((bytes(width - 1) + b"\x80") * count for width, count in shape.values())
    return int.from_bytes(b"".join(halves), "little")


def as_bytes(value: int, length: int) -> bytes:
    """Modulo 256 to the power of `length`."""
    return (value & ((1 << 8 * length) - 1)).to_bytes(length, "little")


def as_text(value: int, length: int) -> str:
    return base64.b64encode(as_bytes(value, length)).decode()


def text_length(length: int) -> int:
    return 4 * math.ceil(length / 3)


def added(texts: Iterable[str]) -> int:
    return sum(int.from_bytes(base64.b64decode(text), "little") for text in texts)


def to_fixed(value: float, fraction: int) -> int:
    return round(math.ldexp(value, fraction))


def summary_shape(blank: Summary) -> Shape:
    """The check is zero in a true total, and noise if some site sent noise."""
    return {"check": (16, 1), "numbers": (_SUMMARY_BYTES, len(list(_numbers(blank.model_dump()))))}


def summary_sections(summary: Summary) -> dict[str, Section]:
    """A float has no bits below its last one, where an exact sum would show a far smaller term whole.

    So those bits are filled, from a hash of the summary, which no one else has.
    """
    numbers = list(_numbers(summary.model_dump()))
    filling = hashlib.shake_256(repr(numbers).encode()).digest(_SUMMARY_BYTES * len(numbers))
    values = []
    for position, number in enumerate(numbers):
        is_exact = isinstance(number, int) or not number
        gap = 0 if is_exact else max(to_fixed(math.ulp(number), _SUMMARY_FRACTION), 16)
        noise = int.from_bytes(filling[position * _SUMMARY_BYTES : (position + 1) * _SUMMARY_BYTES])
        values.append(to_fixed(number, _SUMMARY_FRACTION) + (noise % gap - gap // 2 if gap else 0))
    return {"check": Section(16, [0]), "numbers": Section(_SUMMARY_BYTES, values)}


def summed(total: int, blank: S) -> S | None:
    """The summary that a `total` of such sections stands for. None if some site withheld its own."""
    found = unpack(total, summary_shape(blank))
    if found["check"] != [0]:
        return None
    return blank.model_validate(_filled(blank.model_dump(), iter(found["numbers"])))


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _numbers(part)
    elif type(value) in (int, float):
        yield value


def _filled(value: Any, numbers: Iterator[int]) -> Any:
    if isinstance(value, dict):
        return {key: _filled(part, numbers) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_filled(part, numbers) for part in value]
    if type(value) is int:
        return next(numbers) >> _SUMMARY_FRACTION
    return next(numbers) / 2**_SUMMARY_FRACTION if type(value) is float else value
