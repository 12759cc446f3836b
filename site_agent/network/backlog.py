"""The tasks that the agent has, from their arrival until the coordinator needs nothing more for them."""

import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from protocol.service.api import Assignment


class Backlog:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._analysts: dict[str, str] = {}
        """Of every task, by its id."""
        self._waiting: dict[str, dict[str, Assignment]] = {}
        """By analyst and id. Whoever has waited longest for a turn comes first."""
        self._running: Counter[str] = Counter()
        self._progress: dict[str, float] = {}
        """When each running task was last seen to get on."""

    def __contains__(self, id: str) -> bool:
        return id in self._analysts

    def add(self, assignment: Assignment) -> None:
        with self._lock:
            self._analysts[assignment.id] = assignment.analyst
            self._waiting.setdefault(assignment.analyst, {})[assignment.id] = assignment

    def keep(self, assignment: Assignment) -> None:
        """One whose reply is already made."""
        with self._lock:
            self._analysts[assignment.id] = assignment.analyst

    def drop(self, ids: Iterable[str]) -> None:
        """One that waits still gets its turn, in which the audit log records it as withdrawn."""
        with self._lock:
            for id in ids:
                self._analysts.pop(id, None)

    def ids(self) -> list[str]:
        """Those that have begun come first."""
        with self._lock:
            return sorted(self._analysts, key=lambda id: id in self._waiting.get(self._analysts[id], ()))

    @contextmanager
    def turn(self) -> Iterator[Assignment | None]:
        """The oldest task of the analyst who has fewest running, and among equals of each in turn."""
        if (assignment := self._begin()) is None:
            yield None
            return
        try:
            yield assignment
        finally:
            with self._lock:
                self._running -= Counter([assignment.analyst])
                self._progress.pop(assignment.id, None)

    def note_progress(self, assignment: Assignment) -> None:
        with self._lock:
            self._progress[assignment.id] = time.monotonic()

    def counts(self) -> dict[str, int]:
        with self._lock:
            waiting = sum(id in self._waiting.get(analyst, ()) for id, analyst in self._analysts.items())
            running = sum(id in self._analysts for id in self._progress)
            ready = max(len(self._analysts) - waiting - running, 0)
        return {"waiting": waiting, "running": running, "ready": ready}

    def stalled_seconds(self) -> float:
        with self._lock:
            now = time.monotonic()
            return now - min(self._progress.values(), default=now)

    def _begin(self) -> Assignment | None:
        with self._lock:
            if not self._waiting:
                return None
            analyst = min(self._waiting, key=self._running.__getitem__)
            queue = self._waiting.pop(analyst)
            assignment = queue.pop(next(iter(queue)))
            if queue:
                self._waiting[analyst] = queue
            self._running[analyst] += 1
            self._progress[assignment.id] = time.monotonic()
            return assignment
