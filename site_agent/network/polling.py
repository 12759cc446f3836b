"""Ask the coordinator for work. Nothing that a poll carries may keep the next one from getting through."""

import time

from protocol.errors import ConfigError, FedinferError, UnreachableError
from protocol.service.api import Assignment, Poll
from protocol.version import VERSION
from site_agent.network.backlog import Backlog
from site_agent.network.outbox import Outbox
from site_agent.network.signed_calls import SignedCalls
from site_agent.network.vitals import Vitals

_MOST_LISTED = 10_000
"""No release of the coordinator takes more in `holding`."""
_FEW_LISTED = 200
_WARY_SECONDS = 300.0
"""For so long after a large poll has failed, polls are kept small, in case a filter blocks large ones."""


class Poller:
    def __init__(
        self, calls: SignedCalls, datasets: list[str], backlog: Backlog, outbox: Outbox, vitals: Vitals
    ) -> None:
        self._calls, self._backlog, self._outbox, self._vitals = calls, backlog, outbox, vitals
        self._datasets = datasets
        self._wary_until = 0.0
        self.is_overfull = False
        """Whether the last poll could not list every task, so that the coordinator did not hold it."""

    def poll(self) -> list[Assignment]:
        """The new tasks. An answer that is not partial has every open one that the poll did not list."""
        replies = self._outbox.quick_replies.collect()
        riding, known = {assignment.id for assignment, _ in replies}, self._backlog.ids()
        held = [id for id in known if id not in riding]
        is_wary = time.monotonic() < self._wary_until
        listed = held[: _FEW_LISTED if is_wary else _MOST_LISTED]
        try:
            work = self._calls.poll(Poll(version=VERSION, datasets=self._datasets, holding=listed), replies)
        except FedinferError as error:
            self._vitals.note_failure(error)
            for assignment, reply in replies:
                self._outbox.send_alone(assignment, reply)
            if isinstance(error, ConfigError) or not (replies or len(listed) > _FEW_LISTED):
                raise
            self._wary_until = time.monotonic() + _WARY_SECONDS
            raise UnreachableError(str(error)) from error
        self._vitals.note_contact()
        sent, unlisted = {assignment.id for assignment in work.assignments}, set(held[len(listed) :])
        self._backlog.drop([*work.withdrawn, *riding, *(() if work.is_partial else unlisted - sent)])
        new = [assignment for assignment in work.assignments if assignment.id not in unlisted]
        self.is_overfull = bool(unlisted)
        self._outbox.quick_replies.expect(new if work.takes_replies and not is_wary else ())
        return new
