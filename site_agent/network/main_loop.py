"""The agent's loop: poll for work on one thread, and handle each task on others."""

import gc
import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial

from protocol.errors import AuthenticationError, ConfigError, FedinferError
from site_agent.network.backlog import Backlog
from site_agent.network.chores import chores
from site_agent.network.enrolment import come_back
from site_agent.network.outbox import Outbox
from site_agent.network.polling import Poller
from site_agent.network.retrying import Stopped, persistently
from site_agent.network.shift import Shift
from site_agent.network.signed_calls import SignedCalls
from site_agent.network.task_flow import TaskFlow
from site_agent.network.vitals import Vitals
from site_agent.network.worker_pool import WorkerPool
from site_agent.settings.agent_file import AgentConfig
from site_agent.state.ledger import Ledger
from site_agent.state.occupancy import sole_agent
from site_agent.worker_messages import Inspection

log = logging.getLogger("fedinfer.agent")

_APPROVAL_PAUSE_SECONDS = 0.25
_OVERFULL_PAUSE_SECONDS = 1.0


def run_agent(config: AgentConfig) -> None:
    """Serve until interrupted, until the audit log fails, or until no invitation mends a rejected key."""
    vitals = Vitals()
    with ExitStack() as stack:
        stack.enter_context(sole_agent(config.state_dir))
        calls = stack.enter_context(closing(SignedCalls(config)))
        ledger = stack.enter_context(closing(Ledger(config.state_dir)))
        stack.enter_context(chores(config, ledger, vitals))
        workers = stack.enter_context(closing(WorkerPool(config)))
        has_come_back = False
        while True:
            loop = _Loop(config, calls, ledger, workers, vitals)
            try:
                return loop.run(_readable(workers))
            except AuthenticationError as rejection:
                # A wrong clock is rejected too, and enrolling again and again would not mend that.
                if calls.identity.site is None or (has_come_back and not loop.has_polled):
                    raise
                come_back(config, calls, rejection)
                has_come_back = True


def _readable(workers: WorkerPool) -> dict[str, Inspection]:
    """A wrong path should show when the operator starts the agent, not in someone's analysis."""
    datasets = workers.inspect()
    for name, found in datasets.items():
        if found.error:
            raise ConfigError(f"Dataset {name!r}: {found.error}")
    return datasets


class _Loop:
    def __init__(
        self, config: AgentConfig, calls: SignedCalls, ledger: Ledger, workers: WorkerPool, vitals: Vitals
    ) -> None:
        self.has_polled = False
        self._config, self._calls, self._vitals, self._shift = config, calls, vitals, Shift()
        self._backlog = vitals.backlog = Backlog()
        self._outbox = Outbox(calls, list(config.policies), self._backlog, self._shift, vitals)
        self._poller = Poller(calls, list(config.policies), self._backlog, self._outbox, vitals)
        self._flow = TaskFlow(config, calls, ledger, workers, self._backlog, self._outbox)

    def run(self, datasets: dict[str, Inspection]) -> None:
        if self._calls.identity.site is None:
            self._first_call(partial(self._calls.enrol, self._config.read_invitation()))
        self._flow.note_peers()
        self._first_call(partial(self._calls.offer, self._flow.offer_of(datasets)))
        self._vitals.note_contact()
        log.info("Serving", extra={"site": self._calls.identity.site, "datasets": list(datasets)})
        gc.freeze()
        with ExitStack() as stack, suppress(Stopped):
            stack.callback(self._outbox.close)
            threads = ThreadPoolExecutor(self._config.workers, thread_name_prefix="task")
            stack.callback(threads.shutdown, cancel_futures=True)
            watcher = threading.Thread(target=self._shift.guarded, args=(self._watch_approvals,))
            try:
                self._flow.resume()
                watcher.start()
                stack.callback(watcher.join)
                self._serve(threads)
            finally:
                self._shift.ended.set()
        if self._shift.fatal:
            raise self._shift.fatal

    def _first_call(self, call: Callable[[], object]) -> None:
        def noted() -> None:
            try:
                call()
            except FedinferError as error:
                self._vitals.note_failure(error)
                raise

        persistently(noted, self._shift.ended)

    def _serve(self, threads: ThreadPoolExecutor) -> None:
        while True:
            new = persistently(self._poller.poll, self._shift.ended)
            self.has_polled = True
            for assignment in new:
                self._backlog.add(assignment)
            for _ in new:
                threads.submit(self._shift.guarded, self._take_turn)
            if self._poller.is_overfull:
                self._shift.ended.wait(_OVERFULL_PAUSE_SECONDS)

    def _take_turn(self) -> None:
        with self._backlog.turn() as task:
            if task:
                self._flow.handle(task, lambda: self._shift.ended.is_set() or task.id not in self._backlog)

    def _watch_approvals(self) -> None:
        """A released reply stays in the ledger until it is delivered, so that it outlives a restart."""
        approvals, released = self._flow.approvals, set[str]()
        expected = any(policy.holds_replies for policy in self._config.policies.values())
        while (expected or approvals.held()) and not self._shift.ended.wait(_APPROVAL_PAUSE_SECONDS):
            for held, approved in approvals.held():
                if (id := held.assignment.id) not in self._backlog:
                    if id not in released:
                        self._flow.note_withdrawal(held.assignment)
                    approvals.forget(id)
                    released.discard(id)
                elif approved is not None and id not in released:
                    released.add(id)
                    self._flow.release(held, approved)
