"""What an agent remembers across restarts, in a SQLite file that its workers and commands share."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from protocol.errors import ConfigError
from site_agent.state.files import private_file

_FORMAT = 1
_SCHEMA = (
    "CREATE TABLE usage (analysis TEXT PRIMARY KEY, rounds INTEGER, draws INTEGER, seconds REAL)",
    "CREATE TABLE versions (analysis TEXT, dataset TEXT, version TEXT, PRIMARY KEY (analysis, dataset))",
    "CREATE TABLE row_sets (digest TEXT PRIMARY KEY, rows INTEGER, analysis TEXT, sketch BLOB)",
    "CREATE INDEX row_sets_by_size ON row_sets (rows)",
    "CREATE TABLE held (id TEXT PRIMARY KEY, assignment TEXT, message TEXT, approved INTEGER)",
    "CREATE TABLE grants (scope TEXT PRIMARY KEY)",
    f"PRAGMA user_version = {_FORMAT}",
)


class Ledger:
    def __init__(self, folder: Path) -> None:
        self._path = private_file(folder, "ledger.db")
        self._lock = threading.Lock()
        self._store = sqlite3.connect(self._path, timeout=30, isolation_level=None, check_same_thread=False)
        try:
            self._prepare()
        except ConfigError:
            self.close()
            raise

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained(), self._store:
            self._store.execute("BEGIN IMMEDIATE")
            yield self._store

    def close(self) -> None:
        with self._lock:
            self._store.close()

    def _prepare(self) -> None:
        with self._explained():
            self._store.execute("PRAGMA journal_mode = WAL")
            self._store.execute("PRAGMA synchronous = NORMAL")
        with self.transaction() as store:
            (found,) = store.execute("PRAGMA user_version").fetchone()
            if found > _FORMAT:
                raise ConfigError(f"A newer release of fedinfer wrote {self._path}. Upgrade this agent.")
            for statement in () if found else _SCHEMA:
                store.execute(statement)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise ConfigError(f"Cannot use {self._path}: {error}.") from None
