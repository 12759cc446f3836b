"""A backup's file: lines of JSON, compressed by gzip.

The first line is a `Header`. Each table is a line with its name and columns, and then a list for each row.
The last line holds the SHA-256 of all the others.
"""

import gzip
import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

from protocol.errors import ConfigError, VerificationError

FORMAT = 1
_KIND = "fedinfer backup"
_OPENING = f'{{"kind":"{_KIND}",'.encode()
_BATCH_BYTES = 2**21
_HEADER_BYTES = 2**12

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Header:
    database: str
    """The revision of the schema that the rows are in."""
    release: str
    time: float


@dataclass(frozen=True)
class Contents:
    table: str
    columns: list[str]
    rows: Iterable[Iterable[Any]]


def write(file: IO[bytes], header: Header, tables: Iterable[Contents]) -> None:
    checksum = hashlib.sha256()
    # Most of the bytes are numbers' digits, which the slower levels shrink no further.
    with gzip.GzipFile("", "wb", 3, file) as packed:

        def put(value: Any) -> None:
            line = json.dumps(value, separators=(",", ":")).encode() + b"\n"
            checksum.update(line)
            packed.write(line)

        put({"kind": _KIND, "format": FORMAT, **asdict(header)})
        for contents in tables:
            put({"table": contents.table, "columns": contents.columns})
            for row in contents.rows:
                put(list(row))
        put({"sha256": checksum.hexdigest()})


def is_replaceable(path: Path) -> bool:
    """Whether the file is empty, or begins as a backup does."""
    with suppress(gzip.BadGzipFile, EOFError, zlib.error), gzip.open(path) as packed:
        return packed.read(len(_OPENING)) in (_OPENING, b"")
    return False


def check(file: IO[bytes]) -> Header:
    """Read the whole file, and raise unless all of it is as it was written."""
    for _ in batches(file):
        pass
    file.seek(0)
    with gzip.GzipFile("", "rb", fileobj=file) as packed:
        return _header(packed.readline())


def batches(file: IO[bytes]) -> Iterator[tuple[str, Rows]]:
    """A table's name and some of its rows, a few megabytes at a time. Damage may show only at the end."""
    file.seek(0)
    if file.read(2) != b"\x1f\x8b":
        raise _no_backup()
    file.seek(0)
    try:
        with gzip.GzipFile("", "rb", fileobj=file) as packed:
            yield from _batches(packed)
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError, KeyError, TypeError):
        raise _damaged() from None


def _batches(packed: gzip.GzipFile) -> Iterator[tuple[str, Rows]]:
    _header(first := packed.readline(_HEADER_BYTES))
    checksum, section, rows, size = hashlib.sha256(first), dict[str, Any](), Rows(), 0
    for line in packed:
        value = json.loads(line)
        is_row = isinstance(value, list)
        if rows and (size > _BATCH_BYTES or not is_row):
            yield section["table"], rows
            rows, size = [], 0
        if is_row:
            rows.append(dict(zip(section["columns"], value, strict=True)))
            size += len(line)
        elif value == {"sha256": checksum.hexdigest()} and not packed.read(1):
            return
        else:
            section = value
        checksum.update(line)
    raise _damaged()


def _header(line: bytes) -> Header:
    if not line.startswith(_OPENING):
        raise _no_backup()
    fields = json.loads(line)
    if fields["format"] != FORMAT:
        raise ConfigError("A newer release of fedinfer made this backup. Restore it with that release.")
    return Header(str(fields["database"]), str(fields["release"]), float(fields["time"]))


def _no_backup() -> ConfigError:
    return ConfigError(
        "This file is not a backup as `fedinfer coordinator backup` writes it. If it was unpacked, pack it "
        "again with gzip. If it is a copy of a SQLite file, put it in place and run "
        "`fedinfer coordinator end-credentials`."
    )


def _damaged() -> VerificationError:
    return VerificationError("The backup is damaged or cut short. Use another copy. Nothing was changed.")
