"""The agent's loop: poll for work on one thread, and compute and reply on others."""

import logging
import random
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from protocol.api import Assignment, Poll, Work
from protocol.errors import ConfigError, FedinferError, LimitError
from protocol.failures import Failure
from protocol.version import VERSION
from site_agent.config import AgentConfig
from site_agent.dataset import DataFile
from site_agent.faults import SiteFault
from site_agent.link import Link
from site_agent.site import Site

log = logging.getLogger("fedinfer.agent")

T = TypeVar("T")

_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 10.0


class _Stopped(Exception):
    pass


class Agent:
    def __init__(self, config: AgentConfig) -> None:
        self._config = config
        self._site = Site({name: DataFile(d.path, d, config.policy) for name, d in config.datasets.items()})
        self._stopping = threading.Event()
        self._held: dict[str, Future[None]] = {}

    def run(self) -> None:
        """Serve until `stop`, or until the coordinator rejects the agent's credentials."""
        self._read_datasets()
        link = Link(self._config)
        workers = ThreadPoolExecutor(self._config.workers, thread_name_prefix="task")
        try:
            self._enrol(link)
            log.info(
                "Site %s offers %s to %s", link.site, list(self._site.datasets), self._config.coordinator
            )
            while True:
                self._take(self._persistently(lambda: link.poll(self._poll())), link, workers)
        except _Stopped:
            pass
        finally:
            self.stop()
            workers.shutdown(cancel_futures=True)
            link.close()

    def stop(self) -> None:
        self._stopping.set()

    def _read_datasets(self) -> None:
        """A wrong path should show when the operator starts the agent, not in someone's analysis."""
        for name, dataset in self._site.datasets.items():
            try:
                log.info(
                    "Dataset %r can tell analysts these column names: %s",
                    name,
                    dataset.current().column_names,
                )
            except SiteFault as fault:
                raise ConfigError(f"Dataset {name!r}: {fault.detail}") from None

    def _enrol(self, link: Link) -> None:
        if link.site is None:
            if not self._config.invitation:
                raise ConfigError(
                    "This agent is not enrolled. Give it the invitation from the administrator."
                )
            self._persistently(partial(link.enrol, self._config.invitation))

    def _poll(self) -> Poll:
        return Poll(version=VERSION, datasets=list(self._site.datasets), holding=list(self._held))

    def _take(self, work: Work, link: Link, workers: ThreadPoolExecutor) -> None:
        """An assignment is held until the coordinator withdraws it, as it does once it is answered."""
        for withdrawn in self._held.keys() & work.withdrawn:
            self._held.pop(withdrawn).cancel()
        for assignment in work.assignments:
            self._held[assignment.id] = workers.submit(self._work, assignment, link)

    def _work(self, assignment: Assignment, link: Link) -> None:
        answer = self._site.answer(assignment.analysis, assignment.request)
        about = f"Analysis {assignment.analysis} by {assignment.analyst!r}, round {assignment.round}"
        log.info("%s: %s", about, answer.fault or f"replying with {len(answer.reply)} bytes")
        try:
            try:
                self._persistently(partial(link.reply, assignment, answer.reply))
            except LimitError:
                self._persistently(
                    partial(link.reply, assignment, Failure(code="invalid_reply").model_dump_json())
                )
                raise
        except FedinferError as error:
            log.error("%s: the coordinator refused the reply. %s", about, error)

    def _persistently(self, call: Callable[[], T]) -> T:
        """Retry, ever more slowly, while the fault is the network's or the coordinator's."""
        pause = _FIRST_PAUSE_SECONDS
        while not self._stopping.is_set():
            try:
                return call()
            except FedinferError as error:
                if error.status < 500 or isinstance(error, ConfigError):
                    raise
                log.log(
                    logging.WARNING if pause == _FIRST_PAUSE_SECONDS else logging.DEBUG,
                    "%s. Retrying.",
                    error,
                )
            # The jitter keeps all agents from returning to a restarted coordinator at the same moment.
            self._stopping.wait(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        raise _Stopped
