"""What passes between the agent and the code that sees rows. Importing it loads no numerical library."""

import math
from dataclasses import dataclass

from protocol.failures import Failure
from protocol.methods.registry import reply_text


@dataclass(frozen=True)
class Job:
    analysis: str
    request: str
    """A `Request` as JSON."""
    most_draws: float = math.inf
    analyst: str = ""


@dataclass(frozen=True)
class Answer:
    reply: str
    """A summary or a failure, as JSON. Nothing else here is ever sent."""
    code: str | None = None
    """The failure's."""
    detail: str = ""
    """What went wrong. It may quote data."""
    near: str | None = None
    """An earlier analysis whose rows were so nearly the same that more were left out."""
    draws: int = 0
    version: str | None = None
    """Of the data that were read."""

    @classmethod
    def failing(cls, code: str) -> "Answer":
        return cls(reply_text(Failure(code=code)), code)


@dataclass(frozen=True)
class Inspection:
    """One dataset as the agent has read it."""

    rows: int = 0
    columns: tuple[str, ...] = ()
    """Those that the policy allows."""
    remarks: tuple[str, ...] = ()
    """Faults of single columns. They may quote data, as `error` may."""
    error: str | None = None
    version: str | None = None
