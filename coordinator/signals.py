"""Wake whoever waits on a site or an analysis. The store holds the truth; a signal only says to look."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from weakref import WeakValueDictionary


class Signals:
    def __init__(self) -> None:
        self._events: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()
        self._closed = False

    def send(self, *keys: str) -> None:
        for key in keys:
            if event := self._events.pop(key, None):
                event.set()

    def close(self) -> None:
        """End every wait, so that long polls do not hold up a shutdown."""
        self._closed = True
        self.send(*self._events)

    async def looks(self, key: str, seconds: float) -> AsyncIterator[None]:
        """Yield at once, after each signal, and a last time when `seconds` have passed."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + seconds
        while True:
            # Listening starts before the caller looks, so a signal sent meanwhile is not lost.
            event = self._events.setdefault(key, asyncio.Event())
            yield
            if self._closed or clock() >= deadline:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout_at(deadline):
                    await event.wait()
