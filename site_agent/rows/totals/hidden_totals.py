"""A task whose total must be blurred before it leaves, at a site that answers only inside totals.

In a first step the sites add up exact tallies, which only they can read. In a second, each blurs that total
alike, by the sum of their secrets, and consents to the summary.
"""

import logging
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from compute.arrays import Floats, Ints
from protocol.failures import Failure
from protocol.methods.registry import reply_text
from protocol.methods.tasks import Summary, Task
from protocol.secure.words import HIDDEN_REFUSALS, Section, refusal_in, refusal_marks, to_fixed
from site_agent.guards.blurring.blur import Blur
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.row_slots import hash_text
from site_agent.guards.joint.guard import JointGuard
from site_agent.guards.selection.clearing import Asker
from site_agent.rows.access import Rows
from site_agent.rows.handlers.registry import TALLIERS
from site_agent.worker_messages import HIDDEN_TASK, Contribution, Seat

log = logging.getLogger("fedinfer.site")

_FRACTION = 32


@dataclass(frozen=True)
class Tallies:
    """Exact, and so never sent. Those of several sites add up."""

    counts: Ints
    sums: Floats
    width: int = 24
    """The bytes that each sum needs."""


class Tallier(Protocol):
    """Made from a task."""

    def blank(self) -> Tallies: ...

    def blur(self, rows: Rows) -> Blur | None: ...

    def tally(self, rows: Rows, blur: Blur | None) -> Tallies: ...

    def release(self, tallies: Tallies, blur: Blur) -> Summary: ...


def hidden_share(task: Task[Any], rows: Rows, guard: JointGuard, seat: Seat, asker: Asker) -> Contribution:
    guard.require_reviewed(task, seat)
    mark = hash_text(task.model_dump_json(exclude_defaults=True))
    if seat.totals is None:
        sections = _own_sections(task, rows, guard, seat, asker)
        return Contribution({HIDDEN_TASK: Section(12, [1, mark]), **sections}, seat.state or "")
    sites, marks = seat.totals.get(HIDDEN_TASK, (0, 1))
    if marks != sites * mark:
        raise SiteFault("false_total", detail="The total is that of another task.")
    statement = reply_text(_released(task, rows, seat))
    return Contribution(
        {HIDDEN_TASK: Section(12, [0, 1])}, seat.state or "", statement=statement, consents=True
    )


def _own_sections(
    task: Task[Any], rows: Rows, guard: JointGuard, seat: Seat, asker: Asker
) -> dict[str, Section]:
    """A refusal goes under the masks too, or it would show which sites have rows."""
    tallies, secret, code = TALLIERS[type(task)](task).blank(), 0, None
    try:
        if admitted := guard.admit_to_total(task, seat, asker):
            tallier: Tallier = TALLIERS[type(task)](admitted)
            blur = tallier.blur(rows)
            # The peers learn only the sum of these, and that is not what blurs any site's own answers.
            tallies, secret = tallier.tally(rows, blur), hash_text(f"in a total {blur and blur.secret}")
    except SiteFault as fault:
        code = fault.failure.code
        log.info("Analysis %r, inside a total: %s", asker.analysis, fault)
    return {
        "refusals": refusal_marks(code, 0, HIDDEN_REFUSALS),
        "secret": Section(10, [secret]),
        "counts": Section(4, tallies.counts.ravel().tolist()),
        "sums": Section(tallies.width, [to_fixed(value, _FRACTION) for value in tallies.sums.tolist()]),
    }


def _released(task: Task[Any], rows: Rows, seat: Seat) -> Summary | Failure:
    assert seat.totals
    assert rows.policy
    if failure := refusal_in(seat.totals["refusals"], HIDDEN_REFUSALS):
        return failure
    tallier: Tallier = TALLIERS[type(task)](task)
    blank = tallier.blank()
    total = replace(
        blank,
        counts=np.reshape(seat.totals["counts"], blank.counts.shape),
        sums=np.array([value / 2**_FRACTION for value in seat.totals["sums"]]),
    )
    return tallier.release(total, Blur(seat.totals["secret"][0], seat.min_cell, rows.policy.rounding))
