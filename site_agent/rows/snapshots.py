"""Keep a source's rows between rounds, and read them again when they may have changed."""

import hashlib
import time
from pathlib import Path
from typing import Protocol

from protocol.errors import DataError
from site_agent.guards.faults import SiteFault
from site_agent.guards.old_sketches import row_hashes
from site_agent.rows.partitioned.folder import Folder, parquet_files
from site_agent.rows.reading.sources import read_table
from site_agent.rows.table import Table
from site_agent.settings.sources import Source

_IDLE_SECONDS = 60.0
_OLDEST_SECONDS = 3600.0


class Snapshots(Protocol):
    def current(self) -> tuple[str, Table | Folder]:
        """The data, after their version."""


def snapshots_of(source: Source) -> Snapshots:
    if source.query or not source.path:
        return _Query(source)
    return (_Folder if source.path.is_dir() else _File)(source, source.path)


def _file_version(path: Path) -> str:
    try:
        status = path.stat()
    except OSError as error:
        raise SiteFault("unreadable_data", detail=f"Cannot read {path}: {error.strerror}.") from error
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


class _File:
    def __init__(self, source: Source, path: Path) -> None:
        self._source, self._path = source, path
        self._loaded: tuple[str, Table] | None = None

    def current(self) -> tuple[str, Table]:
        version = _file_version(self._path)
        if self._loaded is None or self._loaded[0] != version:
            self._loaded = None
            table = _read(self._source)
            if _file_version(self._path) != version:
                raise SiteFault("data_changed", detail=f"{self._path} was being written while it was read.")
            self._loaded = version, table
        return self._loaded


class _Folder:
    def __init__(self, source: Source, path: Path) -> None:
        self._source, self._path = source, path
        self._loaded: tuple[str, Folder] | None = None

    def current(self) -> tuple[str, Folder]:
        files = parquet_files(self._path)
        version = hashlib.sha256(repr([(file, _file_version(file)) for file in files]).encode()).hexdigest()
        if self._loaded is None or self._loaded[0] != version:
            self._loaded = version, Folder.open(files, self._source)
        return self._loaded


class _Query:
    """A database does not say when rows change. They are fetched again after a pause between tasks."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._loaded: tuple[str, Table] | None = None
        self._read_at = self._used_at = 0.0

    def current(self) -> tuple[str, Table]:
        now = time.monotonic()
        if self._loaded is None or now > min(self._used_at + _IDLE_SECONDS, self._read_at + _OLDEST_SECONDS):
            self._loaded = None
            table = _read(self._source)
            self._loaded, self._read_at = (
                (hashlib.sha256(row_hashes(table).tobytes()).hexdigest(), table),
                now,
            )
        self._used_at = time.monotonic()
        return self._loaded


def _read(source: Source) -> Table:
    try:
        return read_table(source)
    except DataError as error:
        raise SiteFault("unreadable_data", detail=str(error)) from error
