"""Let a quick task's reply travel with the next poll, so that a round takes one request and not two."""

import threading
from collections.abc import Iterable

from protocol.limits import MAX_REPLIES_IN_POLL, MAX_SMALL_REQUEST_BYTES
from protocol.service.api import Assignment

Replies = list[tuple[Assignment, str]]

_LINGER_SECONDS = 0.1
"""How long a busy agent puts off its next poll. An idle one never does."""
_LARGEST_REPLY = MAX_SMALL_REQUEST_BYTES // (4 * MAX_REPLIES_IN_POLL)


class QuickReplies:
    def __init__(self) -> None:
        self._expected: set[str] = set()
        self._replies: Replies = []
        self._changed = threading.Condition()

    def expect(self, assignments: Iterable[Assignment]) -> None:
        with self._changed:
            self._expected = {assignment.id for assignment in assignments}

    def put(self, assignment: Assignment, reply: str) -> bool:
        """False if the reply is too late or too large, and must be sent on its own."""
        with self._changed:
            fits = len(reply.encode()) <= _LARGEST_REPLY and len(self._replies) < MAX_REPLIES_IN_POLL
            if taken := fits and assignment.id in self._expected:
                self._replies.append((assignment, reply))
            self._expected.discard(assignment.id)
            self._changed.notify()
        return taken

    def collect(self) -> Replies:
        with self._changed:
            self._changed.wait_for(lambda: not self._expected, _LINGER_SECONDS)
            replies, self._replies, self._expected = self._replies, [], set()
        return replies
