"""The hash chain over the record of who did what. Stored hashes depend on `link`, so it never changes."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from protocol.errors import SpecError, VerificationError

Entry = Mapping[Any, Any]
"""A row of the table `events`."""


@dataclass(frozen=True)
class Head:
    """An entry's number and hash, which stand for the whole record up to it."""

    number: int
    digest: str

    def __str__(self) -> str:
        return f"{self.number}:{self.digest}"

    @classmethod
    def parse(cls, text: str) -> "Head":
        if not (found := re.fullmatch(r"([0-9]{1,18}):([0-9a-f]{64})", text.strip().lower())):
            raise SpecError("A head is an entry's number, a colon and 64 hexadecimal digits, as printed.")
        return cls(int(found[1]), found[2])


START = Head(0, "0" * 64)


@dataclass(frozen=True)
class Verified:
    head: Head
    chained: int
    unchained: int
    """The entries after the head, which have no hash yet. A coordinator older than 0.6 writes such."""


def link(before: Head, entry: Entry) -> Head:
    # A SQL dump may round a time's last bit, which whole microseconds do not show.
    fields = [entry["number"], f"{entry['time']:.6f}", entry["actor"], entry["action"], entry["subject"]]
    text = json.dumps(["fedinfer record 1", before.digest, *fields])
    return Head(entry["number"], hashlib.sha256(text.encode()).hexdigest())


def verify(entries: Iterable[Entry], expected: Head = START, head: Head = START) -> Verified:
    """Follow the entries, in order, from `head`. The chain must pass through `expected`."""
    chained, unchained, met = 0, 0, expected == head
    for entry in entries:
        if entry["digest"] is None:
            unchained += 1
            continue
        if unchained or not _follows(head, entry):
            raise VerificationError(
                f"The record is broken at entry {entry['number']}: it was changed, or entries between it and "
                f"entry {head.number} were added or removed."
            )
        head = Head(entry["number"], entry["digest"])
        chained, met = chained + 1, met or head == expected
    if not met:
        how = f"ends at entry {head.number}" if head.number < expected.number else "has another hash there"
        raise VerificationError(
            f"The head that was noted is entry {expected.number}, and the record {how}. It was cut short, "
            "rewritten, or restored from an earlier backup."
        )
    return Verified(head, chained, unchained)


def _follows(head: Head, entry: Entry) -> bool:
    try:
        return bool(link(head, entry).digest == entry["digest"])
    except (TypeError, ValueError):
        # SQLite lets anything be written in any column.
        return False
