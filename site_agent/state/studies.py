"""The studies that the operator has approved, each as the very text that was shown."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

from protocol.service.study import StudyPlan, fingerprint_of
from site_agent.state.audit import AuditLog
from site_agent.state.ledger import Ledger


@dataclass(frozen=True)
class Approved:
    text: str
    contents: str
    """The digest of the data at the time."""
    withdrawn: bool

    @cached_property
    def plan(self) -> StudyPlan:
        return StudyPlan.model_validate_json(self.text)

    @property
    def fingerprint(self) -> str:
        return fingerprint_of(self.text)


class ApprovedStudies:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def all(self) -> dict[str, Approved]:
        with self._ledger.transaction() as store:
            rows = store.execute(
                "SELECT id, plan, contents, withdrawn FROM studies ORDER BY approved_at"
            ).fetchall()
        return {id: Approved(text, contents, bool(withdrawn)) for id, text, contents, withdrawn in rows}

    def in_force(self, study: str | None) -> Approved | None:
        query = "SELECT plan, contents FROM studies WHERE id = ? AND NOT withdrawn"
        with self._ledger.transaction() as store:
            row = store.execute(query, (study,)).fetchone()
        return Approved(row[0], row[1], withdrawn=False) if row else None

    def approve(self, approved: Approved, by: str, audit: AuditLog) -> None:
        """In place of any earlier version. Its jobs' counts start again."""
        study, now = approved.plan.id, datetime.now(UTC).isoformat()
        with self._ledger.transaction(durable=True) as store:
            entry = {"fingerprint": approved.fingerprint, "plan": approved.text}
            audit.record({"event": "study", "study": study, "decision": "approved", "by": by} | entry)
            row = (study, approved.text, approved.contents, now)
            store.execute("INSERT OR REPLACE INTO studies VALUES (?, ?, ?, ?, 0)", row)
            store.execute("DELETE FROM study_tasks WHERE study = ?", (study,))

    def withdraw(self, known: Approved, by: str, audit: AuditLog) -> None:
        """Or decline one that was never approved."""
        study, now = known.plan.id, datetime.now(UTC).isoformat()
        with self._ledger.transaction(durable=True) as store:
            audit.record({"event": "study", "study": study, "decision": "withdrawn", "by": by})
            store.execute("INSERT OR REPLACE INTO studies VALUES (?, ?, '', ?, 1)", (study, known.text, now))
