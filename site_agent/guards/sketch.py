"""Tell whether two sets of rows differ in only a few, without keeping either.

A row is known by a hash of all its values, so it stays the same row in a reordered file or another cohort.
A sketch sorts the hashes into buckets, twice over, and sums each bucket. Rows that two sets share cancel.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from protocol.spelling import column_key, level_key
from site_agent.rows.table import NumberColumn, Table, TextColumn

Hashes = NDArray[np.uint64]
Sketch = NDArray[np.uint64]
"""(2, buckets + 1): the buckets' sums, then the number of rows. Sketches of disjoint rows add up."""

_BITS = 9
_BUCKETS = 2**_BITS


def row_hashes(table: Table) -> Hashes:
    """Sketches are stored, so this must never change."""
    total = np.zeros(table.rows, np.uint64)
    for name, column in table.columns.items():
        if isinstance(column, NumberColumn):
            # Adding zero makes −0 into 0. NaN has many bit patterns, and no value is infinite.
            cells = np.where(np.isnan(column.values), np.inf, column.values + 0.0).view(np.uint64)
        elif isinstance(column, TextColumn):
            cells = np.array([*(_hash(level_key(label)) for label in column.labels), 0], np.uint64)[
                column.codes
            ]
        else:
            continue
        total += _scramble(cells ^ np.uint64(_hash(column_key(name))))
    return _scramble(total)


def sketch_of(hashes: Hashes) -> Sketch:
    sketch = np.zeros((2, _BUCKETS + 1), np.uint64)
    for part, shift in zip(sketch, (0, 32), strict=True):
        np.add.at(part, ((hashes >> shift) % _BUCKETS).astype(np.intp), hashes)
    sketch[:, -1] = hashes.size
    return sketch


def rows_apart(first: Sketch, second: Sketch) -> int:
    """At least this many rows are in one set only. It is nearly always exact while they are few."""
    differing = np.count_nonzero(first[:, :-1] != second[:, :-1], axis=1).max()
    return max(int(differing), abs(int(first[0, -1]) - int(second[0, -1])))


def _hash(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest())


def _scramble(values: Hashes) -> Hashes:
    """The finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return values ^ (values >> np.uint64(31))
