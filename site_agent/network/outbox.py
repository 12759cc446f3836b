"""Deliver what tasks have to say on threads of its own, so that a blocked message holds up no other."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from protocol.errors import AuthenticationError, ConfigError, FedinferError, RateLimitError
from protocol.service.api import Assignment, Offer, Poll
from protocol.version import VERSION
from site_agent.guards.permission.approvals import about
from site_agent.network.backlog import Backlog
from site_agent.network.quick_replies import QuickReplies
from site_agent.network.retrying import may_pass, persistently
from site_agent.network.shift import Shift
from site_agent.network.signed_calls import SignedCalls
from site_agent.network.vitals import Vitals
from site_agent.worker_messages import Answer

log = logging.getLogger("fedinfer.agent")

_SENDERS = 256
"""At most. A thread is started only when no other is free."""
_PATIENCE_SECONDS = 15.0
_LEAST_FAILURES = 3
_STAND_IN = Answer.failing("invalid_reply")
"""Every release of the coordinator knows this code."""


class Outbox:
    def __init__(
        self, calls: SignedCalls, datasets: list[str], backlog: Backlog, shift: Shift, vitals: Vitals
    ) -> None:
        self.quick_replies = QuickReplies()
        self._calls, self._backlog, self._shift, self._vitals = calls, backlog, shift, vitals
        self._datasets = datasets
        self._senders = ThreadPoolExecutor(_SENDERS, thread_name_prefix="send")
        self._offer: Offer | None = None
        self._offering = threading.Lock()

    def send(self, assignment: Assignment, reply: str) -> None:
        """The caller has written it to the audit log. A quick one is left for the next poll."""
        self._vitals.count("replies")
        if not self.quick_replies.put(assignment, reply):
            self.send_alone(assignment, reply)

    def send_alone(self, assignment: Assignment, reply: str) -> None:
        self._start(
            _Delivery(self._calls, assignment, reply, self._give_up, self._backlog).attempt, assignment
        )

    def announce_hold(self, assignment: Assignment) -> None:
        self._start(partial(self._calls.hold, assignment), assignment)

    def offer(self, offer: Offer) -> None:
        def tell() -> None:
            with self._offering:
                if self._offer is offer:
                    self._calls.offer(offer)

        self._offer = offer
        self._start(tell)

    def close(self) -> None:
        self._senders.shutdown(cancel_futures=True)

    def _start(self, call: Callable[[], None], task: Assignment | None = None) -> None:
        def persist() -> None:
            try:
                persistently(call, self._shift.ended, lambda: bool(task and task.id not in self._backlog))
            except ConfigError:
                raise
            except FedinferError as error:
                extra = (about(task) if task else {}) | {"error": error.code}
                log.error("The coordinator refused a message", extra=extra)

        self._senders.submit(self._shift.guarded, persist)

    def _give_up(self, assignment: Assignment, cause: FedinferError | None) -> None:
        """Send a small failure in the reply's place. The `cause` is given the first time only."""
        if cause:
            decision = {"event": "decision", "decision": "undeliverable", "code": _STAND_IN.code}
            message = {"event": "message", "message": _STAND_IN.reply}
            self._calls.audit.record(decision | about(assignment), message | about(assignment))
            log.error(
                "A reply cannot be delivered: run `fedinfer agent check`",
                extra=about(assignment) | {"cause": str(cause)},
            )
            self._vitals.count("undeliverable")
        with suppress(FedinferError):
            self._calls.reply(assignment, _STAND_IN.reply)
            return
        # PUT itself may be what is blocked. Any work that this poll brings comes again with the next.
        poll = Poll(version=VERSION, datasets=self._datasets, wait=0)
        self._calls.poll(poll, [(assignment, _STAND_IN.reply)])


class _Delivery:
    """One reply. It waits out an outage, but not a fault that spares the agent's other calls."""

    def __init__(
        self,
        calls: SignedCalls,
        assignment: Assignment,
        reply: str,
        give_up: Callable[[Assignment, FedinferError | None], None],
        backlog: Backlog,
    ) -> None:
        self._calls, self._assignment, self._reply = calls, assignment, reply
        self._give_up, self._backlog = give_up, backlog
        self._failures: list[float] = []
        self._is_reported = False

    def attempt(self) -> None:
        try:
            self._calls.reply(self._assignment, self._reply)
        except (AuthenticationError, ConfigError, RateLimitError):
            raise
        except FedinferError as error:
            if may_pass(error) and not self._is_blocked():
                raise
            cause, self._is_reported = None if self._is_reported else error, True
            self._give_up(self._assignment, cause)
        self._backlog.drop([self._assignment.id])

    def _is_blocked(self) -> bool:
        try:
            self._calls.own_site()
        except FedinferError:
            self._failures.clear()
            return False
        self._failures.append(time.monotonic())
        is_long = self._failures[-1] - self._failures[0] >= _PATIENCE_SECONDS
        return is_long and len(self._failures) >= _LEAST_FAILURES
