"""Pairwise masks (Bonawitz and others, 2017), and the key that hides a review from the coordinator."""

import base64
import hmac
from dataclasses import dataclass
from functools import cached_property, lru_cache

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from protocol.secure.statements import KEY_BYTES, decrypt, encrypt

_SEAL_BYTES = KEY_BYTES + 16
_CACHED_SUMS = 256


def derived(secret: bytes, purpose: str) -> bytes:
    """HKDF-Expand, for one block. Each pair needs one in each round, and this form is the quickest."""
    return hmac.digest(secret, purpose.encode() + b"\x01", "sha256")


def keystream(secret: bytes, purpose: str, length: int) -> bytes:
    """So many bytes of ChaCha20, under a key that has no other purpose."""
    return encrypt(derived(secret, purpose), bytes(length))[:length]


def new_private_key() -> str:
    return X25519PrivateKey.generate().private_bytes_raw().hex()


def exchange_key_of(private_key: str) -> str:
    return (
        X25519PrivateKey.from_private_bytes(bytes.fromhex(private_key)).public_key().public_bytes_raw().hex()
    )


@dataclass(frozen=True)
class Pairs:
    """What one site shares with each other site of a roster."""

    private_key: str
    roster: tuple[str, ...]
    """Everyone's exchange keys."""
    position: int
    group: str

    @cached_property
    def _secrets(self) -> dict[int, bytes]:
        own = X25519PrivateKey.from_private_bytes(bytes.fromhex(self.private_key))
        return {
            position: self._extracted(own.exchange(X25519PublicKey.from_public_bytes(bytes.fromhex(key))))
            for position, key in enumerate(self.roster)
            if position != self.position
        }

    def masks(self, purpose: str, length: int, further: int = 0) -> tuple[int, int]:
        """One of `length` bytes, and one of `further` bytes from the rest of the same streams.

        Of each pair, the earlier site adds their stream and the later one subtracts it.
        """
        first = second = 0
        for position, secret in self._secrets.items():
            shared = keystream(secret, f"mask {purpose}", length + further)
            sign = 1 if position > self.position else -1
            first += sign * int.from_bytes(shared[:length], "little")
            second += sign * int.from_bytes(shared[length:], "little")
        return first, second

    def hiding_key(self, seals: str = "") -> bytes | None:
        """The first site makes it. The others find theirs in its `seals`, or None if those are false."""
        if self.position == 0:
            return self._extracted(bytes.fromhex(self.private_key))
        own = base64.b64decode(seals)[(self.position - 1) * _SEAL_BYTES : self.position * _SEAL_BYTES]
        return decrypt(derived(self._secrets[0], "seal"), own)

    def seals(self, key: bytes) -> str:
        sealed = (encrypt(derived(secret, "seal"), key) for secret in self._secrets.values())
        return base64.b64encode(b"".join(sealed)).decode()

    def _extracted(self, material: bytes) -> bytes:
        return HKDF(SHA256(), KEY_BYTES, bytes.fromhex(self.group), b"fedinfer secure sum 1").derive(material)


pairs_of = lru_cache(_CACHED_SUMS)(Pairs)
