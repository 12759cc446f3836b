"""Which analyses run now, so that one analyst's backlog never keeps another waiting."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from protocol.limits import JOBS_AT_ONCE, JOBS_PER_ANALYST


@dataclass(frozen=True)
class Quotas:
    at_once: int = JOBS_AT_ONCE
    per_analyst: int = JOBS_PER_ANALYST


class Turns:
    """A free turn goes to the analyst who has the fewest, and to the oldest of their analyses."""

    def __init__(self, at_once: int) -> None:
        self._at_once = at_once
        self._taken = Counter[str]()
        self._queues: dict[str, deque[asyncio.Future[None]]] = {}

    @property
    def are_wanted(self) -> bool:
        return bool(self._queues)

    def is_free(self, analyst: str) -> bool:
        return not self._taken[analyst] or self._taken.total() < self._at_once

    @asynccontextmanager
    async def turn(self, analyst: str, resuming: bool = False) -> AsyncIterator[None]:
        """An analysis that is `resuming` has had a turn before, and goes ahead of the analyst's others."""
        given: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        queue = self._queues.setdefault(analyst, deque())
        (queue.appendleft if resuming else queue.append)(given)
        self._give()
        try:
            await given
            yield
        finally:
            if not given.cancelled():
                self._taken -= Counter([analyst])
                self._give()

    def _give(self) -> None:
        while self._queues and self.is_free(analyst := min(self._queues, key=self._taken.__getitem__)):
            # Going to the back breaks ties in favour of whoever has waited longest.
            queue = self._queues.pop(analyst)
            if not (given := queue.popleft()).cancelled():
                given.set_result(None)
                self._taken[analyst] += 1
            if queue:
                self._queues[analyst] = queue
