"""Numbers written as text, with either decimal mark."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from compute.arrays import Bools, Floats

# A pyarrow array, chunked or not. pyarrow ships no types.
Cells = Any

_PROBE_ROWS = 1000
_GAP = "[ \xa0\u2009\u202f'’]"
_MINUS = "[−–]"
_SIGN = f"(?:[+-]|{_MINUS})?"
_LEAD = "[1-9][0-9]{0,2}"


def _grammar(point: str, group: str) -> str:
    whole = f"(?:[0-9]+|{_LEAD}(?:{group}[0-9]{{3}})+|{_LEAD}(?:{_GAP}[0-9]{{3}})+)"
    digits = f"(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE]{_SIGN}[0-9]+)?"
    return f"{_SIGN}(?:{digits}|(?i:inf|infinity|nan))"


# These patterns mean the same to `re` and to pyarrow's RE2.
GRAMMAR = {".": _grammar("[.]", ","), ",": _grammar(",", "[.]")}
NUMBER = f"(?:{GRAMMAR['.']}|{GRAMMAR[',']})"
TWO_READINGS = f"{_SIGN}{_LEAD}[.,][0-9]{{3}}"


@dataclass(frozen=True)
class Numerals:
    """A column of numbers, and what it shows of the file's decimal mark.

    `mark` is empty for plain whole numbers. If not `certain`, each mark in the column could also separate
    thousands, and `values` takes `mark` for the decimal mark.
    """

    values: Floats
    mark: str = ""
    certain: bool = True


def read_numerals(cells: Cells, decimal: str | None) -> Numerals | None:
    """Read trimmed cells, null where missing. None unless one decimal mark fits them all."""
    mark, values = ".", None if decimal == "," else cast_to_floats(cells)
    # What pyarrow has read holds no comma.
    possible = ".," if values is None else "."
    if values is None:
        mark = next((m for m in decimal or ".," if all_match(cells, GRAMMAR[m])), "")
        if not mark:
            return None
    marks = "".join(m for m in possible if contains(cells, m))
    certain = bool(decimal) or not marks or not has_two_readings(cells)
    if not certain:
        if len(marks) > 1:
            return None
        mark = marks
    if values is None:
        values = _convert(cells, mark)
    return Numerals(values, mark if marks else "", certain)


def has_two_readings(cells: Cells) -> bool:
    """Whether every mark in the cells could be a decimal mark or separate thousands."""
    return all_match(cells, f"[^.,]*|{TWO_READINGS}")


def matches(cells: Cells, pattern: str) -> Bools:
    """Which cells match as a whole. A missing cell does not."""
    return np.asarray(_match(cells, pattern).fill_null(False), dtype=np.bool_)


def all_match(cells: Cells, pattern: str) -> bool:
    """Whether every cell that is not missing matches. The first rows usually settle a no."""
    return all(pc.all(_match(part, pattern), min_count=0).as_py() for part in _probe_and_rest(cells))


def _probe_and_rest(cells: Cells) -> list[Cells]:
    return [cells[:_PROBE_ROWS], cells[_PROBE_ROWS:]] if len(cells) > _PROBE_ROWS else [cells]


def _match(cells: Cells, pattern: str) -> Cells:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def contains(cells: Cells, mark: str) -> bool:
    return any(pc.any(pc.match_substring(part, mark)).as_py() for part in _probe_and_rest(cells))


def cast_to_floats(cells: Cells) -> Floats | None:
    """pyarrow rounds correctly, so a float written by `repr` reads back identical."""
    try:
        # A cast that fails on every row takes twenty times as long as one that succeeds.
        cells[:_PROBE_ROWS].cast(pa.float64())
        return np.asarray(cells.cast(pa.float64()), dtype=np.float64)
    except pa.ArrowInvalid:
        return None


def _convert(cells: Cells, mark: str) -> Floats:
    cells = pc.replace_substring(cells, "," if mark == "." else ".", "")
    cells = pc.replace_substring(cells, mark, ".")
    values = cast_to_floats(cells)
    if values is None:
        cells = pc.replace_substring_regex(pc.replace_substring_regex(cells, _GAP, ""), _MINUS, "-")
        values = np.asarray(cells.cast(pa.float64()), dtype=np.float64)
    return values
