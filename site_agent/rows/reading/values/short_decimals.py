"""The usual cells of a table of numbers, such as 7 and -12.5, read from their bytes many at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from compute.arrays import Bools, Floats, Ints
from site_agent.rows.reading.values.spans import Bytes, Spans

_EXACT_DIGITS = 15
_POWERS = np.array([float(10**k) for k in range(_EXACT_DIGITS)])
_DIVISORS = np.concatenate([[np.nan], _POWERS, -_POWERS])
_PROBE_ROWS = 50
_BLOCK_CELLS = 1 << 17
"""More would leave the processor's cache. With fewer, threads wait on each other between numpy's calls."""


@dataclass(frozen=True)
class Decimals:
    """Of a column. A value is NaN if its cell is empty or NA, or is left for another reader."""

    values: Floats
    is_left: Bools
    has_point: Bools


def none_read(rows: int) -> Decimals:
    return Decimals(np.full(rows, np.nan), np.ones(rows, np.bool_), np.zeros(rows, np.bool_))


def short_decimals(grid: Spans, columns: Iterable[int]) -> Iterator[tuple[int, Decimals]]:
    """Some columns of a grid. The longest cell sets the cost of all, so those of like lengths go together."""
    lengths = (grid.ends[:_PROBE_ROWS] - grid.starts[:_PROBE_ROWS]).max(axis=0).tolist()
    groups = defaultdict(list)
    for column in columns:
        groups[lengths[column].bit_length()].append(column)
    for group in groups.values():
        yield from zip(group, _together(grid, group), strict=True)


def _together(grid: Spans, columns: list[int]) -> Iterator[Decimals]:
    shape = len(columns), len(grid.ends)
    values, is_left, has_point = np.empty(shape), np.empty(shape, np.bool_), np.empty(shape, np.bool_)
    step = _BLOCK_CELLS // len(columns) + 1
    for row in range(0, len(grid.ends), step):
        rows = slice(row, row + step)
        starts, ends = (bounds[rows].T[columns].ravel() for bounds in (grid.starts, grid.ends))
        found = _decimals(grid.letters, ends, np.minimum(ends - starts, 255).astype(np.uint8))
        values[:, rows] = found.values.reshape(len(columns), -1)
        is_left[:, rows] = found.is_left.reshape(len(columns), -1)
        has_point[:, rows] = found.has_point.reshape(len(columns), -1)
    return map(Decimals, values, is_left, has_point)


def _decimals(text: Bytes, ends: Ints, sizes: Bytes) -> Decimals:
    """Up to 15 digits, and their power of ten, are exact as floats. So one division rounds correctly."""
    if 2 * np.count_nonzero(sizes > _EXACT_DIGITS) > len(sizes):
        return none_read(len(sizes))
    height = min(max(int(sizes.max()), 2), _EXACT_DIGITS)
    places = np.arange(height, dtype=np.uint8)[::-1, None]
    letters = _endings(text, ends, height)
    letters *= _ones(places < sizes)
    is_filled = (sizes > 0) & ~((sizes == 2) & (letters[-2] == ord("N")) & (letters[-1] == ord("A")))
    signs = _total(_ones((letters == ord("-")) & (places + 1 == sizes)))
    sizes = sizes - signs
    digits = letters - ord("0")
    is_digit, is_point = digits < 10, _ones(letters == ord("."))
    points = _total(is_point)
    is_read = (_total(_ones(is_digit)) + points == sizes) & (points <= 1) & is_digit[-1]
    # A zero that leads another digit may belong to a code.
    is_read &= ~((places[:-1] + 1 == sizes) & (digits[:-1] == 0) & is_digit[1:]).any(axis=0)
    scales = (1 + _total(is_point * places) + _EXACT_DIGITS * signs) * _ones(is_read)
    values = _DIVISORS.take(scales.astype(np.intp), mode="clip")
    np.divide(_whole_numbers(digits * _ones(is_digit), 10 - 9 * is_point), values, out=values)
    return Decimals(values, is_filled & ~is_read, (points > 0) & is_read)


def _endings(text: Bytes, ends: Ints, height: int) -> Bytes:
    """A column for each cell, of the bytes up to its end. `text` has a margin before its first cell."""
    if height <= 3:
        return np.array([text.take(ends - back, mode="clip") for back in range(height, 0, -1)])
    size = 8 if height <= 8 else 16
    windows: Any = np.ndarray((len(text) - size + 1,), f"V{size}", text, strides=(1,))
    found: Bytes = windows[ends - size].view(np.uint8).reshape(-1, size).T[-height:].copy()
    return found


def _whole_numbers(digits: Any, bases: Any) -> Floats:
    """Each column's digits as one number. A point is a 0 of base 1, and so takes no place.

    Neighbours are joined in pairs, so that most of the work is done in the narrowest types.
    """
    for kind in (np.uint8, np.uint16, np.uint32, np.float64):
        digits, bases = digits.astype(kind, copy=False), bases.astype(kind, copy=False)
        odd = len(digits) % 2
        upper, lower = slice(odd, None, 2), slice(odd + 1, None, 2)
        digits[lower] += digits[upper] * bases[lower]
        bases[lower] *= bases[upper]
        digits, bases = digits[1 - odd :: 2], bases[1 - odd :: 2]
        if len(digits) == 1:
            break
    found: Floats = digits[0].astype(np.float64, copy=False)
    return found


def _ones(flags: Bools) -> Bytes:
    return flags.view(np.uint8)


def _total(counts: Bytes) -> Bytes:
    totals: Bytes = counts.sum(axis=0, dtype=np.uint8)
    return totals
