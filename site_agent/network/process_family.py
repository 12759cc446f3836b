"""A worker together with the processes that it has started, which are Dask's."""

import time
from contextlib import suppress

import psutil

_CENSUS_SECONDS = 1.0
"""Finding descendants reads the machine's whole table of processes, so it is not done at every look."""


class Family:
    def __init__(self, head: psutil.Process) -> None:
        self._head, self._members = head, [head]
        self._counted_at, self._computed = time.monotonic(), 0.0

    def memory_mb(self) -> float:
        if time.monotonic() > self._counted_at + _CENSUS_SECONDS:
            self._count()
        total = 0
        for member in self._members:
            with suppress(psutil.Error):
                total += member.memory_info().rss
        return total / 2**20

    def has_computed(self) -> bool:
        """Since this was last asked. A worker that waits for Dask still keeps up its connection."""
        before = self._computed
        with suppress(psutil.Error):
            times = self._head.cpu_times()
            self._computed = times.user + times.system
        return self._computed != before

    def kill(self) -> None:
        self._count()
        for member in self._members:
            with suppress(psutil.Error):
                member.kill()

    def _count(self) -> None:
        with suppress(psutil.Error):
            self._members = [self._head, *self._head.children(recursive=True)]
        self._counted_at = time.monotonic()
