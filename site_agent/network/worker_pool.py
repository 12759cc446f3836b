"""Start the processes that compute, and end one whose task is withdrawn or passes a cap."""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from typing import Any

import psutil

from protocol.errors import ConfigError
from site_agent.network.process_family import Family
from site_agent.settings.agent_file import AgentConfig
from site_agent.state.files import private_file, unlinked, writing_to
from site_agent.state.upkeep import FAULTS_LOG
from site_agent.worker_messages import Answer, Inspect, Inspection, Job

_WATCH_SECONDS = 0.05
_PATIENCE_SECONDS = 1.0
"""About a worker's start-up. For so long a busy worker is waited for, and a withdrawn task is spared."""
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class Withdrawn(Exception):
    """The task needs no answer any more."""


@dataclass
class _Lost(Exception):
    """The worker is gone, after so many seconds of its task."""

    code: str
    seconds: float


@dataclass(frozen=True)
class Caps:
    seconds: float = math.inf
    memory_mb: float = math.inf
    withdrawn: Callable[[], bool] = bool
    progressed: Callable[[], object] = bool
    """Called whenever the worker is seen to have computed."""


class _Worker:
    def __init__(self, config: AgentConfig) -> None:
        self._ready = False
        self._outcomes: SimpleQueue[Any] = SimpleQueue()
        with writing_to(config.state_dir):
            faults = unlinked(private_file(config.state_dir, FAULTS_LOG), os.O_WRONLY | os.O_APPEND)
        try:
            # -P keeps a user's own compute.py or protocol.py from standing in for ours.
            self._process = psutil.Popen(
                [sys.executable, "-P", "-m", "site_agent.rows.worker_process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=faults,
                env=os.environ | dict.fromkeys(_THREAD_VARIABLES, str(config.threads)),
            )
        finally:
            os.close(faults)
        self._family = Family(self._process)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        self._send(config)

    def call(self, job: Job | Inspect, caps: Caps) -> tuple[Any, float]:
        """The outcome, and the seconds that it took. Starting up is not charged to a job."""
        if not self._ready:
            self._await(Caps(withdrawn=caps.withdrawn, progressed=caps.progressed))
            self._ready = True
        started = time.monotonic()
        self._send(job)
        return self._await(caps), time.monotonic() - started

    def end(self) -> None:
        self._family.kill()
        self._process.wait()
        self._reader.join()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()

    def _send(self, message: object) -> None:
        with suppress(OSError):
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def _read(self) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._outcomes.put(pickle.load(self._process.stdout))
        self._outcomes.put(None)

    def _await(self, caps: Caps) -> Any:
        started = time.monotonic()
        while True:
            try:
                outcome = self._outcomes.get(timeout=_WATCH_SECONDS)
            except Empty:
                self._enforce(caps, time.monotonic() - started)
                continue
            if outcome is None:
                raise _Lost("crashed", time.monotonic() - started)
            return outcome

    def _enforce(self, caps: Caps, elapsed: float) -> None:
        if elapsed > _PATIENCE_SECONDS and caps.withdrawn():
            raise Withdrawn
        if elapsed > caps.seconds:
            raise _Lost("max_seconds", elapsed)
        if self._family.memory_mb() > caps.memory_mb:
            raise _Lost("max_memory_mb", elapsed)
        if self._family.has_computed():
            caps.progressed()


class WorkerPool:
    """The caller runs at most `config.workers` calls at once. Each worker holds its own copy of the data."""

    def __init__(self, config: AgentConfig) -> None:
        self._config = config
        self._idle = [_Worker(config)]
        self._busy = 0
        self._freed = threading.Condition()

    def inspect(self, watch: Caps | None = None, digest_of: str | None = None) -> dict[str, Inspection]:
        try:
            found: dict[str, Inspection] = self._call(Inspect(digest_of), watch or Caps())[0]
        except _Lost:
            faults = self._config.state_dir / FAULTS_LOG
            raise ConfigError(f"Reading the data crashed or ran out of memory. See {faults}.") from None
        return found

    def answer(self, job: Job, caps: Caps) -> tuple[Answer, float]:
        """The answer, and the seconds that it took."""
        spent = 0.0
        for fresh in (False, True):
            try:
                answer, seconds = self._call(job, replace(caps, seconds=caps.seconds - spent), fresh)
                return answer, spent + seconds
            except _Lost as lost:
                code, spent = lost.code, spent + lost.seconds
            # Earlier jobs' caches may be what filled the memory, so only a fresh worker's loss is final.
            if code == "max_seconds":
                break
        return Answer.failing(code), spent

    def close(self) -> None:
        """Once no call runs."""
        while self._idle:
            self._idle.pop().end()

    def _take(self, fresh: bool) -> _Worker:
        with self._freed:
            self._freed.wait_for(lambda: self._idle or not self._busy, _PATIENCE_SECONDS)
            self._busy += 1
            if fresh and self._idle:
                self._idle.pop().end()
            return self._idle.pop() if self._idle and not fresh else _Worker(self._config)

    def _call(self, job: Job | Inspect, caps: Caps, fresh: bool = False) -> tuple[Any, float]:
        worker, survivors = self._take(fresh), []
        try:
            outcome = worker.call(job, caps)
            survivors.append(worker)
        finally:
            if not survivors:
                worker.end()
            with self._freed:
                self._busy -= 1
                self._idle += survivors
                self._freed.notify()
        return outcome
