"""Give each row a slot that stays its own in a reordered file, another format or a cohort.

The guards remember sums slot by slot, with a sign for each row (a count sketch). A small dataset has about
one row in a slot. A large one has many, so its memory is no larger than a small one's. A sum over a few rows
touches a few slots either way.
"""

import hashlib
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compute.arrays import Floats, Ints
from protocol.spelling import column_key, level_key, level_order
from site_agent.rows.table import NumberColumn, Table, TextColumn, with_dates_as_numbers

Hashes = NDArray[np.uint64]
Codes = NDArray[np.uint16]
"""For each row, twice the position of its slot, plus one if its sign is negative."""

FIRST_PATIENT_SLOT = 2**15
"""Slots that hold whole patients come after all that hold rows, so that the ledger can tell them apart."""
_ODD = np.uint64(0x9E3779B97F4A7C15)
_SMALL_ROWS = 10_000
_BLOCK_ROWS = 2**16
_DROPPED_BITS = 20
"""Numbers that agree to nine digits are the same, as when one export prints fewer digits than another."""


def slot_count(rows: int) -> int:
    return 2**15 if rows <= _SMALL_ROWS else 2**12


@dataclass(frozen=True)
class RowSlots:
    occupied: Ints
    """The slots that hold some row, rising."""
    counts: Floats
    """The rows in each of those."""
    codes: Codes

    @classmethod
    def of(cls, keys: Hashes, contents: Hashes, secret: int, slots: int) -> "RowSlots":
        """Rows with one key are told apart by their number among those, in the order of their `contents`."""
        ordered = np.sort(keys)
        if (repeated := ordered[1:] == ordered[:-1]).any():
            places = np.arange(keys.size)
            copies = np.empty_like(keys)
            copies[np.lexsort((contents, keys))] = places - np.maximum.accumulate(
                places * np.append(False, ~repeated)
            )
            keys = keys + scramble(copies)
        return cls.shared(keys, secret, slots)

    @classmethod
    def shared(cls, keys: Hashes, secret: int, slots: int, first: int = 0) -> "RowSlots":
        """Rows with one key share a slot and a sign. The slots are numbered from `first`."""
        codes = ((keys ^ np.uint64(secret)) * _ODD >> np.uint64(64 - slots.bit_length())).astype(np.uint16)
        counts = np.bincount(codes >> 1, minlength=slots)
        if not (used := counts > 0).all():
            codes = (2 * (np.cumsum(used) - 1)).astype(np.uint16)[codes >> 1] + (codes & 1)
        return cls(np.flatnonzero(used) + first, counts[used].astype(np.float64), codes)


def hash_whole_rows(table: Table) -> Hashes:
    """With the dates too. An approved study stores their digest, so this must never change."""
    return hash_rows(with_dates_as_numbers(table), set(map(column_key, table.columns)))


def hash_rows(table: Table, columns: Collection[str]) -> Hashes:
    """Of each row's values in these columns, given by their keys. It is stored, so it must never change."""
    total, numbers = np.zeros(table.rows, np.uint64), []
    for name, column in table.columns.items():
        if column_key(name) not in columns or not isinstance(column, NumberColumn | TextColumn):
            continue
        factor = np.uint64(hash_text(column_key(name)) | 1)
        if isinstance(column, TextColumn):
            total += (np.append(_label_bits(column.labels, _bits), _bits(np.array([np.nan]))) * factor)[
                column.codes
            ]
        else:
            numbers.append((column.values, factor))
    # A block's totals stay in the processor's cache from one column to the next.
    for block in (slice(start, start + _BLOCK_ROWS) for start in range(0, table.rows, _BLOCK_ROWS)):
        for values, factor in numbers:
            bits = _bits(values[block])
            bits *= factor
            total[block] += bits
        total[block] = scramble(total[block])
    return total


def hash_values(column: NumberColumn | TextColumn) -> Hashes:
    """Of every digit, since long record numbers differ only in their last. Missing values are all alike."""
    if isinstance(column, NumberColumn):
        return scramble(_exact_bits(column.values))
    labels = _label_bits(column.labels, _exact_bits)
    return scramble(np.append(labels, _exact_bits(np.array([np.nan]))))[column.codes]


def hash_text(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest())


def scramble(values: Hashes) -> Hashes:
    """The finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return values ^ (values >> np.uint64(31))


def _label_bits(labels: Collection[str], bits: Callable[[Floats], Hashes]) -> Hashes:
    """`yes` and `1.0` hash as the number 1 does, since another export may store them as numbers."""
    orders = [level_order(label) for label in labels]
    numbers = bits(np.array([number for _, number, _ in orders]))
    words = np.array([hash_text(level_key(label)) for label in labels], np.uint64)
    return np.where([is_text for is_text, _, _ in orders], words, numbers)


def _exact_bits(values: Floats) -> Hashes:
    # NaN has many bit patterns, and no value is infinite. Adding zero makes −0 into 0.
    plain = values + 0.0
    if np.isnan(plain.max(initial=0)):
        np.fmin(plain, np.inf, out=plain)
    return plain.view(np.uint64)


def _bits(values: Floats) -> Hashes:
    bits = _exact_bits(values)
    bits += np.uint64(1 << (_DROPPED_BITS - 1))
    bits >>= np.uint64(_DROPPED_BITS)
    # A whole number has only high bits, of which a product would keep too few.
    bits ^= bits >> np.uint64(32)
    return bits
