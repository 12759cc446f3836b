"""One line of the audit log, and the note of which line is the newest.

A line is `{"hash": H, "entry": E}`, where H is the SHA-256 of the bytes of E, and E holds the line before's
H. A second file names the newest line, so that lines cut from the end are missed too.
"""

import hashlib
import json
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from protocol.errors import ConfigError

LOG, HEAD = "audit.jsonl", "audit.head"
ROTATED = "rotated"
"""The event that begins every file but the first. It alone has format 2, so that an older release asks for
an upgrade, and does not report lines as removed."""

_FRAME = b'{"hash": "%s", "entry": %s}\n'
ENTRY_START = len(_FRAME % (b"0" * 64, b"")) - 2

Entry = dict[str, Any]


@dataclass(frozen=True)
class Head:
    number: int = 0
    hash: str = "0" * 64


def line_after(head: Head, entry: Entry) -> tuple[bytes, Head]:
    format = 2 if entry["event"] == ROTATED else 1
    stamp = {"format": format, "number": head.number + 1, "time": datetime.now(UTC).isoformat()}
    text = json.dumps(stamp | entry | {"previous": head.hash}).encode()
    digest = hashlib.sha256(text).hexdigest()
    return _FRAME % (digest.encode(), text), Head(head.number + 1, digest)


def parse_line(line: bytes) -> Entry:
    text = line[ENTRY_START:-2]
    digest = hashlib.sha256(text).hexdigest()
    entry = json.loads(text) if line == _FRAME % (digest.encode(), text) else None
    if not isinstance(entry, dict) or not {"format", "number", "previous"} <= entry.keys():
        raise ValueError("not an intact line")
    if entry["format"] not in (1, 2):
        raise ConfigError("A newer release of fedinfer wrote the audit log. Upgrade this agent.")
    return entry | {"hash": digest}


def noted_head(folder: Path) -> Head:
    try:
        number, digest = (folder / HEAD).read_text().split()
        return Head(int(number), digest)
    except (OSError, ValueError):
        return Head()
