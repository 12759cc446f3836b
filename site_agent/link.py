"""The agent's calls to the coordinator, each signed with its key."""

import secrets
import time

from protocol.api import Assignment, Enrolled, Enrolment, Poll, SignedReply, Work
from protocol.signing import RequestProof, public_key_of, reply_statement, request_statement, sign
from site_agent.config import AgentConfig
from site_agent.connection import Connection
from site_agent.identity import load_identity, save_identity


class Link:
    def __init__(self, config: AgentConfig) -> None:
        self._folder = config.state_dir
        self._identity = load_identity(config.state_dir)
        self._key = self._identity.key
        self._connection = Connection(config.coordinator, config.ca_bundle, config.allow_http)

    @property
    def site(self) -> str | None:
        return self._identity.site

    def enrol(self, invitation: str) -> str:
        body = Enrolment(invitation=invitation.strip()[:200], public_key=public_key_of(self._key))
        answer = self._connection.call("POST", "/v1/enrollments", body.model_dump_json().encode())
        site = self._connection.read(Enrolled, answer).site
        self._identity = self._identity.model_copy(update={"site": site})
        save_identity(self._folder, self._identity)
        return site

    def poll(self, poll: Poll) -> Work:
        return self._connection.read(Work, self._signed("POST", "/v1/agent/poll", poll))

    def reply(self, assignment: Assignment, reply: str) -> None:
        signature = sign(self._key, reply_statement(assignment, reply))
        body = SignedReply(reply=reply, signature=signature)
        self._signed("PUT", f"/v1/agent/assignments/{assignment.id}/reply", body)

    def close(self) -> None:
        self._connection.close()

    def _signed(self, method: str, route: str, message: Poll | SignedReply) -> bytes:
        body, now, nonce = message.model_dump_json().encode(), int(time.time()), secrets.token_hex(16)
        signature = sign(self._key, request_statement(route, body, now, nonce))
        proof = RequestProof(public_key_of(self._key), now, nonce, signature)
        return self._connection.call(method, route, body, proof.header())
