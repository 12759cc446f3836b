"""What a site remembers of each secure sum, so that a restart changes no reply and repeats no mask."""

import time

from protocol.base import Notice
from site_agent.secure.masks import new_private_key
from site_agent.state.ledger import Ledger

_KEPT_SECONDS = 30 * 24 * 3600
"""Deleting the private key is what keeps old messages masked if the state folder is stolen."""


class Roster(Notice):
    group: str
    public_keys: tuple[str, ...]
    exchange_keys: tuple[str, ...]
    position: int
    joined: tuple[str, ...]
    alone: tuple[str, ...]
    stratified: bool
    min_cell: int
    remembered: int
    sites: tuple[str, ...]
    """The `joined`, by the names in their pledges."""


class Answered(Notice):
    """The latest step."""

    number: int
    request: str
    """Its digest."""
    reply: str
    code: str | None = None
    shape: dict[str, tuple[int, int]] | None = None
    """Of the sections, if the step was one of the review."""


class Session(Notice):
    opening: str
    """Names the analysis and the task that opened the sum."""
    analysis: str
    dataset: str
    private_key: str
    roster: Roster | None = None
    hiding_key: str = ""
    state: str | None = None
    answered: Answered | None = None

    @property
    def step(self) -> int:
        return self.answered.number if self.answered else 0


class Sessions:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def open(self, opening: str, analysis: str, dataset: str) -> Session:
        """Asked again, it gives the same key."""
        new = Session(opening=opening, analysis=analysis, dataset=dataset, private_key=new_private_key())
        self.forget_old()
        with self._ledger.transaction() as store:
            row = (opening, time.time(), new.model_dump_json())
            is_new = store.execute("INSERT OR IGNORE INTO sessions VALUES (?, ?, NULL, 0, ?)", row).rowcount
        return new if is_new else self.find(opening) or new

    def forget_old(self) -> None:
        with self._ledger.transaction() as store:
            store.execute("DELETE FROM sessions WHERE opened < ?", (time.time() - _KEPT_SECONDS,))

    def find(self, opening: str, group: str = "") -> Session | None:
        query = "SELECT session FROM sessions WHERE opening = ? OR digest = ?"
        with self._ledger.transaction() as store:
            found = store.execute(query, (opening, group)).fetchone()
        return found and Session.model_validate_json(found[0])

    def replace(self, old: Session, new: Session) -> bool:
        """False if another task has moved the session on meanwhile."""
        change = "UPDATE sessions SET digest = ?, step = ?, session = ? WHERE opening = ? AND step = ?"
        row = (new.roster and new.roster.group, new.step, new.model_dump_json(), old.opening, old.step)
        with self._ledger.transaction() as store:
            return store.execute(change, row).rowcount == 1
