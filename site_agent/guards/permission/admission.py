"""The rules that are decided before any row is read: who asks, for what, and how much they have had."""

import time
from dataclasses import dataclass
from functools import cache

from pydantic import ValidationError

from protocol.base import Notice
from protocol.service.api import Assignment
from protocol.service.study import StudyPlan
from site_agent.guards.permission.memory_limit import memory_limit_mb
from site_agent.guards.policy import Policy
from site_agent.settings.agent_file import AgentConfig
from site_agent.state.ledger import Ledger
from site_agent.state.studies import ApprovedStudies
from site_agent.worker_messages import Mandate

_COUNT_ROUND = """
    INSERT INTO usage VALUES (?, 1, 0, 0) ON CONFLICT (analysis) DO UPDATE SET rounds = rounds + 1
    RETURNING rounds, draws, seconds
"""


class Heading(Notice):
    """The part of a request that says what it is for."""

    method: str
    dataset: str

    @classmethod
    def of(cls, assignment: Assignment) -> "Heading":
        """One that cannot be read names no dataset, and so is refused."""
        try:
            return cls.model_validate_json(assignment.request)
        except ValidationError:
            return cls(method="", dataset="")


@dataclass(frozen=True)
class Pass:
    """What is left of an analysis's allowance."""

    heading: Heading
    policy: Policy
    draws: int
    seconds: float
    memory_mb: float
    mandate: Mandate | None = None


class Admission:
    def __init__(self, config: AgentConfig, ledger: Ledger) -> None:
        self._config, self._ledger = config, ledger

    def admit(self, assignment: Assignment, heading: Heading, site: str) -> Pass | str:
        """A pass, which uses up one of the analysis's rounds, or else the failure's code."""
        if (policy := self._config.policies.get(heading.dataset)) is None:
            return "unknown_dataset"
        if not policy.allows("analysts", assignment.analyst):
            return "analysts"
        if not policy.allows("methods", heading.method):
            return "methods"
        mandate = None
        if policy.approval == "study":
            approved = ApprovedStudies(self._ledger).in_force(assignment.study)
            if not approved or assignment.analyst not in approved.plan.people:
                return "not_in_study"
            policy, mandate = (
                _with_peers(policy, approved.plan),
                Mandate(approved.text, approved.contents, site),
            )
        with self._ledger.transaction() as store:
            ((rounds, draws, seconds),) = store.execute(_COUNT_ROUND, (assignment.analysis,)).fetchall()
            store.execute("REPLACE INTO activity VALUES (?, ?)", (assignment.analysis, int(time.time())))
        if rounds > policy.max_rounds:
            return "max_rounds"
        if seconds >= policy.max_seconds:
            return "max_seconds"
        memory = policy.max_memory_mb or _half_of_memory_mb()
        return Pass(heading, policy, policy.max_draws - draws, policy.max_seconds - seconds, memory, mandate)

    def charge(self, analysis: str, draws: int, seconds: float) -> None:
        with self._ledger.transaction() as store:
            change = "UPDATE usage SET draws = draws + ?, seconds = seconds + ? WHERE analysis = ?"
            store.execute(change, (draws, seconds, analysis))


def _with_peers(policy: Policy, plan: StudyPlan) -> Policy:
    """Only the plan's. One that the operator has named keeps that name, by which earlier totals know it."""
    named = {key: name for name, key in policy.peers.items()}
    return policy.model_copy(update={"peers": {named.get(key, name): key for name, key in plan.keys.items()}})


@cache
def _half_of_memory_mb() -> float:
    return memory_limit_mb() / 2
