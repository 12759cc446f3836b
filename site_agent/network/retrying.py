"""Repeat a call to the coordinator, ever more slowly, while the fault may pass."""

import logging
import random
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from protocol.errors import AuthenticationError, ConfigError, FedinferError, RateLimitError

log = logging.getLogger("fedinfer.agent")

T = TypeVar("T")

_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 5.0
_REMINDER_SECONDS = 300.0
_REJECTIONS = 5
"""A request that the network doubled, or that crossed a change of key, is rejected though the key is good."""


class Stopped(Exception):
    """The agent is stopping, or the call is not wanted any more."""


def may_pass(error: FedinferError) -> bool:
    return isinstance(error, RateLimitError) or (error.status >= 500 and not isinstance(error, ConfigError))


def persistently(call: Callable[[], T], stopping: threading.Event, withdrawn: Callable[[], bool] = bool) -> T:
    pause, rejections, outage = _FIRST_PAUSE_SECONDS, 0, _Outage()
    while not stopping.is_set() and not withdrawn():
        try:
            outcome = call()
        except AuthenticationError as error:
            if (rejections := rejections + 1) > _REJECTIONS:
                raise
            outage.note(str(error))
            # The coordinator is back, however long it was away.
            pause = _FIRST_PAUSE_SECONDS * 2 ** (rejections - 1)
        except FedinferError as error:
            if not may_pass(error):
                raise
            outage.note(str(error))
        else:
            outage.end()
            return outcome
        # The jitter keeps all agents from returning to a restarted coordinator at the same moment.
        stopping.wait(pause * random.uniform(0.5, 1))
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
    raise Stopped


class _Outage:
    """The log's last word on a call is always the cause that holds now, without a line for every try."""

    def __init__(self) -> None:
        self._cause, self._logged_at, self._tries = "", 0.0, 0

    def note(self, cause: str) -> None:
        self._tries += 1
        if cause != self._cause or time.monotonic() > self._logged_at + _REMINDER_SECONDS:
            log.warning("Retrying a call to the coordinator", extra={"cause": cause, "tries": self._tries})
            self._cause, self._logged_at = cause, time.monotonic()

    def end(self) -> None:
        if self._tries:
            log.info("A call to the coordinator got through", extra={"tries": self._tries + 1})
