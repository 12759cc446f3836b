"""The process that steps one plan at a time. Ending it is the only sure way to stop a computation.

It reads pickles on standard input, a `Begin` and then an `Advance` for each round, and answers each with one.
"""

import gc
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from coordinator.execution import Execution, Round
from coordinator.plans.registry import METHODS
from protocol.child_process import Parent
from protocol.errors import FedinferError, stack_of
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
            return Fault(type(error).__name__, stack_of(error))


def main() -> None:
    coordinator, stepper = Parent(), _Stepper()
    _load_methods()
    while True:
        coordinator.answer(stepper.step(coordinator.next_order()))


def _load_methods() -> None:
    """Now, while no analysis waits for it."""
    for method in METHODS.values():
        if isinstance(method.plan, Lazy):
            _ = method.plan.function
    gc.freeze()
