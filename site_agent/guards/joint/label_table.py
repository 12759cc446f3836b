"""Add up counts by label, when no site may say which labels it has.

This is an invertible Bloom lookup table (Goodrich and Mitzenmacher, 2011). Each label goes into three
buckets, tables add up bucket by bucket, and a bucket that holds one label alone gives it and its count.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence

_ROWS = 3
_CHECK_BITS = 24
_COUNT_BITS = 40
WIDTH = 24
"""Bytes in a bucket: a count, and the sum of that many labels of up to 80 bits, with their checks."""


def table_of(counts: Mapping[int, int], buckets: int) -> list[int]:
    table = [0] * (_ROWS * buckets)
    for label, count in counts.items():
        _add(table, label, count)
    return table


def labels_in(total: Sequence[int]) -> dict[int, int] | None:
    """None if the table is too full to read."""
    table, found = list(total), dict[int, int]()
    pending = list(range(len(table)))
    while pending:
        labels, count = divmod(table[pending.pop()], 1 << _COUNT_BITS)
        label = labels // count >> _CHECK_BITS if count and labels > 0 else None
        if label is not None and label not in found and labels == count * _checked(label):
            found[label] = count
            _add(table, label, -count)
            pending += _places(label, len(table) // _ROWS)
    return None if any(table) else found


def _add(table: list[int], label: int, count: int) -> None:
    for place in _places(label, len(table) // _ROWS):
        table[place] += count * (_checked(label) << _COUNT_BITS | 1)


def _places(label: int, buckets: int) -> Iterator[int]:
    digest = hashlib.blake2b(f"{buckets} {label}".encode(), digest_size=4 * _ROWS).digest()
    return (row * buckets + int.from_bytes(digest[4 * row : 4 * row + 4]) % buckets for row in range(_ROWS))


def _checked(label: int) -> int:
    check = hashlib.blake2b(str(label).encode(), digest_size=_CHECK_BITS // 8).digest()
    return label << _CHECK_BITS | int.from_bytes(check)
