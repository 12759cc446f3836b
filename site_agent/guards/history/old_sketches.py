"""Tell whether some rows differ in only a few from a set that a ledger of format 1 recorded.

A row is known by a hash of all its values, so it stays the same row in a reordered file or another cohort.
A sketch sorts the hashes into buckets, twice over, and sums each bucket. Rows that two sets share cancel.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from protocol.spelling import column_key, level_key
from site_agent.guards.history.row_slots import Hashes, hash_text, scramble
from site_agent.rows.table import NumberColumn, Table, TextColumn
from site_agent.state.ledger import Ledger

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
            cells = np.array([*(hash_text(level_key(label)) for label in column.labels), 0], np.uint64)[
                column.codes
            ]
        else:
            continue
        total += scramble(cells ^ np.uint64(hash_text(column_key(name))))
    return scramble(total)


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


def nearly_recorded(ledger: Ledger, rows: int, sketch: Callable[[], Sketch], least: int) -> str | None:
    """An analysis whose rows were fewer than `least` apart from these. Most ledgers never need the sketch."""
    query = "SELECT analysis, sketch FROM row_sets WHERE rows > ? AND rows < ?"
    with ledger.transaction() as store:
        candidates = store.execute(query, (rows - least, rows + least)).fetchall()
    own = sketch() if candidates else np.zeros(0, np.uint64)
    near = (
        name
        for name, other in candidates
        if 0 < rows_apart(own, np.frombuffer(other, "<u8").reshape(own.shape)) < least
    )
    return next(near, None)
