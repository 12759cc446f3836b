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
    names: tuple[str, ...]
    """Of the `joined`, for people to read."""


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
    hiding_key: str | None = None
    state: str | None = None
    answered: Answered | None = None


class Sessions:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def open(self, opening: str, analysis: str, dataset: str) -> Session:
        """Asked again, it gives the same key."""
        new = Session(opening=opening, analysis=analysis, dataset=dataset, private_key=new_private_key())
        with self._ledger.transaction(durable=True) as store:
            store.execute("DELETE FROM sessions WHERE opened < ?", (time.time() - _KEPT_SECONDS,))
            row = (opening, time.time(), new.model_dump_json())
            store.execute("INSERT OR IGNORE INTO sessions VALUES (?, ?, NULL, ?)", row)
        return self.find(opening) or new

    def find(self, opening: str, group: str = "") -> Session | None:
        query = "SELECT session FROM sessions WHERE opening = ? OR digest = ?"
        with self._ledger.transaction() as store:
            found = store.execute(query, (opening, group)).fetchone()
        return found and Session.model_validate_json(found[0])

    def replace(self, old: Session, new: Session) -> bool:
        """False if another task has moved the session on meanwhile."""
        change = "UPDATE sessions SET digest = ?, session = ? WHERE opening = ? AND session = ?"
        row = (new.roster and new.roster.group, new.model_dump_json(), old.opening, old.model_dump_json())
        with self._ledger.transaction() as store:
            return store.execute(change, row).rowcount == 1
