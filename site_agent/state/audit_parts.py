"""Read the audit log across its rotated parts, of which any may have been archived or deleted."""

import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import IO

from protocol.errors import ConfigError, VerificationError
from site_agent.state.audit_lines import LOG, ROTATED, Entry, Head, noted_head, parse_line
from site_agent.state.files import explained

_NAME = re.compile(r"audit-(\d+)-(\d+)\.jsonl(\.gz|\.bz2|\.xz)?")
_PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}


def part_name(first: int, last: int) -> str:
    return f"audit-{first:010}-{last:010}.jsonl.gz"


@dataclass(frozen=True, order=True)
class _Part:
    first: int
    last: int
    path: Path

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        packer = import_module(_PACKERS.get(self.path.suffix, "io"))
        try:
            with packer.open(self.path, "rb") as file:
                yield file
        except PermissionError as error:
            raise ConfigError(f"Cannot read {self.path}: {explained(error)}") from None
        except (OSError, EOFError, zlib.error, getattr(packer, "LZMAError", OSError)):
            raise VerificationError(f"{self.path} is cut off or damaged. Restore it from a copy.") from None


def read_audit(folder: Path, expected: str | None = None, archives: Sequence[Path] = ()) -> Iterator[Entry]:
    """Each entry with its `hash`, checked as it is read. The numbers skip those of absent parts.

    `expected` is a hash that was noted elsewhere, and `archives` are further folders of parts.
    """
    path, chain = folder / LOG, _Chain(noted_head(folder), expected)
    try:
        # It is opened before the parts are listed, so that a rotation meanwhile hides nothing.
        with path.open("rb") as current:
            for part in _distinct_parts([folder, *archives], current.readline()):
                with part.opened() as file:
                    yield from chain.follow(file, part.path)
                if chain.head.number != part.last:
                    raise VerificationError(
                        f"{part.path} is cut off: the log stops at entry {chain.head.number}, "
                        f"and this part went on to {part.last}."
                    )
            current.seek(0)
            yield from chain.follow(current, path)
    except OSError as error:
        raise ConfigError(f"Cannot read {error.filename or path}: {explained(error)}") from None
    chain.finish(path)


def _distinct_parts(folders: Sequence[Path], current_start: bytes) -> list[_Part]:
    """A part may be there twice: in an archive too, unpacked, or from a rotation that a crash cut short."""
    named = ((_NAME.fullmatch(path.name), path) for folder in folders for path in folder.iterdir())
    longest = {}
    for part in sorted(_Part(int(found[1]), int(found[2]), path) for found, path in named if found):
        with part.opened() as file:
            start = file.readline()
        if not start or start != current_start:
            longest[part.first, start] = part
    return sorted(longest.values())


class _Chain:
    def __init__(self, noted: Head, expected: str | None) -> None:
        self.head, self._noted, self._expected = Head(), noted, expected
        self._has_gaps = False

    def follow(self, file: IO[bytes], path: Path) -> Iterator[Entry]:
        for position, line in enumerate((line for line in file if line.endswith(b"\n")), 1):
            place = f"Line {position} of {path}"
            try:
                entry = parse_line(line)
            except ValueError:
                raise VerificationError(f"{place} was edited.") from None
            before = Head(entry["number"] - 1, entry["previous"])
            if position == 1 and entry.get("event") == ROTATED and entry["first"] > self.head.number:
                self._has_gaps = True
                self._reach(before, place)
            if before != self.head:
                raise VerificationError(
                    f"{place} does not follow the one before: lines were removed, moved or edited."
                )
            self._reach(Head(entry["number"], entry["hash"]), place)
            yield entry

    def finish(self, path: Path) -> None:
        if self.head.number < self._noted.number:
            raise VerificationError(
                f"{path} is cut off: the log has {self.head.number} lines, but it had {self._noted.number}."
            )
        if self._expected:
            other = ", or that line is in an absent part. Name its folder with --archive" * self._has_gaps
            raise VerificationError(
                f"No line of {path} has the hash {self._expected}: it was cut or rewritten{other}."
            )

    def _reach(self, head: Head, place: str) -> None:
        if head.number == self._noted.number and head != self._noted:
            raise VerificationError(f"{place}, or one before it, was rewritten.")
        self.head = head
        self._expected = None if self._expected == head.hash else self._expected
