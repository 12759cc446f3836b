"""How commands print."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from protocol.errors import SpecError

Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]


def writable(path: Path | None) -> Path | None:
    """A mistyped folder should show before a long analysis, not after it."""
    if path and (path.expanduser().is_dir() or not path.expanduser().parent.is_dir()):
        raise SpecError(f"Cannot write {path}: give a file's name, in a folder that exists.")
    return path


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_lines(lines: Iterable[str]) -> None:
    """For text that holds other people's names."""
    from fedinfer._text import printable

    for line in lines:
        print(printable(line))
