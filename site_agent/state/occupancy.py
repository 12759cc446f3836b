"""Keep a second agent out of a state folder, where the first would go on answering under its old policy."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import psutil

from protocol.errors import ConfigError
from site_agent.state.files import private_file, unlinked, writing_to
from site_agent.state.ledger import LEDGER


@contextmanager
def sole_agent(folder: Path) -> Iterator[None]:
    """The system frees the lock however the process ends, so none is ever stale."""
    with ExitStack() as held:
        with writing_to(folder):
            is_locked = _lock(private_file(folder, "agent.lock"), held)
        # Releases before 0.6 take no lock, and an upgrade is just when one is left running.
        if (other := _other_agent(folder)) or not is_locked:
            raise ConfigError(
                f"Another agent{f', process {other},' if other else ''} is running on {folder}, under the "
                "settings that it started with. Stop it first, or give this one its own `state_dir`."
            )
        yield


def _lock(path: Path, held: ExitStack) -> bool:
    if sys.platform == "win32":
        from filelock import FileLock, Timeout

        with suppress(Timeout):
            held.enter_context(FileLock(path, blocking=False))
            return True
    else:
        import fcntl

        descriptor = unlinked(path, os.O_RDWR)
        held.callback(os.close, descriptor)
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return False


def _other_agent(folder: Path) -> int | None:
    ledger = str((folder / LEDGER).resolve())
    for process in psutil.process_iter(["cmdline"]):
        if process.pid != os.getpid() and ("agent", "run") in pairwise(process.info["cmdline"] or ()):
            with suppress(psutil.Error, OSError):
                if any(file.path == ledger and _is_ours(process, ledger) for file in process.open_files()):
                    return process.pid
    return None


def _is_ours(process: psutil.Process, path: str) -> bool:
    """In a container, the same path is another file."""
    return sys.platform != "linux" or Path(f"/proc/{process.pid}/root{path}").samefile(path)
