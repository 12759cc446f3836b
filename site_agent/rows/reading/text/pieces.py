"""A large UTF-8 file as pieces of text, so that it is never held whole."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from site_agent.settings.text_files import unify_line_ends

PIECE_BYTES = 1 << 21
_MOST_BYTES = 1 << 23
_MOST_QUOTED_LINES = 100


class IndivisibleError(Exception):
    """In pieces, the text might be read otherwise than whole."""


def text_pieces(path: Path) -> Iterator[str]:
    """Whole lines, which together are the text that `decode` gives."""
    # Once it has freed so much at one time, glibc keeps one piece's memory for the next, which saves a tenth.
    np.empty(2 * _MOST_BYTES, np.uint8)
    with path.open("rb") as file:
        yield _decoded(_whole_lines(file)).lstrip("\ufeff")
        while data := _whole_lines(file):
            # pyarrow drops a byte-order mark from the start of whatever it is given.
            if (text := _decoded(data)).startswith("\ufeff"):
                raise IndivisibleError
            yield text


def _whole_lines(file: BinaryIO) -> bytes:
    """It tries to end outside quotes. A piece that does not is refused later, for its unclosed quote."""
    parts = [file.read(PIECE_BYTES), file.readline(_MOST_BYTES)]
    quotes = sum(part.count(b'"') for part in parts if b'"' in part)
    while quotes % 2 and len(parts) < _MOST_QUOTED_LINES and len(parts[-1]) < _MOST_BYTES:
        parts.append(file.readline(_MOST_BYTES))
        quotes += parts[-1].count(b'"')
    return b"".join(parts)


def _decoded(data: bytes) -> str:
    # Zeros may mean UTF-16, and a row of such a length may be too long for pyarrow.
    if b"\0" in data or len(data) >= _MOST_BYTES:
        raise IndivisibleError
    try:
        return unify_line_ends(data.decode())
    except UnicodeDecodeError:
        raise IndivisibleError from None
