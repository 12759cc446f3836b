"""Files that only the agent's own user can read."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from protocol.errors import ConfigError


def private_file(folder: Path, name: str) -> Path:
    """Created empty if it is not there."""
    with writing_to(folder), suppress(FileExistsError):
        (folder / name).touch(mode=0o600, exist_ok=False)
    return folder / name


def replace_file(path: Path, text: str) -> None:
    """A temporary file is created with mode 0600, and renaming it never leaves half of the text."""
    with writing_to(path.parent):
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=path.parent, delete=False) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        Path(file.name).replace(path)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise ConfigError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
