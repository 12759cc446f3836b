"""Write one snapshot of a database to a private file."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from coordinator.store import direct
from coordinator.store.backup import file, rows
from coordinator.store.tables import metadata
from protocol.errors import ConfigError

_FLEETING = {"nonces", "pulse"}


def back_up(location: str, path: Path) -> file.Header:
    """The database is only read. The file appears whole, once it has been read back, or not at all."""
    with direct.connect(location) as connection, _replacing(path) as partial:
        with direct.snapshot(connection):
            rows.dump(connection, metadata.tables.keys() - _FLEETING, partial)
        return file.check(partial)


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    try:
        _refuse_other_file(path)
        # It is created with mode 0600.
        descriptor, name = tempfile.mkstemp(".partial", f".{path.name}.", path.parent)
        try:
            with os.fdopen(descriptor, "w+b") as partial:
                yield partial
                partial.flush()
                os.fsync(descriptor)
            Path(name).replace(path)
        finally:
            Path(name).unlink(missing_ok=True)
    except OSError as error:
        raise ConfigError(f"Cannot write {path}: {error.strerror}.") from None
    _sync_folder(path.parent)


def _refuse_other_file(path: Path) -> None:
    """Above all the database itself, when the two arguments are mixed up."""
    if path.exists() and not (path.is_file() and file.is_replaceable(path)):
        raise ConfigError(f"{path} exists and is not a backup, so it was kept. Choose another name.")


def _sync_folder(folder: Path) -> None:
    """So that the new name outlives a power cut. Windows and some network drives cannot do this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
