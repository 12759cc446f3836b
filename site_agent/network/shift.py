"""One stretch of serving, which all of its threads end together."""

import threading
from collections.abc import Callable

from site_agent.network.retrying import Stopped
from site_agent.network.worker_pool import Withdrawn


class Shift:
    def __init__(self) -> None:
        self.ended = threading.Event()
        self.fatal: Exception | None = None

    def guarded(self, work: Callable[[], None]) -> None:
        """An agent that cannot keep its records must not go on as if it could."""
        try:
            work()
        except (Stopped, Withdrawn):
            pass
        except Exception as error:
            self.fatal = error
            self.ended.set()
