"""Compare each analysis's data with what it, and earlier analyses, read before."""

import hashlib
from functools import lru_cache

import numpy as np

from protocol.methods.design import Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.sketch import rows_apart
from site_agent.rows.access import Rows
from site_agent.state.ledger import Ledger

_CACHED = 256


class History:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._first_version = lru_cache(_CACHED)(self._store_version)
        self._verdicts: dict[tuple[str, str | None, Model], str | None] = {}

    def require_same_data(self, analysis: str, dataset: str, rows: Rows) -> None:
        if self._first_version(analysis, dataset, rows.version) != rows.version:
            raise SiteFault("data_changed")

    def compare(self, analysis: str, rows: Rows, model: Model) -> str | None:
        """An earlier analysis whose rows differ from the model's by fewer than the policy's cell minimum."""
        key = (analysis, rows.version, model)
        if key not in self._verdicts:
            if len(self._verdicts) >= _CACHED:
                del self._verdicts[next(iter(self._verdicts))]
            self._verdicts[key] = self._compare(analysis, rows, model)
        return self._verdicts[key]

    def _store_version(self, analysis: str, dataset: str, version: str | None) -> str | None:
        with self._ledger.transaction() as store:
            store.execute("INSERT OR IGNORE INTO versions VALUES (?, ?, ?)", (analysis, dataset, version))
            query = "SELECT version FROM versions WHERE analysis = ? AND dataset = ?"
            first: str | None = store.execute(query, (analysis, dataset)).fetchone()[0]
        return first

    def _compare(self, analysis: str, rows: Rows, model: Model) -> str | None:
        if rows.policy is None:
            return None
        sketch, least = rows.sketch(model), rows.policy.min_cell
        count, stored = int(sketch[0, -1]), sketch.astype("<u8").tobytes()
        query = "SELECT analysis, sketch FROM row_sets WHERE rows > ? AND rows < ?"
        # One transaction, so that two analyses at once cannot both find nothing.
        with self._ledger.transaction() as store:
            near = [
                earlier
                for earlier, other in store.execute(query, (count - least, count + least))
                if 0 < rows_apart(sketch, np.frombuffer(other, "<u8").reshape(sketch.shape)) < least
            ]
            if near and rows.policy.near_duplicates == "refuse":
                raise SiteFault("near_duplicates", detail=f"The earlier analysis is {near[0]!r}.")
            row = (hashlib.sha256(stored).hexdigest(), count, analysis, stored)
            store.execute("INSERT OR IGNORE INTO row_sets VALUES (?, ?, ?, ?)", row)
        return near[0] if near else None
