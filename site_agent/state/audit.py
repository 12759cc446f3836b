"""The agent's hash-chained record of every task, decision and outgoing message."""

import gzip
import json
import logging
import math
import os
import shutil
import sys
import threading
from pathlib import Path
from typing import BinaryIO

from protocol.errors import ConfigError
from site_agent.state.audit_lines import (
    ENTRY_START,
    HEAD,
    LOG,
    ROTATED,
    Entry,
    Head,
    line_after,
    noted_head,
    parse_line,
)
from site_agent.state.audit_parts import part_name
from site_agent.state.files import opened_alone, private_file, replacing, unlinked

log = logging.getLogger("fedinfer.agent")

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
    "part",
)


class AuditLog:
    """Any number of threads and processes may write to one."""

    def __init__(self, folder: Path, rotate_mb: float | None = None) -> None:
        self._folder = folder
        self._log, self._head_file = private_file(folder, LOG), private_file(folder, HEAD)
        self._lock = threading.Lock()
        self._head, self._left_as = Head(), (b"", -1)
        self._rotate_at = self._part_bytes = rotate_mb * 2**20 if rotate_mb else math.inf

    def record(self, *entries: Entry, durable: bool = True) -> None:
        """Each entry has an `event`. If `durable`, they are on the disk when this returns."""
        with self._lock, opened_alone(self._log) as file:
            self._append(file, entries, durable)
            if (size := file.tell()) > self._rotate_at:
                try:
                    self._rotate(file, "audit_rotate_mb")
                    self._rotate_at = self._part_bytes
                except ConfigError as error:
                    # The entries are safe, so the agent may go on.
                    log.warning("Cannot rotate the audit log", extra={"cause": str(error)})
                    self._rotate_at = size + self._part_bytes

    def rotate(self, by: str) -> Path | None:
        """Move the entries so far to a compressed part, unless there are none."""
        with self._lock, opened_alone(self._log) as file:
            self._append(file, (), durable=True)
            return self._rotate(file, by) if file.tell() else None

    def _append(self, file: BinaryIO, entries: tuple[Entry, ...], durable: bool) -> None:
        if _outline(file) != self._left_as:
            entries = (*self._catch_up(file), *entries)
        head = self._head
        for entry in entries:
            line, head = line_after(head, entry)
            file.write(line)
        file.flush()
        self._head, self._left_as = head, _outline(file)
        if durable:
            os.fsync(file.fileno())
            self._note(head)

    def _rotate(self, file: BinaryIO, by: str) -> Path:
        """The part is whole on the disk before the log is replaced, so a crash loses nothing."""
        file.seek(0)
        first = self._parsed(file.readline(), "first")["number"]
        part = self._folder / part_name(first, self._head.number)
        file.seek(0)
        with replacing(part) as packed, gzip.GzipFile("", "wb", 6, packed) as unpacked:
            shutil.copyfileobj(file, unpacked)
        line, head = line_after(self._head, {"event": ROTATED, "part": part.name, "first": first, "by": by})
        if sys.platform == "win32":
            # An open file cannot be replaced there, and the lock is another file.
            file.close()
        with replacing(self._log) as fresh:
            fresh.write(line)
        self._note(head)
        return part

    def _note(self, head: Head) -> None:
        with open(self._head_file, "r+b", buffering=0, opener=unlinked) as note:
            note.write(f"{head.number:020} {head.hash}\n".encode())

    def _catch_up(self, file: BinaryIO) -> list[Entry]:
        """Find the chain's end. A line that a crash cut short is removed: its message was never sent."""
        size = file.tell()
        end = _line_start(file, size)
        file.seek(start := _line_start(file, max(end - 1, 0)))
        line = file.read(end - start)
        last: Entry = self._parsed(line, "last") if line else {"number": 0, "hash": Head().hash}
        # If lines are gone or changed, the chain goes on from the noted head, so that this shows for ever.
        noted = noted_head(self._folder)
        self._head = noted if noted.number >= last["number"] else Head(last["number"], last["hash"])
        file.truncate(end)
        file.seek(end)
        return [{"event": "repaired", "bytes_removed": size - end}] if size > end else []

    def _parsed(self, line: bytes, which: str) -> Entry:
        try:
            return parse_line(line)
        except ValueError:
            raise ConfigError(
                f"The {which} line of {self._log} is damaged. `fedinfer agent audit` checks it."
            ) from None


def _outline(file: BinaryIO) -> tuple[bytes, int]:
    """Its first hash and its size, one of which changes if anyone writes or rotates. It seeks the end."""
    file.seek(0)
    return file.read(ENTRY_START), file.seek(0, os.SEEK_END)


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
