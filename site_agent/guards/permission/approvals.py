"""Replies that wait for the operator's word. What is shown is the very text that would be sent."""

import hashlib
import json
from contextlib import suppress
from datetime import UTC, datetime

from pydantic import Field, JsonValue, ValidationError

from protocol.base import Notice
from protocol.errors import NotFoundError
from protocol.methods.describe import DescribeColumns
from protocol.methods.design import Model
from protocol.methods.registry import Request
from protocol.methods.tasks import nested
from protocol.service.api import Assignment
from site_agent.guards.permission.admission import Pass
from site_agent.guards.policy import Policy
from site_agent.state.audit import AuditLog
from site_agent.state.audit_lines import Entry
from site_agent.state.ledger import Ledger
from site_agent.worker_messages import Answer


class HeldReply(Notice):
    assignment: Assignment
    method: str
    dataset: str
    columns: list[str]
    reply: str
    code: str | None
    """Set if the reply is a failure."""
    policy: dict[str, JsonValue]
    near: str | None
    """An earlier analysis whose rows were nearly the same."""
    whole_analysis: bool
    """Whether approving also releases the analysis's later replies on these columns."""
    held_at: datetime = Field(default_factory=lambda: datetime.now(UTC))

    @classmethod
    def of(cls, assignment: Assignment, admitted: Pass, answer: Answer) -> "HeldReply":
        columns: set[str] = set()
        with suppress(ValidationError):
            request = Request.model_validate_json(assignment.request)
            columns = {name for model in nested(request, Model) for name in model.columns}
            if isinstance(task := request.task, DescribeColumns):
                columns = {*(task.columns or ["(all that are allowed)"]), *filter(None, [task.by])}
                columns.update(name for node in task.expressions for name in node.sources)
        return cls(
            **admitted.heading.model_dump(),
            assignment=assignment,
            columns=sorted(columns),
            reply=answer.reply,
            code=answer.code,
            policy=describe_rules(admitted.policy),
            near=answer.near,
            whole_analysis=admitted.policy.approval == "analysis",
        )

    @property
    def id(self) -> str:
        """It depends on all that is shown, so nothing else can come to stand under an id that was read."""
        # Without `study`, a reply that release 0.4 held keeps its id.
        task = self.assignment.model_dump_json(exclude={"study"})
        return hashlib.sha256(f"{task}{self.reply}".encode()).hexdigest()[:16]

    @property
    def scope(self) -> str:
        return json.dumps(
            [self.assignment.analysis, self.assignment.analyst, self.method, self.dataset, self.columns]
        )


def describe_rules(policy: Policy | None) -> dict[str, JsonValue]:
    return policy.model_dump(mode="json", exclude_defaults=True) if policy else {}


def about(assignment: Assignment) -> Entry:
    """The fields that tie an audit entry to its task."""
    return assignment.model_dump(include={"analysis", "analyst", "round"}) | {"task": assignment.id}


class Approvals:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def is_granted(self, held: HeldReply) -> bool:
        with self._ledger.transaction() as store:
            found = store.execute("SELECT 1 FROM grants WHERE scope = ?", (held.scope,)).fetchone()
        return held.whole_analysis and found is not None

    def hold(self, held: HeldReply) -> None:
        with self._ledger.transaction() as store:
            row = (held.id, held.assignment.id, held.model_dump_json())
            store.execute("INSERT OR IGNORE INTO held VALUES (?, ?, ?, NULL)", row)

    def pending(self) -> list[HeldReply]:
        return [held for held, approved in self.held() if approved is None]

    def held(self) -> list[tuple[HeldReply, bool | None]]:
        """Each reply that has not been sent, and whether it is approved if that has been decided."""
        with self._ledger.transaction() as store:
            rows = store.execute("SELECT message, approved FROM held ORDER BY rowid").fetchall()
        return [
            (HeldReply.model_validate_json(text), None if word is None else bool(word)) for text, word in rows
        ]

    def decide(self, id: str, approved: bool, by: str, audit: AuditLog) -> HeldReply:
        with self._ledger.transaction() as store:
            row = store.execute(
                "SELECT message FROM held WHERE id = ? AND approved IS NULL", (id,)
            ).fetchone()
            if row is None:
                raise NotFoundError(
                    f"No reply with the id {id!r} awaits approval. It may have been withdrawn."
                )
            held = HeldReply.model_validate_json(row[0])
            decision = {"decision": "approved" if approved else "rejected", "by": by}
            audit.record({"event": "decision", **about(held.assignment), **decision})
            store.execute("UPDATE held SET approved = ? WHERE id = ?", (approved, id))
            if approved and held.whole_analysis:
                store.execute("INSERT OR IGNORE INTO grants VALUES (?)", (held.scope,))
        return held

    def forget(self, assignment: str) -> None:
        with self._ledger.transaction() as store:
            store.execute("DELETE FROM held WHERE assignment = ?", (assignment,))
