"""Keep one analysis from mixing two versions of a dataset."""

from functools import lru_cache

from site_agent.guards.faults import SiteFault
from site_agent.state.ledger import Ledger

_CACHED = 256


class Versions:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._first = lru_cache(_CACHED)(self._store)

    def require_same(self, analysis: str, dataset: str, version: str | None, stamp: str) -> None:
        """An analysis that an earlier release began may have noted the `stamp`, and goes on all the same."""
        if self._first(analysis, dataset, version) not in (version, stamp):
            raise SiteFault("data_changed")

    def _store(self, analysis: str, dataset: str, version: str | None) -> str | None:
        with self._ledger.transaction() as store:
            store.execute("INSERT OR IGNORE INTO versions VALUES (?, ?, ?)", (analysis, dataset, version))
            query = "SELECT version FROM versions WHERE analysis = ? AND dataset = ?"
            first: str | None = store.execute(query, (analysis, dataset)).fetchone()[0]
        return first
