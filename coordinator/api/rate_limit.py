"""Limit each caller's requests, in this process."""

from time import monotonic

from protocol.errors import RateLimitError

_BURST_SECONDS = 5
_MOST_CALLERS = 10_000


class RateLimit:
    """A token bucket, kept as the time at which each caller's bucket will be full again."""

    def __init__(self, per_second: float) -> None:
        self._per_second = per_second
        self._full_at: dict[str, float] = {}

    def spend(self, caller: str) -> None:
        now = monotonic()
        full_at = max(self._full_at.get(caller, now), now) + 1 / self._per_second
        if full_at > now + _BURST_SECONDS:
            raise RateLimitError(f"Too many requests: the limit is {self._per_second:g} a second.")
        if len(self._full_at) >= _MOST_CALLERS:
            self._full_at.pop(next(iter(self._full_at)))
        self._full_at[caller] = full_at
