"""Learn whether the database takes writes, and how much time has passed while it did."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from time import monotonic

from sqlalchemy.exc import SQLAlchemyError

from coordinator.service.timeouts import Timeouts
from coordinator.store.database import Database

log = logging.getLogger("fedinfer.coordinator")

_PATIENCE_SECONDS = 3.0
_SHORTEST_PAUSE_SECONDS = 0.1
"""Anyone may ask whether the coordinator is ready, and must not thereby keep its disk busy."""


class Pulse:
    """A site cannot be heard while the database is away, or while this process is, and is not to blame."""

    def __init__(self, database: Database, timeouts: Timeouts) -> None:
        self._database = database
        self._pause = min(2.0, timeouts.site / 10)
        self._outage = min(5.0, timeouts.site / 2)
        """A longer gap between two beats is one."""
        self._last = self._recovered = monotonic()
        self._worked = 0.0
        self._failure: SQLAlchemyError | None = None
        self._asked = asyncio.Event()
        self._next_beat = asyncio.Event()
        """Set when a beat that has yet to start is over."""

    async def trouble(self) -> str | None:
        """What keeps the database from taking a write just now. Those who ask together share one beat."""
        self._asked.set()
        try:
            await asyncio.wait_for(self._next_beat.wait(), _PATIENCE_SECONDS)
        except TimeoutError:
            return "The coordinator's database does not answer."
        return "The coordinator cannot write to its database." if self._failure else None

    @property
    def clock(self) -> float:
        """In seconds. It stands still during an outage."""
        return self._worked + min(monotonic() - self._last, self._outage)

    @property
    def unbroken(self) -> float:
        """Seconds since the last outage."""
        now = monotonic()
        return 0.0 if self._failure or now - self._last > self._outage else now - self._recovered

    async def run(self) -> None:
        # On a thread of its own, a beat never queues behind the store's other calls.
        thread = ThreadPoolExecutor(1, thread_name_prefix="pulse")
        try:
            while True:
                await self._beat(thread)
                await asyncio.sleep(shortest := min(self._pause, _SHORTEST_PAUSE_SECONDS))
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._asked.wait(), self._pause - shortest)
        finally:
            await asyncio.to_thread(thread.shutdown)

    async def _beat(self, thread: ThreadPoolExecutor) -> None:
        over, self._next_beat = self._next_beat, asyncio.Event()
        self._asked.clear()
        try:
            await asyncio.wrap_future(thread.submit(self._database.beat))
        except SQLAlchemyError as error:
            self._note_failure(error)
        else:
            self._note_beat()
        over.set()

    def _note_failure(self, error: SQLAlchemyError) -> None:
        if type(getattr(error, "orig", error)) is not type(getattr(self._failure, "orig", self._failure)):
            log.error("Cannot write to the database", exc_info=error)
        self._failure = error

    def _note_beat(self) -> None:
        now = monotonic()
        if self._failure or now - self._last > self._outage:
            log.warning("The database answers again", extra={"seconds": round(now - self._last, 1)})
            self._recovered = now
        self._worked, self._last, self._failure = self.clock, now, None
