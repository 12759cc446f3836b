"""What an operator does about studies: read those that are proposed, approve one, and withdraw from one."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property

from pydantic import ValidationError

from protocol.errors import ConfigError, FedinferError, NotFoundError
from protocol.service.study import Decision, StudyPlan, fingerprint_of
from protocol.wording import quoted
from site_agent.guards.policy import Policy
from site_agent.network.signed_calls import SignedCalls
from site_agent.network.worker_pool import WorkerPool
from site_agent.settings.agent_file import AgentConfig
from site_agent.state.ledger import Ledger
from site_agent.state.studies import Approved, ApprovedStudies


@dataclass(frozen=True)
class Offered:
    """A plan as the coordinator gives it now, beside the version that was last approved here."""

    text: str
    plan: StudyPlan | None
    """None if this release cannot read all of it."""
    earlier: Approved | None

    @property
    def fingerprint(self) -> str:
        return fingerprint_of(self.text)

    @property
    def state(self) -> str:
        if self.plan is None:
            return "needs a newer agent"
        if self.earlier is None:
            return "awaits approval"
        if self.earlier.text != self.text:
            return "amended, and awaits approval"
        return "withdrawn" if self.earlier.withdrawn else "approved"


class StudyDesk:
    def __init__(self, config: AgentConfig, calls: SignedCalls, ledger: Ledger) -> None:
        self._config, self._calls, self._approved = config, calls, ApprovedStudies(ledger)

    @classmethod
    @contextmanager
    def of(cls, config: AgentConfig) -> Iterator["StudyDesk"]:
        with closing(SignedCalls(config)) as calls, closing(Ledger(config.state_dir)) as ledger:
            yield cls(config, calls, ledger)

    @property
    def site(self) -> str:
        return self._calls.identity.site or ""

    def in_force(self) -> list[Approved]:
        return [own for own in self._approved.all().values() if not own.withdrawn]

    @cached_property
    def offered(self) -> list[Offered]:
        known, found = self._approved.all(), []
        for text in (proposed.plan for proposed in self._calls.studies()):
            plan = _readable(text)
            found.append(Offered(text, plan, known.get(plan.id) if plan else None))
        return found

    def policy_for(self, plan: StudyPlan) -> Policy | None:
        return self._config.policies.get(plan.dataset)

    def obstacle(self, plan: StudyPlan) -> str | None:
        """Why the plan cannot be approved."""
        if plan.keys.get(self.site) != self._calls.identity.public_key:
            return "It lists another key than this agent's. If the key was replaced, ask for an amendment."
        if (policy := self.policy_for(plan)) is None:
            return f"This agent offers no dataset {plan.dataset!r}."
        if other := [name for name, key in plan.keys.items() if policy.peers.get(name, key) != key]:
            return f"It lists another key for {quoted(other)} than your `peers` does."
        if policy.approval != "study":
            return f"Approving would change nothing: the `approval` of {plan.dataset!r} is not 'study'."
        return None

    def approve(self, fingerprint: str, by: str) -> StudyPlan:
        """The operator gives the fingerprint that was shown, so no other plan can take its place."""
        found = next((own for own in self.offered if own.fingerprint == fingerprint.strip().lower()), None)
        if found is None:
            raise NotFoundError(
                f"No plan that is proposed now has the fingerprint {fingerprint!r}. If you copied it "
                "rightly, the plan has changed since: read it again with `fedinfer agent study show`."
            )
        if found.plan is None:
            raise ConfigError("This agent cannot read all of the plan. Upgrade it.")
        if obstacle := self.obstacle(found.plan):
            raise ConfigError(f"The plan cannot be approved. {obstacle}")
        with closing(WorkerPool(self._config)) as workers:
            data = workers.inspect(digest_of=found.plan.dataset)[found.plan.dataset]
        if data.error or not data.contents:
            raise ConfigError(f"Dataset {found.plan.dataset!r}: {data.error}")
        self._approved.approve(Approved(found.text, data.contents, False), by, self._calls.audit)
        self._tell(found.plan.id, Decision(fingerprint=found.fingerprint, approved=True))
        return found.plan

    def withdraw(self, name: str, by: str) -> StudyPlan:
        """By a study's id or fingerprint. For one that is approved, the coordinator need not answer."""
        name = name.strip().lower()
        stored = list(self._approved.all().values())
        if not any(name in (own.plan.id, own.fingerprint) for own in stored):
            stored = [Approved(own.text, "", True) for own in self.offered if own.plan]
        for own in stored:
            if name in (own.plan.id, own.fingerprint):
                self._approved.withdraw(own, by, self._calls.audit)
                self._tell(own.plan.id, Decision(fingerprint=own.fingerprint, approved=False))
                return own.plan
        raise NotFoundError(f"No study has the id or the fingerprint {name!r}.")

    def _tell(self, study: str, decision: Decision) -> None:
        try:
            self._calls.decide(study, decision)
        except FedinferError as error:
            raise type(error)(
                f"The decision is in force here, but the analysts could not be told of it. {error}"
            ) from None


def _readable(text: str) -> StudyPlan | None:
    try:
        plan = StudyPlan.model_validate_json(text)
        return plan if plan.is_settled else None
    except (ValidationError, FedinferError):
        return None
