"""The agent's signed calls to the coordinator. What they tell it is first written to the audit log."""

import secrets
import time
from collections.abc import Sequence
from contextlib import suppress

from pydantic import BaseModel

from protocol.errors import (
    AuthenticationError,
    ConflictError,
    LimitError,
    NotFoundError,
    SpecError,
    UnreachableError,
)
from protocol.service.api import (
    Assignment,
    Enrolled,
    Enrolment,
    Offer,
    PeerKeys,
    Poll,
    SignedReply,
    Succession,
    Work,
)
from protocol.service.connection import Connection
from protocol.service.signing import (
    RequestProof,
    reply_statement,
    request_statement,
    sign,
    succession_statement,
)
from protocol.service.study import Decision, Proposed
from site_agent.network.identity import CURRENT, SUCCESSOR, Identity, adopt, load_identity
from site_agent.settings.agent_file import AgentConfig
from site_agent.state.audit import AuditLog
from site_agent.state.audit_lines import Entry

_POLL_SLACK_SECONDS = 5.0


class SignedCalls:
    def __init__(self, config: AgentConfig) -> None:
        self._folder = config.state_dir
        self.identity = load_identity(config.state_dir)
        self.audit = AuditLog(config.state_dir, config.audit_rotate_mb)
        self._connection = Connection(config.coordinator, config.ca_bundle, config.allow_http)
        self._recorded: Entry = {}

    def reach(self) -> None:
        self._connection.call("GET", "/v1/health")

    def enrol(self, invitation: str, new_key: bool = False) -> str:
        identity = load_identity(self._folder, SUCCESSOR if new_key else CURRENT)
        body = Enrolment(invitation=invitation.strip()[:200], public_key=identity.public_key)
        self._record_once({"event": "enrolment", "public_key": identity.public_key})
        try:
            answer = self._connection.call("POST", "/v1/enrollments", body.model_dump_json().encode())
        except ConflictError as error:
            # Every release of the coordinator names this flag for a retired key, and for nothing else.
            if "--new-key" not in str(error):
                raise
            raise ConflictError(
                "This key was revoked or replaced, and can never be used again. Make a new one with "
                "`fedinfer agent enroll CONFIG --new-key` and the same invitation, which is still unused. "
                "Sites that name this one in `peers`, and its studies, then need the new key."
            ) from None
        site = self._connection.read(Enrolled, answer).site
        self.identity = adopt(self._folder, identity, site)
        return site

    def own_site(self) -> str:
        return self._connection.read(Enrolled, self._signed("GET", "/v1/agent/site")).site

    def peer_keys(self) -> dict[str, str]:
        return self._connection.read(PeerKeys, self._signed("GET", "/v1/agent/peers")).keys

    def studies(self) -> list[Proposed]:
        return self._connection.read(list[Proposed], self._signed("GET", "/v1/agent/studies"))

    def decide(self, study: str, decision: Decision) -> None:
        """The caller has written it to the audit log."""
        self._tell("PUT", f"/v1/agent/studies/{study}/decision", decision)

    def rotate_key(self) -> None:
        with suppress(AuthenticationError):
            # If the last rotation was cut short, this completes it.
            self.own_site()
        site, old, new = self.own_site(), self.identity, load_identity(self._folder, SUCCESSOR)
        signature = sign(new.key, succession_statement(old.public_key, new.public_key))
        self._record_once({"event": "new_key", "public_key": new.public_key})
        self._tell("PUT", "/v1/agent/key", Succession(public_key=new.public_key, signature=signature))
        self.identity = adopt(self._folder, new, site)

    def offer(self, offer: Offer) -> None:
        self._record_once({"event": "offer", "message": offer.model_dump_json()})
        # A coordinator of release 0.1 has no such route.
        with suppress(NotFoundError):
            self._tell("PUT", "/v1/agent/offer", offer)

    def poll(self, poll: Poll, replies: Sequence[tuple[Assignment, str]] = ()) -> Work:
        """Its own time limit is short, so that a coordinator that hangs is left before the site is missed."""
        signed = {assignment.id: self._signed_reply(assignment, reply) for assignment, reply in replies}
        body = poll.model_copy(update={"replies": signed})
        answer = self._signed("POST", "/v1/agent/poll", body, timeout=poll.wait + _POLL_SLACK_SECONDS)
        return self._connection.read(Work, answer)

    def hold(self, assignment: Assignment) -> None:
        with suppress(NotFoundError):
            self._tell("POST", f"/v1/agent/assignments/{assignment.id}/hold")

    def reply(self, assignment: Assignment, reply: str) -> None:
        """The caller has written it to the audit log."""
        self._tell(
            "PUT", f"/v1/agent/assignments/{assignment.id}/reply", self._signed_reply(assignment, reply)
        )

    def probe(self, method: str, route: str, size: int) -> None:
        """Send so many bytes that mean nothing. The coordinator's own refusal shows that they reached it."""
        try:
            self._call(self.identity, method, route, b'{"padding": "%s"}' % (b"0" * max(size - 15, 0)))
        except AuthenticationError:
            if self.identity.site is not None:
                raise
        except (SpecError, NotFoundError) as error:
            if isinstance(error, LimitError):
                raise
        else:
            raise self._intercepted()

    def close(self) -> None:
        self._connection.close()

    def _signed_reply(self, assignment: Assignment, reply: str) -> SignedReply:
        return SignedReply(reply=reply, signature=sign(self.identity.key, reply_statement(assignment, reply)))

    def _record_once(self, entry: Entry) -> None:
        """Retries while the coordinator is away do not fill the log."""
        if entry != self._recorded:
            self.audit.record(entry)
            self._recorded = entry

    def _tell(self, method: str, route: str, message: BaseModel | None = None) -> None:
        """The coordinator answers these with nothing. A filter's page may come with status 200."""
        if self._signed(method, route, message):
            raise self._intercepted()

    def _intercepted(self) -> UnreachableError:
        return UnreachableError(f"Something else answered in place of {self._connection.url}.")

    def _signed(
        self, method: str, route: str, message: BaseModel | None = None, timeout: float | None = None
    ) -> bytes:
        body = message.model_dump_json().encode() if message else b""
        try:
            return self._call(self.identity, method, route, body, timeout)
        except AuthenticationError:
            self._follow_rotation()
            raise

    def _follow_rotation(self) -> None:
        """Take up a key that another process installed, or whose acceptance never reached this one."""
        self.identity = load_identity(self._folder)
        if (self._folder / SUCCESSOR).exists():
            successor = load_identity(self._folder, SUCCESSOR)
            with suppress(AuthenticationError):
                answer = self._call(successor, "GET", "/v1/agent/site")
                self.identity = adopt(self._folder, successor, self._connection.read(Enrolled, answer).site)

    def _call(
        self, identity: Identity, method: str, route: str, body: bytes = b"", timeout: float | None = None
    ) -> bytes:
        now, nonce = int(time.time()), secrets.token_hex(16)
        signature = sign(identity.key, request_statement(route, body, now, nonce))
        header = RequestProof(identity.public_key, now, nonce, signature).header()
        return self._connection.call(method, route, body, {"Authorization": header}, timeout=timeout)
