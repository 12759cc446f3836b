"""Wake whoever waits on a site or an analysis. The store holds the truth; a signal only says to look."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import suppress
from weakref import WeakValueDictionary


class Signals:
    def __init__(self) -> None:
        self._events: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()
        self._closed = False

    def listener(self) -> Callable[[Collection[str] | None], None]:
        """`send`, for other threads to call."""
        loop = asyncio.get_running_loop()

        def send_soon(keys: Collection[str] | None) -> None:
            loop.call_soon_threadsafe(self.send, keys)

        return send_soon

    def send(self, keys: Collection[str] | None) -> None:
        """None wakes everyone."""
        for key in list(self._events) if keys is None else keys:
            if event := self._events.pop(key, None):
                event.set()

    def close(self) -> None:
        """End every wait, so that long polls do not hold up a shutdown."""
        self._closed = True
        self.send(None)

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
                async with asyncio.timeout_at(deadline if math.isfinite(deadline) else None):
                    await event.wait()
