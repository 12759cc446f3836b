"""The process that steps one plan at a time. Ending it is the only sure way to stop a computation.

It reads pickles on standard input, a `Begin` and then an `Advance` for each round, and answers each with one.
"""

import gc
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from coordinator.execution import Execution, Round
from coordinator.plans.registry import METHODS
from protocol.errors import FedinferError
from protocol.lazy import Lazy
from protocol.methods.registry import parse_spec
from protocol.result import Result
from protocol.service.api import Problem
from protocol.version import VERSION


@dataclass(frozen=True)
class Begin:
    spec: Mapping[str, Any]
    release: str = VERSION
    """The one that the job was submitted to."""


@dataclass(frozen=True)
class Advance:
    replies: Mapping[str, str]
    sent: Mapping[str, str]


@dataclass(frozen=True)
class Fault:
    """An unexpected exception, without its text, which may quote a summary."""

    exception: str
    stack: list[str]


Outcome = Round | Result | Problem | Fault


class _Stepper:
    _execution: Execution

    def step(self, order: Begin | Advance) -> Outcome:
        try:
            if isinstance(order, Advance):
                return self._execution.advance(order.replies, order.sent)
            self._execution = Execution(parse_spec(order.spec), order.release)
            return self._execution.advance({})
        except FedinferError as error:
            return Problem.of(error)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[-8:]
            places = [f"{Path(frame.filename).name}:{frame.lineno} {frame.name}" for frame in frames]
            return Fault(type(error).__name__, places)


def main() -> None:
    # A terminal or a service manager signals the coordinator too, and it decides when this ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # Whatever a library prints must not get among the answers.
    outcomes = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    orders: SimpleQueue[Begin | Advance] = SimpleQueue()
    threading.Thread(target=_read_until_orphaned, args=(orders,), daemon=True).start()
    stepper = _Stepper()
    _load_methods()
    while True:
        pickle.dump(stepper.step(orders.get()), outcomes)
        outcomes.flush()


def _load_methods() -> None:
    """Now, while no analysis waits for it."""
    for method in METHODS.values():
        if isinstance(method.plan, Lazy):
            _ = method.plan.function
    gc.freeze()


def _read_until_orphaned(orders: "SimpleQueue[Begin | Advance]") -> None:
    try:
        while True:
            orders.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)
