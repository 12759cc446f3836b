"""The agent's loop: poll for work on one thread, and handle each task on others."""

import gc
import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial

from protocol.errors import ConfigError
from protocol.service.api import Assignment, Poll, Work
from protocol.version import VERSION
from site_agent.network.quick_replies import Replies
from site_agent.network.retrying import Stopped, persistently
from site_agent.network.signed_calls import SignedCalls
from site_agent.network.task_flow import TaskFlow
from site_agent.network.worker_pool import Withdrawn, WorkerPool
from site_agent.settings.agent_file import AgentConfig
from site_agent.state.ledger import Ledger

log = logging.getLogger("fedinfer.agent")

_APPROVAL_PAUSE_SECONDS = 0.25


def run_agent(config: AgentConfig) -> None:
    """Serve until interrupted, until the coordinator rejects the key, or until the audit log fails."""
    stopping = threading.Event()
    with ExitStack() as stack:
        calls = stack.enter_context(closing(SignedCalls(config)))
        ledger = stack.enter_context(closing(Ledger(config.state_dir)))
        workers = stack.enter_context(closing(WorkerPool(config)))
        datasets = workers.inspect()
        # A wrong path should show when the operator starts the agent, not in someone's analysis.
        for name, found in datasets.items():
            if found.error:
                raise ConfigError(f"Dataset {name!r}: {found.error}")
        if calls.identity.site is None:
            persistently(partial(calls.enrol, config.read_invitation()), stopping)
        flow = TaskFlow(config, calls, ledger, workers, stopping)
        flow.note_peers()
        flow.offer(datasets)
        log.info("Serving", extra={"site": calls.identity.site, "datasets": list(datasets)})
        gc.freeze()
        _Loop(config, calls, flow, stopping).run()


class _Loop:
    def __init__(
        self, config: AgentConfig, calls: SignedCalls, flow: TaskFlow, stopping: threading.Event
    ) -> None:
        self._config, self._calls, self._flow, self._stopping = config, calls, flow, stopping
        self._tasks = ThreadPoolExecutor(config.workers, thread_name_prefix="task")
        self._holding: dict[str, Assignment] = {}
        """Listing these in each poll keeps their lease. Any other open one is sent, again if need be."""
        self._fatal: Exception | None = None

    def run(self) -> None:
        self._holding = {assignment.id: assignment for assignment in self._flow.resume()}
        watcher = threading.Thread(target=self._guarded, args=(self._watch_approvals,))
        watcher.start()
        try:
            with suppress(Stopped):
                replies: Replies = []
                while True:
                    replies = self._take(persistently(partial(self._poll, replies), self._stopping), replies)
        finally:
            self._stopping.set()
            self._tasks.shutdown(cancel_futures=True)
            watcher.join()
        if self._fatal:
            raise self._fatal

    def _poll(self, replies: Replies) -> Work:
        holding = list(self._holding.copy().keys() - {assignment.id for assignment, _ in replies})
        return self._calls.poll(
            Poll(version=VERSION, datasets=list(self._config.policies), holding=holding), replies
        )

    def _take(self, work: Work, delivered: Replies) -> Replies:
        """Start the new tasks, and return the replies of those that are done in a moment."""
        for done in (*work.withdrawn, *(assignment.id for assignment, _ in delivered)):
            self._holding.pop(done, None)
        self._flow.quick_replies.expect(work.assignments if work.takes_replies else ())
        for assignment in work.assignments:
            self._holding[assignment.id] = assignment
            self._tasks.submit(self._guarded, partial(self._work, assignment))
        return self._flow.quick_replies.collect()

    def _work(self, assignment: Assignment) -> None:
        def withdrawn() -> bool:
            return self._stopping.is_set() or assignment.id not in self._holding

        if self._flow.handle(assignment, withdrawn):
            self._holding.pop(assignment.id, None)

    def _watch_approvals(self) -> None:
        approvals = self._flow.approvals
        expected = any(policy.holds_replies for policy in self._config.policies.values())
        while (expected or approvals.held()) and not self._stopping.wait(_APPROVAL_PAUSE_SECONDS):
            for held, approved in approvals.held():
                if held.assignment.id not in self._holding:
                    self._flow.note_withdrawal(held.assignment)
                    approvals.forget(held.assignment.id)
                elif approved is not None and self._flow.release(held, approved):
                    self._holding.pop(held.assignment.id, None)

    def _guarded(self, work: Callable[[], None]) -> None:
        """An agent that cannot keep its records must not go on as if it could."""
        try:
            work()
        except (Stopped, Withdrawn):
            pass
        except Exception as error:
            self._fatal = error
            self._stopping.set()
