"""Count a task's draws against the policy's cap, without passing a counter through every handler."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from site_agent.guards.faults import SiteFault


@dataclass
class Meter:
    most: float
    spent: int = 0

    def spend(self, draws: int) -> None:
        self.spent += draws
        if self.spent > self.most:
            raise SiteFault("max_draws")


_METER: ContextVar[Meter] = ContextVar("draws")
current = _METER.get


@contextmanager
def metered(most: float) -> Iterator[Meter]:
    token = _METER.set(Meter(most))
    try:
        yield current()
    finally:
        _METER.reset(token)
