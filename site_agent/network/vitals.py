"""What a running agent knows of its own health."""

import threading
import time
from collections import Counter

from protocol.errors import FedinferError
from protocol.version import VERSION
from site_agent.network.backlog import Backlog
from site_agent.state.status import Status


class Vitals:
    def __init__(self) -> None:
        self.backlog = Backlog()
        self.news = threading.Event()
        """Set when the status should be written without delay."""
        self._started = time.time()
        self._contact: float | None = None
        self._cause: str | None = None
        self._counts: Counter[str] = Counter()
        self._lock = threading.Lock()

    def note_contact(self) -> None:
        is_news = self._contact is None or self._cause is not None
        self._contact, self._cause = time.time(), None
        if is_news:
            self.news.set()

    def note_failure(self, error: FedinferError) -> None:
        self._cause = str(error)
        self.count("failed_polls")

    def count(self, what: str) -> None:
        with self._lock:
            self._counts[what] += 1

    def status(self, running: bool = True) -> Status:
        return Status(
            version=VERSION,
            running=running,
            started_at=self._started,
            written_at=time.time(),
            contact_at=self._contact,
            cause=self._cause,
            is_stalled=self.backlog.stalled_seconds() > Status.STALL_SECONDS,
            tasks=self.backlog.counts(),
            replies=self._counts["replies"],
            undeliverable=self._counts["undeliverable"],
            failed_polls=self._counts["failed_polls"],
        )
