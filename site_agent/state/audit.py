"""The agent's hash-chained record of every task, decision and outgoing message.

A line is `{"hash": H, "entry": E}`, where H is the SHA-256 of the bytes of E, and E holds the line before's
H. A second file names the newest line, so that lines cut from the end are missed too.
"""

import hashlib
import json
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

from protocol.errors import ConfigError, VerificationError
from site_agent.state.files import opened_alone, private_file

_FORMAT = 1
_LOG, _HEAD = "audit.jsonl", "audit.head"
_FRAME = b'{"hash": "%s", "entry": %s}\n'
_ENTRY_START = len(_FRAME % (b"0" * 64, b"")) - 2
_BLOCK = 2**16
_SHOWN = (
    "method",
    "dataset",
    "study",
    "fingerprint",
    "decision",
    "code",
    "near",
    "by",
    "public_key",
    "bytes_removed",
)

Entry = dict[str, Any]


@dataclass(frozen=True)
class _Head:
    number: int = 0
    hash: str = "0" * 64


class AuditLog:
    """Any number of threads and processes may write to one."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._log, self._head_file = private_file(folder, _LOG), private_file(folder, _HEAD)
        self._lock = threading.Lock()
        self._head, self._size = _Head(), -1

    def record(self, *entries: Entry, durable: bool = True) -> None:
        """Each entry has an `event`. If `durable`, they are on the disk when this returns."""
        with self._lock, opened_alone(self._log) as file:
            if file.seek(0, os.SEEK_END) != self._size:
                entries = (*self._catch_up(file), *entries)
            head = self._head
            for entry in entries:
                stamp = {"format": _FORMAT, "number": head.number + 1, "time": datetime.now(UTC).isoformat()}
                text = json.dumps(stamp | entry | {"previous": head.hash}).encode()
                head = _Head(head.number + 1, hashlib.sha256(text).hexdigest())
                file.write(_FRAME % (head.hash.encode(), text))
            file.flush()
            self._head, self._size = head, file.tell()
            if durable:
                os.fsync(file.fileno())
                with self._head_file.open("r+b", buffering=0) as note:
                    note.write(f"{head.number:020} {head.hash}\n".encode())

    def _catch_up(self, file: BinaryIO) -> list[Entry]:
        """Find the chain's end. A line that a crash cut short is removed: its message was never sent."""
        size = file.tell()
        end = _line_start(file, size)
        file.seek(start := _line_start(file, max(end - 1, 0)))
        line = file.read(end - start)
        try:
            last: Entry = _parse(line) if line else {"number": 0, "hash": _Head().hash}
        except ValueError:
            raise ConfigError(
                f"The last line of {self._log} is damaged. `fedinfer agent audit` checks it."
            ) from None
        # If lines are gone or changed, the chain goes on from the noted head, so that this shows for ever.
        noted = _noted_head(self._folder)
        self._head = noted if noted.number >= last["number"] else _Head(last["number"], last["hash"])
        file.truncate(end)
        file.seek(end)
        return [{"event": "repaired", "bytes_removed": size - end}] if size > end else []


def read_audit(folder: Path, expected: str | None = None) -> Iterator[Entry]:
    """Each entry with its `hash`, checked as it is read. `expected` is a hash that was noted elsewhere."""
    path, head, noted = folder / _LOG, _Head(), _noted_head(folder)
    try:
        with path.open("rb") as file:
            for line in (line for line in file if line.endswith(b"\n")):
                entry = _checked(line, head, path)
                head = _Head(entry["number"], entry["hash"])
                if head.number == noted.number and head != noted:
                    raise VerificationError(f"{path} was rewritten at or before line {head.number}.")
                expected = None if expected == head.hash else expected
                yield entry
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    if head.number < noted.number:
        raise VerificationError(f"{path} has {head.number} lines, but it had {noted.number}.")
    if expected:
        raise VerificationError(f"No line of {path} has the hash {expected}: it was cut or rewritten.")


def _checked(line: bytes, head: _Head, path: Path) -> Entry:
    place = f"Line {head.number + 1} of {path}"
    try:
        entry = _parse(line)
    except ValueError:
        raise VerificationError(f"{place} was edited.") from None
    if (entry["number"], entry["previous"]) != (head.number + 1, head.hash):
        raise VerificationError(
            f"{place} does not follow the one before: lines were removed, moved or edited."
        )
    return entry


def _parse(line: bytes) -> Entry:
    text = line[_ENTRY_START:-2]
    digest = hashlib.sha256(text).hexdigest()
    entry = json.loads(text) if line == _FRAME % (digest.encode(), text) else None
    if not isinstance(entry, dict) or not {"format", "number", "previous"} <= entry.keys():
        raise ValueError("not an intact line")
    if entry["format"] != _FORMAT:
        raise ConfigError("A newer release of fedinfer wrote the audit log. Upgrade this agent.")
    return entry | {"hash": digest}


def _noted_head(folder: Path) -> _Head:
    try:
        number, digest = (folder / _HEAD).read_text().split()
        return _Head(int(number), digest)
    except (OSError, ValueError):
        return _Head()


def _line_start(file: BinaryIO, position: int) -> int:
    """Just after the last line break before `position`."""
    while position > 0:
        start = file.seek(max(position - _BLOCK, 0))
        if (found := file.read(position - start).rfind(b"\n")) >= 0:
            return start + found + 1
        position = start
    return 0


def summarise(entry: Entry) -> str:
    """One line for a person to read."""
    words = [str(entry["number"]), entry["time"][:19].replace("T", " "), entry["event"]]
    if "analysis" in entry:
        words.append(f"analysis {entry['analysis']} round {entry['round']} by {entry['analyst']}:")
    words += [f"{key}={entry[key]}" for key in _SHOWN if key in entry]
    if "peers" in entry:
        words.append(f"with {', '.join(entry['peers']) or 'no one'}")
    if "message" in entry:
        words.append(
            f"{json.loads(entry['message']).get('kind', '')} ({len(entry['message'])} bytes)".strip()
        )
    return " ".join(words)
