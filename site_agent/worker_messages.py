"""What passes between the agent and the code that sees rows. Importing it loads no numerical library."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from protocol.failures import Failure
from protocol.methods.registry import reply_text
from protocol.secure.words import Section

HIDDEN_TASK = "task"
"""The section that marks each step of a hidden total, which no review may take for one of its own."""


@dataclass(frozen=True)
class Seat:
    """A site's place in a secure sum, once the agent has checked the signatures."""

    group: str
    joined: tuple[str, ...]
    """The other sites of the roster, by the operator's names for them."""
    alone: tuple[str, ...]
    """The peers that answered alone."""
    stratified: bool
    min_cell: int
    """The roster's largest, like `remembered`."""
    remembered: int
    state: str | None = None
    """As the last step left it."""
    totals: Mapping[str, list[int]] | None = None
    """Of the last step's sections, over the roster."""


@dataclass(frozen=True)
class Stance:
    """How a site with secure sums answers a task that can open one."""

    joins: bool
    remembered: int = 0


@dataclass(frozen=True)
class Contribution:
    """A site's own numbers for one step. The agent masks them."""

    sections: Mapping[str, Section]
    state: str
    withheld: str | None = None
    """From this section on, noise is sent in their place, and no one can tell by whom."""
    statement: str | None = None
    """The group's summary as JSON, once the totals give one."""
    consents: bool = False
    """To its release."""
    is_open: bool = False
    """Whether the coordinator is to read the total. Otherwise only the roster can."""


@dataclass(frozen=True)
class Mandate:
    """The approved study under which a task is asked. The worker holds the task against it."""

    plan: str
    contents: str
    """The digest of the data that were approved."""
    site: str


@dataclass(frozen=True)
class Job:
    analysis: str
    request: str
    """A `Request` as JSON."""
    most_draws: float = math.inf
    analyst: str = ""
    seat: Seat | None = None
    alone: bool = False
    """The coordinator has formed no group, and asks for what the site can give by itself."""
    reads_hints: bool = True
    """As in the assignment."""
    mandate: Mandate | None = None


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
    stance: Stance | None = None
    contribution: Contribution | None = None
    """With either of these, the agent makes the `reply`."""
    peers: tuple[str, ...] = ()
    """Those of a roster that the site has just accepted."""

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
    contents: str | None = None
    """The digest of its values, if that was asked for."""


@dataclass(frozen=True)
class Inspect:
    digest_of: str | None = None
    """A dataset whose `contents` are wanted."""
