"""Sites in one process, each with a key of its own, that have all named each other as peers."""

from collections.abc import Callable, Iterable

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from protocol.service.signing import public_key_of
from site_agent.guards.policy import Policy
from site_agent.secure.sessions import Sessions
from site_agent.secure.summing import Compute, Summing
from site_agent.state.ledger import Ledger
from site_agent.worker_messages import Answer, Job


class Peers:
    def __init__(self, names: Iterable[str]) -> None:
        self.keys = {name: Ed25519PrivateKey.generate() for name in names}
        self.public_keys = {name: public_key_of(key) for name, key in self.keys.items()}
        self._sessions = {name: Sessions(Ledger(None)) for name in self.keys}

    def agent(self, name: str, dataset: str, policy: Policy, compute: Compute) -> Callable[[Job], Answer]:
        named = policy.model_copy(update={"peers": self.public_keys})
        return Summing(self._sessions[name], name, self.keys[name], dataset, named, compute).answer
