"""Numbers laid side by side in one long integer, so that adding two of those adds each pair of numbers."""

import base64
import hashlib
import math
import struct
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from protocol.failures import Failure
from protocol.methods.tasks import S, Summary

_HEADROOM = 9
"""Bits: one for the sign, and eight so that MAX_SITES numbers cannot overflow their sum."""
_SUMMARY_BYTES, _SUMMARY_FRACTION = 32, 112
_LEAST_FILLED = 4
"""Bits, so that rounding a tiny number is no test of its size."""
LARGEST_IN_SUMMARY = 2.0 ** (8 * _SUMMARY_BYTES - _SUMMARY_FRACTION - _HEADROOM)

_REFUSALS = (
    *("false_total", "unsupported_task", "internal_error", "overflow", "max_summaries"),
    *("max_parameter_share", "max_steepness", "min_effective_rows"),
)
"""Released agents send one number for each, so none can be added."""
HIDDEN_REFUSALS = (*_REFUSALS, "max_curves")
"""For a total that only the sites read."""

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
        if max(map(abs, section.values), default=0) >= limit:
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
    return {
        "refusals": (16, 1 + len(_REFUSALS)),
        "numbers": (_SUMMARY_BYTES, len(_numbers(blank.model_dump()))),
    }


def refusal_sections(blank: Summary, code: str, noise: int) -> dict[str, Section]:
    """A refusal inside the total shows its cause, but not whose it is or, with `noise`, how many."""
    return summary_sections(blank) | {"refusals": refusal_marks(code, noise)}


def refusal_marks(code: str | None, noise: int, codes: Sequence[str] = _REFUSALS) -> Section:
    place = code and 1 + codes.index(code if code in codes else "internal_error")
    return Section(16, [(1 + noise % 2**100) * (position == place) for position in range(1 + len(codes))])


def refusal_in(marks: Sequence[int], codes: Sequence[str] = _REFUSALS) -> Failure | None:
    """The first mark is zero, unless the masks are still on."""
    found = (code for code, mark in zip(("invalid_reply", *codes), marks, strict=True) if mark)
    return next((Failure(code=code) for code in found), None)


def summary_sections(summary: Summary) -> dict[str, Section]:
    """A float has no bits below its last one, where an exact sum would show a far smaller term whole.

    So those bits are filled, from a hash of the summary, which no one else has.
    """
    numbers = _numbers(summary.model_dump())
    filling = hashlib.shake_256(struct.pack(f"<{len(numbers)}d", *numbers)).digest(
        _SUMMARY_BYTES * len(numbers)
    )
    values = [to_fixed(number, _SUMMARY_FRACTION) for number in numbers]
    for place, number in enumerate(numbers):
        if number and isinstance(number, float):
            gap = 1 << max(values[place].bit_length() - sys.float_info.mant_dig, _LEAST_FILLED)
            noise = int.from_bytes(filling[place * _SUMMARY_BYTES : (place + 1) * _SUMMARY_BYTES])
            values[place] += (noise & gap - 1) - gap // 2
    if max(map(abs, numbers)) >= LARGEST_IN_SUMMARY / 2:
        raise OverflowError
    return {"refusals": refusal_marks(None, 0), "numbers": Section(_SUMMARY_BYTES, values)}


def summed(total: int, blank: S) -> S | Failure:
    """What a `total` of such sections stands for."""
    found = unpack(total, summary_shape(blank))
    if failure := refusal_in(found["refusals"]):
        return failure
    return blank.model_validate(_filled(blank.model_dump(), iter(found["numbers"])))


def _numbers(value: Any) -> list[float]:
    found = []
    for part in value.values() if isinstance(value, dict) else value:
        if type(part) in (float, int):
            found.append(part)
        elif isinstance(part, dict | list | tuple):
            found += _numbers(part)
    return found


def _filled(value: Any, numbers: Iterator[int]) -> Any:
    if isinstance(value, dict):
        return {key: _filled(part, numbers) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_filled(part, numbers) for part in value]
    if type(value) is int:
        return next(numbers) >> _SUMMARY_FRACTION
    return next(numbers) / 2**_SUMMARY_FRACTION if type(value) is float else value
