"""Recognise a dataset's patients again: after a restart, in a new export, or under another name."""

import json
import sqlite3
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache

import numpy as np

from site_agent.guards.row_slots import Hashes, RowSlots, scramble, slot_count
from site_agent.state.ledger import Ledger

_SAMPLED_ROWS = 256
_KNOWN = """
    SELECT id, secret, key, slots, sample,
        id IN (SELECT population FROM population_names WHERE dataset = ?) AS named
    FROM populations ORDER BY named DESC, id
"""


@dataclass(frozen=True)
class Population:
    id: int
    secret: int
    """From all values of all rows when they were first seen, so it is as hard to guess as they are."""
    slots: RowSlots
    contents: str
    """Changes with any value, but not with the order of the rows or the file's format."""


def recognise(
    ledger: Ledger,
    dataset: str,
    columns: Collection[str],
    identifiers: Collection[str],
    hash_rows: Callable[[frozenset[str]], Hashes],
    size: int,
) -> Population:
    """Columns are given by their keys. `size` is the whole dataset's, of which these rows may be a cohort.

    A row is known by the identifiers if they tell all rows apart, and else by all columns that it first had.
    """
    hashes, everything = cache(hash_rows), frozenset(columns)
    contents = hashes(everything)
    digest = int(scramble(contents).sum())
    while True:
        with ledger.transaction() as store:
            known = store.execute(_KNOWN, (dataset,)).fetchall()
        for number, secret, names, slots, sample, named in known:
            key = frozenset(json.loads(names))
            if key <= everything and (named or np.isin(np.frombuffer(sample, "<u8"), hashes(key)).any()):
                with ledger.transaction() as store:
                    _name(store, dataset, number, size)
                found = RowSlots.of(hashes(key), contents, int(secret), slots)
                return Population(number, int(secret), found, f"{contents.size} {digest}")
        key = frozenset(identifiers) & everything
        if not key or np.unique(hashes(key)).size < contents.size:
            key = everything
        count = min(_SAMPLED_ROWS, contents.size)
        sample = np.partition(hashes(key), count - 1)[:count].astype("<u8").tobytes()
        row = (
            str(digest),
            json.dumps(sorted(key)),
            slot_count(size),
            sample,
            size,
            datetime.now(UTC).isoformat(),
        )
        with ledger.transaction() as store:
            # Another worker may have met the same rows in the meantime.
            if store.execute("SELECT count(*) FROM populations").fetchone()[0] == len(known):
                added = store.execute("INSERT INTO populations VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
                _name(store, dataset, added.lastrowid, size)


def lost_key_columns(ledger: Ledger, dataset: str, columns: Collection[str]) -> list[str]:
    """The columns by which the dataset's rows were known, and which it no longer has."""
    with ledger.transaction() as store:
        first = store.execute(_KNOWN, (dataset,)).fetchone()
    return sorted(set(json.loads(first[2])).difference(columns)) if first and first[-1] else []


def _name(store: sqlite3.Connection, dataset: str, population: int | None, size: int) -> None:
    store.execute("INSERT OR REPLACE INTO population_names VALUES (?, ?)", (dataset, population))
    store.execute("UPDATE populations SET rows = ? WHERE id = ?", (size, population))
