"""Repeat a call to the coordinator, ever more slowly, while the fault may pass."""

import logging
import random
import threading
from collections.abc import Callable
from typing import TypeVar

from protocol.errors import AuthenticationError, ConfigError, FedinferError, RateLimitError

log = logging.getLogger("fedinfer.agent")

T = TypeVar("T")

_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 5.0
_REJECTIONS = 5
"""A request that the network doubled, or that crossed a change of key, is rejected though the key is good."""


class Stopped(Exception):
    """The agent is stopping."""


def persistently(call: Callable[[], T], stopping: threading.Event) -> T:
    pause, rejections = _FIRST_PAUSE_SECONDS, 0
    while not stopping.is_set():
        try:
            return call()
        except AuthenticationError:
            if (rejections := rejections + 1) > _REJECTIONS:
                raise
        except FedinferError as error:
            if isinstance(error, ConfigError) or (
                error.status < 500 and not isinstance(error, RateLimitError)
            ):
                raise
            level = logging.WARNING if pause == _FIRST_PAUSE_SECONDS else logging.DEBUG
            log.log(level, "Retrying a call to the coordinator", extra={"cause": str(error)})
        # The jitter keeps all agents from returning to a restarted coordinator at the same moment.
        stopping.wait(pause * random.uniform(0.5, 1))
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
    raise Stopped
