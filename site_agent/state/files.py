"""Files that only the agent's own user can read.

An operator runs commands under `sudo` in a folder that is the service's. What root makes there is given to
the folder's owner, through the open file and never by name, and root follows no link that it finds there.
SQLite gives its side files the database's owner by itself.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO

from protocol.errors import ConfigError

UNFINISHED = ".fedinfer-unfinished-"
"""How the name of a file begins while it is written."""


def private_file(folder: Path, name: str) -> Path:
    """Created empty if it is not there."""
    path = folder / name
    with writing_to(folder):
        _make_folder(folder)
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        except FileExistsError:
            if _other_owner(folder):
                _refuse_link(path, path.lstat())
        else:
            try:
                _hand_over(descriptor, folder)
            finally:
                os.close(descriptor)
    return path


def unlinked(path: str | Path, flags: int) -> int:
    """An `opener` for a file that `private_file` has made, in case a link has taken its place since."""
    if sys.platform == "win32" or not _other_owner(Path(path).parent):
        return os.open(path, flags, 0o600)
    descriptor = os.open(path, flags & ~os.O_CREAT | os.O_NOFOLLOW)
    try:
        _refuse_link(Path(path), os.fstat(descriptor))
    except ConfigError:
        os.close(descriptor)
        raise
    return descriptor


@contextmanager
def replacing(path: Path, durable: bool = True, public: bool = False) -> Iterator[IO[bytes]]:
    """A temporary file is created with mode 0600, and renaming it never leaves half of what is written."""
    with writing_to(path.parent):
        _make_folder(path.parent)
        descriptor, name = tempfile.mkstemp(prefix=UNFINISHED, dir=path.parent)
        try:
            with os.fdopen(descriptor, "wb") as file:
                _hand_over(descriptor, path.parent)
                if public and sys.platform != "win32":
                    os.fchmod(descriptor, 0o644)
                yield file
                file.flush()
                if durable:
                    os.fsync(descriptor)
            Path(name).replace(path)
        finally:
            Path(name).unlink(missing_ok=True)
        if durable:
            _sync_names(path.parent)


def replace_file(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


@contextmanager
def opened_alone(path: Path) -> Iterator[BinaryIO]:
    """Open a file to read and write, while no other process that does the same has it."""
    with writing_to(path.parent):
        if sys.platform == "win32":
            from filelock import FileLock

            with FileLock(f"{path}.lock"), path.open("r+b") as file:
                yield file
        else:
            # filelock would do here too, at four times the cost of the write that it guards.
            import fcntl

            while True:
                with open(path, "r+b", opener=unlinked) as file:
                    fcntl.flock(file, fcntl.LOCK_EX)
                    # Whoever had the lock may have put another file in this one's place.
                    if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                        yield file
                        return


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(f"Cannot write to the folder {folder}: {explained(error)}") from None


def explained(error: OSError) -> str:
    remedy = " Run this as the folder's owner, who must own its files too, or with sudo."
    return f"{error.strerror}.{remedy if isinstance(error, PermissionError) else ''}"


def _other_owner(folder: Path) -> os.stat_result | None:
    """The folder's status, if this process is root and the folder is not root's."""
    if sys.platform == "win32" or os.geteuid() != 0:
        return None
    status = folder.stat()
    return status if status.st_uid != 0 else None


def _hand_over(descriptor: int, folder: Path) -> None:
    owner = _other_owner(folder)
    if sys.platform != "win32" and owner and os.fstat(descriptor).st_uid != owner.st_uid:
        os.fchown(descriptor, owner.st_uid, owner.st_gid)


def _make_folder(folder: Path, mode: int = 0o700) -> None:
    if folder.is_dir():
        return
    _make_folder(folder.parent, 0o777)
    with suppress(FileExistsError):
        folder.mkdir(mode)
        if sys.platform != "win32":
            descriptor = os.open(folder, os.O_DIRECTORY | os.O_NOFOLLOW)
            try:
                _hand_over(descriptor, folder.parent)
            finally:
                os.close(descriptor)


def _refuse_link(path: Path, status: os.stat_result) -> None:
    """A hard link to the owner's own file, as some backups make, gives the owner nothing."""
    if path.is_symlink() or (status.st_nlink > 1 and status.st_uid != path.parent.stat().st_uid):
        raise ConfigError(
            f"{path} is a link, which root does not follow in another user's folder. Run this as that user."
        )


def _sync_names(folder: Path) -> None:
    """So that a rename outlives a power cut. Windows and some network shares cannot do this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
