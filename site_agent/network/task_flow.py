"""Take one task from its arrival to its reply: decide, compute, hold for approval, record, and send."""

import logging
from collections.abc import Callable
from functools import partial

from protocol.errors import ConfigError
from protocol.service.api import Assignment, DatasetOffer, Offer
from site_agent.guards.permission.admission import Admission, Heading, Pass
from site_agent.guards.permission.approvals import Approvals, HeldReply, about, describe_rules
from site_agent.network.backlog import Backlog
from site_agent.network.outbox import Outbox
from site_agent.network.signed_calls import SignedCalls
from site_agent.network.worker_pool import Caps, Withdrawn, WorkerPool
from site_agent.secure.sessions import Sessions
from site_agent.secure.summing import Summing
from site_agent.settings.agent_file import AgentConfig
from site_agent.state.audit_lines import Entry
from site_agent.state.ledger import Ledger
from site_agent.worker_messages import Answer, Inspection, Job

log = logging.getLogger("fedinfer.agent")


class TaskFlow:
    def __init__(
        self,
        config: AgentConfig,
        calls: SignedCalls,
        ledger: Ledger,
        workers: WorkerPool,
        backlog: Backlog,
        outbox: Outbox,
    ) -> None:
        self.approvals = Approvals(ledger)
        self._config, self._calls, self._workers = config, calls, workers
        self._backlog, self._outbox = backlog, outbox
        self._admission = Admission(config, ledger)
        self._sessions = Sessions(ledger)
        self._offered: dict[str, Inspection] = {}

    def offer_of(self, datasets: dict[str, Inspection]) -> Offer:
        """What tells analysts each dataset's policy and, where it allows, the column names."""
        self._offered = datasets
        offers = {
            name: DatasetOffer(
                columns=list(datasets[name].columns) if policy.lists_columns else None,
                policy=policy.model_dump(
                    mode="json", exclude={"columns", "datasets", "identifiers", "share_columns", "peers"}
                ),
                **self._config.shared_about(name, datasets[name].columns),
            )
            for name, policy in self._config.policies.items()
        }
        return Offer(datasets=offers)

    def note_peers(self) -> None:
        for name, policy in self._config.policies.items():
            if policy.secure_sum != "never":
                self._calls.audit.record({"event": "peers", "dataset": name, "peers": policy.named_peers})

    def handle(self, assignment: Assignment, withdrawn: Callable[[], bool]) -> None:
        heading = Heading.of(assignment)
        task = {"event": "task", **about(assignment), **heading.model_dump(), "request": assignment.request}
        task |= {"study": assignment.study} if assignment.study else {}
        self._calls.audit.record(task, durable=False)
        admitted = self._admission.admit(assignment, heading, self._calls.identity.site or "")
        if isinstance(admitted, str):
            return self._send(assignment, Answer.failing(admitted))
        try:
            answer = self._compute(assignment, admitted, withdrawn)
        except Withdrawn:
            return self.note_withdrawal(assignment)
        if admitted.policy.holds_replies:
            held = HeldReply.of(assignment, admitted, answer)
            if not self.approvals.is_granted(held):
                self._calls.audit.record(_decision(assignment, "held", answer))
                self.approvals.hold(held)
                return self._announce_hold(held)
        return self._send(assignment, answer)

    def resume(self) -> None:
        """Take up the replies that were held before a restart. One made under other rules is made again."""
        for held, _ in self.approvals.held():
            if held.policy == describe_rules(self._config.policies.get(held.dataset)):
                self._backlog.keep(held.assignment)
                self._announce_hold(held)
            else:
                self.approvals.forget(held.assignment.id)

    def _announce_hold(self, held: HeldReply) -> None:
        log.warning("A reply awaits approval: see `fedinfer agent pending`", extra=about(held.assignment))
        self._outbox.announce_hold(held.assignment)

    def release(self, held: HeldReply, approved: bool) -> None:
        self._send(held.assignment, Answer(held.reply, held.code) if approved else Answer.failing("approval"))

    def note_withdrawal(self, assignment: Assignment) -> None:
        self._calls.audit.record({"event": "decision", **about(assignment), "decision": "withdrawn"})
        log.info("A task was withdrawn", extra=about(assignment))

    def _compute(self, assignment: Assignment, admitted: Pass, withdrawn: Callable[[], bool]) -> Answer:
        if withdrawn():
            raise Withdrawn
        progressed = partial(self._backlog.note_progress, assignment)
        caps = Caps(admitted.seconds, admitted.memory_mb, withdrawn, progressed)

        def on_rows(job: Job) -> Answer:
            answer, seconds = self._workers.answer(job, caps)
            self._admission.charge(assignment.analysis, answer.draws, seconds)
            return answer

        identity, dataset = self._calls.identity, admitted.heading.dataset
        summing = Summing(
            self._sessions, identity.site or "", identity.key, dataset, admitted.policy, on_rows
        )
        answer = summing.answer(
            Job(
                assignment.analysis,
                assignment.request,
                admitted.draws,
                assignment.analyst,
                reads_hints=assignment.reads_hints,
                mandate=admitted.mandate,
            )
        )
        if answer.peers:
            self._calls.audit.record(
                {"event": "roster", **about(assignment), "peers": answer.peers}, durable=False
            )
        if answer.near:
            extra = about(assignment) | {"near": answer.near}
            log.warning("Rows were left out, to hide a difference from an earlier analysis", extra=extra)
        if answer.version not in (None, self._offered[dataset].version):
            self._offer_again(Caps(withdrawn=withdrawn, progressed=progressed))
        if withdrawn():
            raise Withdrawn
        return answer

    def _offer_again(self, watch: Caps) -> None:
        """After a file has changed. Another dataset's trouble must not cost this task its answer."""
        try:
            datasets = self._workers.inspect(watch)
        except ConfigError:
            log.warning("Cannot read every dataset, so their column names may be out of date")
        else:
            self._outbox.offer(self.offer_of(datasets))

    def _send(self, assignment: Assignment, answer: Answer) -> None:
        message = {"event": "message", **about(assignment), "message": answer.reply}
        self._calls.audit.record(
            _decision(assignment, "declined" if answer.code else "answered", answer), message
        )
        log.info("Replying", extra=about(assignment) | {"bytes": len(answer.reply), "code": answer.code})
        self._outbox.send(assignment, answer.reply)


def _decision(assignment: Assignment, decision: str, answer: Answer) -> Entry:
    found = {"code": answer.code, "near": answer.near}
    return {"event": "decision", **about(assignment), "decision": decision} | {
        k: v for k, v in found.items() if v
    }
