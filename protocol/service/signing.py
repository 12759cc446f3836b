"""What an agent signs with its Ed25519 key: each request, and each reply together with its task."""

import hashlib
import json
from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from protocol.service.api import Assignment

SCHEME = "Fedinfer-Ed25519"
CLOCK_TOLERANCE_SECONDS = 300


@dataclass(frozen=True)
class RequestProof:
    """The `Authorization` header of an agent's request."""

    public_key: str
    time: int
    nonce: str
    signature: str

    def header(self) -> str:
        return f"{SCHEME} {self.public_key}.{self.time}.{self.nonce}.{self.signature}"

    @classmethod
    def parse(cls, header: str) -> "RequestProof | None":
        scheme, _, value = header.partition(" ")
        parts = value.split(".")
        if (
            scheme != SCHEME
            or len(parts) != 4
            or len(value) > 260
            or not (value.isprintable() and parts[1].isdecimal())
        ):
            return None
        return cls(parts[0], int(parts[1]), parts[2], parts[3])


def request_statement(route: str, body: bytes, time: int, nonce: str) -> bytes:
    """`route` is the path from `/v1` on, which a proxy's prefix does not change."""
    return _statement("fedinfer request 1", route, hashlib.sha256(body).hexdigest(), str(time), nonce)


def reply_statement(assignment: Assignment, reply: str) -> bytes:
    """Ties the reply to its request, and to the analysis, round and analyst that the site was told of."""
    digests = [hashlib.sha256(text.encode()).hexdigest() for text in (assignment.request, reply)]
    context = (assignment.id, assignment.analysis, str(assignment.round), assignment.analyst)
    return _statement("fedinfer reply 1", *context, *digests)


def succession_statement(old_key: str, new_key: str) -> bytes:
    """Signed with the new key, so that a site cannot claim a key that it does not hold."""
    return _statement("fedinfer key 1", old_key, new_key)


def _statement(*parts: str) -> bytes:
    return json.dumps(parts).encode()


def public_key_of(key: Ed25519PrivateKey) -> str:
    return key.public_key().public_bytes_raw().hex()


def sign(key: Ed25519PrivateKey, statement: bytes) -> str:
    return key.sign(statement).hex()


def is_signed(public_key: str, statement: bytes, signature: str) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(bytes.fromhex(public_key)).verify(
            bytes.fromhex(signature), statement
        )
    except (InvalidSignature, ValueError):
        return False
    return True
