"""Recognise a dataset's patients again: after a restart, in a new export, or under another name."""

import json
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from site_agent.guards.history.row_slots import Hashes, RowSlots, slot_count
from site_agent.state.ledger import Ledger

HashRows = Callable[[frozenset[str]], Hashes]

_SAMPLED_ROWS = 256
_MOST_VANISHED = 2
"""Of the sampled rows. More may mean that the same patients are back with other values."""
_KNOWN = """
    SELECT id, secret, key, slots, sample, dataset = ? AS named, unmatched
    FROM populations JOIN population_names ON population = id ORDER BY named DESC, id
"""


@dataclass(frozen=True)
class Population:
    id: int
    dataset: str
    secret: int
    """From all values of all rows when they were first seen, so it is as hard to guess as they are."""
    slots: RowSlots
    contents: str
    """Changes with any value, but not with the order of the rows or the file's format."""
    slot_count: int


def recognise(
    ledger: Ledger,
    dataset: str,
    columns: Collection[str],
    identifiers: Collection[str],
    whole: HashRows,
    own: HashRows,
    patients: int | None = None,
) -> Population:
    """Columns are given by their keys. `own` hashes the rows in use, which may be a cohort of the `whole`.

    A row is known by the identifiers if they tell all rows apart, and else by all columns that it first had.
    """
    everything = frozenset(columns)
    while True:
        with ledger.transaction() as store:
            known = store.execute(_KNOWN, (dataset,)).fetchall()
        found, unmatched = None, False
        for number, secret, names, slots, stored, named, was_unmatched in known:
            key, sample = frozenset(json.loads(names)), np.frombuffer(stored, "<u8")
            vanished = _vanished(sample, whole(key)) if key <= everything else sample.size
            if key <= everything and (named or vanished < sample.size):
                found = number, int(secret), slots
            if found or named:
                unmatched = unmatched or was_unmatched or vanished > _MOST_VANISHED
            if found:
                break
        else:
            key = frozenset(identifiers) & everything
            if not key or np.unique(whole(key)).size < whole(key).size:
                key = everything
        keys = whole(key)
        sample = np.partition(keys, min(_SAMPLED_ROWS, keys.size) - 1)[:_SAMPLED_ROWS].astype("<u8")
        secret, slots = found[1:] if found else (_digest(whole(everything)), slot_count(keys.size))
        with ledger.transaction() as store:
            if store.execute(_KNOWN, (dataset,)).fetchall() != known:
                # Another worker has met some rows in the meantime, perhaps these.
                continue
            row = (str(secret), json.dumps(sorted(key)), slots, datetime.now(UTC).isoformat())
            insert = "INSERT INTO populations VALUES (NULL, ?, ?, ?, ?) RETURNING id"
            number = (found or store.execute(insert, row).fetchall()[0])[0]
            name = (dataset, number, patients or keys.size, sample.tobytes(), unmatched)
            store.execute("INSERT OR REPLACE INTO population_names VALUES (?, ?, ?, ?, ?)", name)
        contents = own(everything)
        return Population(
            number,
            dataset,
            secret,
            RowSlots.of(own(key), contents, secret, slots),
            f"{contents.size} {_digest(contents)}",
            slots,
        )


def is_unmatched(ledger: Ledger, dataset: str) -> bool:
    """Whether, since the last renewal, rows that were analysed have vanished or can no longer be told."""
    with ledger.transaction() as store:
        query = "SELECT 1 FROM population_names WHERE dataset = ? AND unmatched"
        return store.execute(query, (dataset,)).fetchone() is not None


def _vanished(sample: Hashes, keys: Hashes) -> int:
    return int(np.count_nonzero(~np.isin(sample, keys[keys <= sample.max()])))


def _digest(hashes: Hashes) -> int:
    return int(hashes.sum())
