"""Files that only the agent's own user can read."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from protocol.errors import ConfigError


def private_file(folder: Path, name: str) -> Path:
    """Created empty if it is not there."""
    with _writing_to(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with suppress(FileExistsError):
            (folder / name).touch(mode=0o600, exist_ok=False)
    return folder / name


def replace_file(path: Path, text: str) -> None:
    """A temporary file is created with mode 0600, and renaming it never leaves half of the text."""
    with _writing_to(path.parent):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=path.parent, delete=False) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        Path(file.name).replace(path)


@contextmanager
def opened_alone(path: Path) -> Iterator[BinaryIO]:
    """Open a file to read and write, while no other process that does the same has it."""
    with _writing_to(path.parent), path.open("r+b") as file:
        if sys.platform == "win32":
            from filelock import FileLock

            with FileLock(f"{path}.lock"):
                yield file
        else:
            # filelock would do here too, at four times the cost of the write that it guards.
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
            yield file


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
