"""What a site remembers of the totals that it was in: with whom, and over which of its rows."""

import json
import sqlite3
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats, Ints
from protocol.base import Notice
from site_agent.guards.faults import SiteFault
from site_agent.worker_messages import Seat


class _Rosters(Notice):
    summed_with: frozenset[str]
    """Every site that was in some total with this one."""
    always_present: frozenset[str]
    """Those that were in every such total, or answered its task alone."""
    covers: bool = False
    """Whether some total rests on this site's never answering alone."""


@dataclass(frozen=True)
class Released:
    """Some of a total's sums, as this site's slots made them up."""

    names: list[str]
    slots: Ints
    sums: Floats
    """(slots, names)."""
    confirmed: bool = False
    """Whether the total is known to have been used. Until then it may still be replaced."""


@dataclass(frozen=True)
class History:
    """One population's, within a transaction."""

    store: sqlite3.Connection
    population: int

    def check_roster(self, seat: Seat) -> None:
        """Two totals that differ by a site give that site's sums, unless it has given them itself."""
        if old := self._rosters():
            missing = old.summed_with.difference(seat.joined, seat.alone)
            if changed := sorted(missing | set(seat.joined).difference(old.always_present)):
                raise SiteFault("roster_changed", *changed)

    def keep_roster(self, seat: Seat) -> None:
        self.check_roster(seat)
        joined, present = frozenset(seat.joined), frozenset(seat.joined + seat.alone)
        old = self._rosters() or _Rosters(summed_with=joined, always_present=present)
        changes = {"summed_with": old.summed_with | joined, "always_present": old.always_present & present}
        self._keep(old.model_copy(update=changes))

    def covers(self) -> bool:
        return (rosters := self._rosters()) is not None and rosters.covers

    def start_covering(self) -> None:
        if rosters := self._rosters():
            self._keep(rosters.model_copy(update={"covers": True}))

    def _keep(self, new: _Rosters) -> None:
        self.store.execute(
            "INSERT OR REPLACE INTO rosters VALUES (?, ?)", (self.population, new.model_dump_json())
        )

    def sizes(self, but: str = "") -> dict[int, int]:
        """By each total's id, its number of sums. The session `but` is left out."""
        query = "SELECT id, json_array_length(names) FROM totals WHERE population = ? AND session != ?"
        return dict(self.store.execute(query, (self.population, but)).fetchall())

    def totals(self, but: str) -> dict[int, Released]:
        query = (
            "SELECT id, names, slots, sums, confirmed FROM totals WHERE population = ? AND session != ? "
            "ORDER BY confirmed"
        )
        found = {}
        for id, text, slots, sums, confirmed in self.store.execute(query, (self.population, but)):
            names = json.loads(text)
            values = np.frombuffer(sums, "<f4").reshape(-1, len(names)).astype(np.float64)
            found[id] = Released(names, np.frombuffer(slots, "<u2").astype(np.intp), values, confirmed)
        return found

    def keep_total(self, session: str, id: int, total: Released) -> None:
        """In place of what the session kept at an earlier step, which a peer then held back."""
        self.store.execute(
            "DELETE FROM totals WHERE population = ? AND session = ?", (self.population, session)
        )
        if total.names:
            arrays = total.slots.astype("<u2").tobytes(), total.sums.astype("<f4").tobytes()
            row = (self.population, session, id, json.dumps(total.names), *arrays)
            self.store.execute("INSERT INTO totals VALUES (?, ?, ?, 0, ?, ?, ?)", row)

    def confirm(self, session: str) -> None:
        change = "UPDATE totals SET confirmed = 1 WHERE population = ? AND session = ? AND NOT confirmed"
        self.store.execute(change, (self.population, session))

    def choice(self, digest: str) -> str | None:
        query = "SELECT choice FROM joint_rows WHERE population = ? AND digest = ?"
        found = self.store.execute(query, (self.population, digest)).fetchone()
        return found and str(found[0])

    def keep_choice(self, digest: str, choice: str) -> None:
        self.store.execute(
            "INSERT OR REPLACE INTO joint_rows VALUES (?, ?, ?)", (self.population, digest, choice)
        )

    def has_answered_alone(self) -> bool:
        query = "SELECT 1 FROM clearances WHERE population = ? LIMIT 1"
        return self.store.execute(query, (self.population,)).fetchone() is not None

    def _rosters(self) -> _Rosters | None:
        found = self.store.execute(
            "SELECT roster FROM rosters WHERE population = ?", (self.population,)
        ).fetchone()
        return found and _Rosters.model_validate_json(found[0])
