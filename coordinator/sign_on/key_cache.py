"""Remember the provider's keys, follow their rotation, and ride out its outages."""

import asyncio
import math
from dataclasses import dataclass
from time import monotonic
from typing import Any

from coordinator.sign_on.provider import Description, Provider, unavailable
from protocol.errors import UnreachableError

_FRESH_SECONDS = 300.0
"""How long a key that the provider has withdrawn may still be trusted."""
_STALE_SECONDS = 24 * 3600.0
"""The same, while the provider cannot be reached."""
_PAUSE_SECONDS = 10.0
"""Between two fetches, however many tokens with unknown keys arrive."""


@dataclass(frozen=True)
class Published:
    description: Description
    keys: list[dict[str, Any]]


class KeyCache:
    def __init__(self, provider: Provider) -> None:
        self._provider = provider
        self._published: Published | None = None
        self._fetched_at = self._tried_at = -math.inf
        self._has_failed = False
        self._fetching: asyncio.Task[None] | None = None

    async def current(self) -> Published:
        if (age := monotonic() - self._fetched_at) > _FRESH_SECONDS:
            fetching = self._fetch_soon()
            # Once the provider is known to be away, no one waits for it who need not.
            if not self._has_failed or age > _STALE_SECONDS:
                await asyncio.shield(fetching)
        if self._published is None or monotonic() - self._fetched_at > _STALE_SECONDS:
            raise unavailable()
        return self._published

    async def renewed(self) -> Published:
        """For a token that no known key has signed, since the provider may have a new one."""
        await asyncio.shield(self._fetch_soon())
        if self._published is None or self._has_failed:
            raise unavailable()
        return self._published

    def _fetch_soon(self) -> asyncio.Task[None]:
        """All callers share one fetch, which may be over already."""
        if not self._fetching or (self._fetching.done() and monotonic() - self._tried_at >= _PAUSE_SECONDS):
            self._fetching = asyncio.create_task(self._fetch())
        return self._fetching

    async def _fetch(self) -> None:
        try:
            description = await self._provider.describe()
            self._published = Published(description, await self._provider.keys(description))
            self._fetched_at, self._has_failed = monotonic(), False
        except UnreachableError:
            self._has_failed = True
        finally:
            self._tried_at = monotonic()
