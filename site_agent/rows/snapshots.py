"""Keep a source's rows between rounds, and read them again when they may have changed."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from protocol.errors import DataError
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.old_sketches import row_hashes
from site_agent.rows.partitioned.folder import Folder, parquet_files
from site_agent.rows.reading.sources import read_table
from site_agent.rows.table import Table, with_dates_as_numbers
from site_agent.settings.sources import Source
from site_agent.state.ledger import Ledger

_IDLE_SECONDS = 60.0
_OLDEST_SECONDS = 3600.0


class Snapshots(Protocol):
    stamp: str
    """What earlier releases took for the version: the files' metadata, or a query's rows without dates."""

    def current(self) -> tuple[str, Table | Folder]:
        """The data, after their version, which only their content decides."""


def snapshots_of(source: Source, ledger: Ledger) -> Snapshots:
    if source.query or not source.path:
        return _Query(source)
    return _Folder(source, source.path, ledger) if source.path.is_dir() else _File(source, source.path)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SiteFault("unreadable_data", detail=f"Cannot read {path}: {error.strerror}.") from error


def _stamp(path: Path) -> str:
    """While it stays the same, so does the content."""
    with _reading(path):
        status = path.stat()
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _digest(path: Path) -> str:
    with _reading(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _File:
    def __init__(self, source: Source, path: Path) -> None:
        self._source, self._path = source, path
        self._loaded: tuple[str, Table] | None = None
        self.stamp = ""

    def current(self) -> tuple[str, Table]:
        stamp = _stamp(self._path)
        version = self._loaded[0] if self._loaded and stamp == self.stamp else _digest(self._path)
        if self._loaded is None or self._loaded[0] != version:
            self._loaded = None
            table = _read(self._source)
            if _stamp(self._path) != stamp and _digest(self._path) != version:
                raise SiteFault("data_changed", detail=f"{self._path} was being written while it was read.")
            self._loaded = version, table
        self.stamp = stamp
        return self._loaded


class _Folder:
    def __init__(self, source: Source, path: Path, ledger: Ledger) -> None:
        self._source, self._path, self._ledger = source, path, ledger
        self._loaded: tuple[str, Folder] | None = None
        self._targets: list[Path] = []
        self.stamp = ""

    def current(self) -> tuple[str, Folder]:
        files = parquet_files(self._path)
        stamps = [(file, _stamp(file)) for file in files]
        stamp = hashlib.sha256(repr(stamps).encode()).hexdigest()
        if self._loaded is None or stamp != self.stamp:
            # A link may now lead to an identical copy, and the file that was opened be gone.
            version, targets = self._version(stamps), [file.resolve() for file in files]
            if self._loaded is None or (version, targets) != (self._loaded[0], self._targets):
                self._loaded = version, Folder.open(files, self._source)
            self.stamp, self._targets = stamp, targets
        return self._loaded

    def _version(self, stamps: list[tuple[Path, str]]) -> str:
        """The ledger keeps the digests, so that a new worker need not read every byte of a large folder."""
        folder = ascii(str(self._path.absolute()))
        with self._ledger.transaction() as store:
            known = dict(store.execute("SELECT stamp, digest FROM file_digests WHERE folder = ?", (folder,)))
        named = ((f"{file.relative_to(self._path).as_posix()!a} {stamp}", file) for file, stamp in stamps)
        digests = {stamp: known.get(stamp) or _digest(file) for stamp, file in named}
        if digests != known:
            with self._ledger.transaction() as store:
                store.execute("DELETE FROM file_digests WHERE folder = ?", (folder,))
                rows = [(folder, *row) for row in digests.items()]
                store.executemany("INSERT INTO file_digests VALUES (?, ?, ?)", rows)
        return hashlib.sha256(" ".join(digests.values()).encode()).hexdigest()


class _Query:
    """A database does not say when rows change. They are fetched again after a pause between tasks."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._loaded: tuple[str, Table] | None = None
        self._read_at = self._used_at = 0.0
        self.stamp = ""

    def current(self) -> tuple[str, Table]:
        now = time.monotonic()
        if self._loaded is None or now > min(self._used_at + _IDLE_SECONDS, self._read_at + _OLDEST_SECONDS):
            self._loaded = None
            table = _read(self._source)
            self._loaded, self._read_at = (_rows_digest(with_dates_as_numbers(table)), table), now
            self.stamp = _rows_digest(table)
        self._used_at = time.monotonic()
        return self._loaded


def _rows_digest(table: Table) -> str:
    """It passes over dates."""
    return hashlib.sha256(row_hashes(table).tobytes()).hexdigest()


def _read(source: Source) -> Table:
    try:
        return read_table(source)
    except DataError as error:
        raise SiteFault("unreadable_data", detail=str(error)) from error
