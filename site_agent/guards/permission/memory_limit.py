"""How much memory this process may have: the machine's, or less in a container or a systemd unit."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
"""Of control groups: two of version 2, and one of version 1."""


def memory_limit_mb(process: Path = Path("/proc/self")) -> float:
    limits = [psutil.virtual_memory().total]
    with suppress(OSError, ValueError):
        for file in (group / name for group in _groups(process) for name in _LIMITS):
            # A group without a limit lacks the file, or says "max".
            with suppress(OSError, ValueError):
                limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0) / 2**20


def _groups(process: Path) -> Iterator[Path]:
    """The folders of the process's groups and of those above them, whose limits hold too."""
    own = {}
    for line in (process / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (process / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        if group := own.get(system.partition(" ")[0]):
            # A container's mount begins at its own group, whatever that is called outside.
            root, folder = mount.split()[3:5]
            inside = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            yield from (Path(folder, step) for step in (inside, *inside.parents))
