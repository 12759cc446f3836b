"""Start, lend and end the processes in which plans compute."""

import asyncio
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from coordinator.execution import Round
from coordinator.service.planner_process import Advance, Begin, Fault, Outcome
from protocol.result import Result
from protocol.service.api import Problem

_IDLE_SECONDS = 600.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PROGRAM = "from coordinator.service.planner_process import main; main()"


class PlannerDied(Exception):
    pass


class PlanFailed(Exception):
    def __init__(self, fault: Fault) -> None:
        self.fault = fault


class Planner:
    def __init__(self) -> None:
        # -P keeps a user's own compute.py or protocol.py from standing in for ours. A warning may quote data.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | os.environ,
        )
        with suppress(OSError):
            # When memory runs out, Linux then ends this and spares the coordinator.
            Path(f"/proc/{self._process.pid}/oom_score_adj").write_text("1000")
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="planner")
        self.is_computing = False
        self.returned_at = time.monotonic()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    async def step(self, order: Begin | Advance) -> Round | Result:
        self.is_computing = True
        outcome = await asyncio.wrap_future(self._thread.submit(self._exchange, order))
        self.is_computing = False
        if isinstance(outcome, Problem):
            raise outcome.error()
        if isinstance(outcome, Fault):
            raise PlanFailed(outcome)
        return outcome

    def end(self) -> None:
        self._process.kill()
        self._thread.shutdown()
        # Leaving the block closes its pipes, and collects its exit status.
        with suppress(OSError), self._process:
            pass

    def _exchange(self, order: Begin | Advance) -> Outcome:
        orders, outcomes = self._process.stdin, self._process.stdout
        assert orders
        assert outcomes
        try:
            pickle.dump(order, orders)
            orders.flush()
            outcome: Outcome = pickle.load(outcomes)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise PlannerDied from None
        return outcome


class Planners:
    """Each takes a second to start, so they are used again, and a busy coordinator keeps one in reserve."""

    def __init__(self) -> None:
        self._idle = [Planner()]
        self._lent = 0

    @contextmanager
    def lend(self) -> Iterator[Planner]:
        """One that is still computing afterwards is ended."""
        self._end([planner for planner in self._idle if not planner.is_alive])
        planner = self._idle.pop() if self._idle else Planner()
        self._lent += 1
        try:
            if self._lent > 1 and not self._idle:
                self._idle.append(Planner())
            yield planner
        finally:
            self._lent -= 1
            if planner.is_computing:
                planner.end()
            else:
                planner.returned_at = time.monotonic()
                self._idle.append(planner)

    def tidy(self) -> None:
        """Keep at least one ready, and no others that have long been idle."""
        long_ago = time.monotonic() - _IDLE_SECONDS
        self._end([planner for planner in self._idle[:-1] if planner.returned_at < long_ago])
        if not self._idle and not self._lent:
            self._idle.append(Planner())

    def close(self) -> None:
        self._end(self._idle[:])

    def _end(self, planners: list[Planner]) -> None:
        for planner in planners:
            self._idle.remove(planner)
            planner.end()
