"""What an agent remembers across restarts, in a SQLite file that its workers and commands share."""

import sqlite3
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from protocol.errors import ConfigError
from site_agent.state.files import private_file

LEDGER = "ledger.db"

_MIGRATIONS = (
    (
        "CREATE TABLE usage (analysis TEXT PRIMARY KEY, rounds INTEGER, draws INTEGER, seconds REAL)",
        "CREATE TABLE versions (analysis TEXT, dataset TEXT, version TEXT, PRIMARY KEY (analysis, dataset))",
        "CREATE TABLE row_sets (digest TEXT PRIMARY KEY, rows INTEGER, analysis TEXT, sketch BLOB)",
        "CREATE INDEX row_sets_by_size ON row_sets (rows)",
        "CREATE TABLE held (id TEXT PRIMARY KEY, assignment TEXT, message TEXT, approved INTEGER)",
        "CREATE TABLE grants (scope TEXT PRIMARY KEY)",
    ),
    (
        "CREATE TABLE populations (id INTEGER PRIMARY KEY, secret TEXT, key TEXT, slots INTEGER, since TEXT)",
        """CREATE TABLE population_names (
            dataset TEXT PRIMARY KEY, population INTEGER, rows INTEGER, sample BLOB, unmatched INTEGER
        )""",
        """CREATE TABLE released_rows (
            number INTEGER PRIMARY KEY AUTOINCREMENT, population INTEGER, analysis TEXT,
            slots BLOB, vectors BLOB
        )""",
        "CREATE INDEX released_rows_by_population ON released_rows (population)",
        """CREATE TABLE clearances (
            population INTEGER, digest TEXT, clearance TEXT, PRIMARY KEY (population, digest)
        )""",
        """CREATE TABLE charges (
            population INTEGER, rule TEXT, item TEXT, PRIMARY KEY (population, rule, item)
        )""",
        """CREATE TABLE spent (
            population INTEGER, rule TEXT, subject TEXT, analyst TEXT, amount REAL,
            PRIMARY KEY (population, rule, subject, analyst)
        )""",
    ),
    (
        """CREATE TABLE sessions (
            opening TEXT PRIMARY KEY, opened REAL, digest TEXT UNIQUE, step INTEGER, session TEXT
        )""",
        "CREATE INDEX sessions_by_age ON sessions (opened)",
        "CREATE TABLE rosters (population INTEGER PRIMARY KEY, roster TEXT)",
        """CREATE TABLE totals (
            population INTEGER, session TEXT, id INTEGER, confirmed INTEGER, names TEXT,
            slots BLOB, sums BLOB, PRIMARY KEY (population, session)
        )""",
        """CREATE TABLE joint_rows (
            population INTEGER, digest TEXT, choice TEXT, PRIMARY KEY (population, digest)
        )""",
    ),
    (
        """CREATE TABLE studies (
            id TEXT PRIMARY KEY, plan TEXT, contents TEXT, approved_at TEXT, withdrawn INTEGER
        )""",
        """CREATE TABLE study_tasks (
            study TEXT, job TEXT, kind TEXT, digest TEXT, PRIMARY KEY (study, job, kind, digest)
        )""",
    ),
    (
        "CREATE TABLE activity (analysis TEXT PRIMARY KEY, last_task INTEGER) WITHOUT ROWID",
        "INSERT INTO activity SELECT analysis, CAST(strftime('%s', 'now') AS INTEGER) FROM usage",
        "CREATE TABLE file_digests (folder TEXT, stamp TEXT, digest TEXT, PRIMARY KEY (folder, stamp))",
    ),
)
"""Each makes the next format. Add one, and never edit one."""


class Ledger:
    def __init__(self, folder: Path | None) -> None:
        """Without a folder it lasts only as long as this object."""
        self._path = ":memory:" if folder is None else private_file(folder, LEDGER)
        self._lock = threading.Lock()
        self._store = sqlite3.connect(self._path, timeout=30, isolation_level=None, check_same_thread=False)
        weakref.finalize(self, self._store.close)
        try:
            self._prepare()
        except ConfigError:
            self.close()
            raise

    @contextmanager
    def transaction(self, durable: bool = False) -> Iterator[sqlite3.Connection]:
        """A `durable` one outlives a power cut too, and so do all before it."""
        with self._lock, self._explained():
            self._store.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            with self._store:
                self._store.execute("BEGIN IMMEDIATE")
                yield self._store

    def close(self) -> None:
        with self._lock:
            self._store.close()

    def _prepare(self) -> None:
        with self._explained():
            self._store.execute("PRAGMA journal_mode = WAL")
        with self.transaction() as store:
            (found,) = store.execute("PRAGMA user_version").fetchone()
            if found > len(_MIGRATIONS):
                raise ConfigError(f"A newer release of fedinfer wrote {self._path}. Upgrade this agent.")
            for number, statements in enumerate(_MIGRATIONS[found:], found + 1):
                for statement in (*statements, f"PRAGMA user_version = {number}"):
                    store.execute(statement)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise ConfigError(f"Cannot use {self._path}: {error}.") from None
