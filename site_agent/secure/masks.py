"""Pairwise masks (Bonawitz and others, 2017), and the key that hides a review from the coordinator."""

import base64
from dataclasses import dataclass
from functools import cached_property, lru_cache

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF, HKDFExpand

from protocol.secure.statements import KEY_BYTES, decrypt, encrypt

_SEAL_BYTES = KEY_BYTES + 16
_CACHED_SUMS = 256


def derived(secret: bytes, purpose: str) -> bytes:
    return HKDFExpand(SHA256(), KEY_BYTES, purpose.encode()).derive(secret)


def stream(secret: bytes, purpose: str, length: int) -> int:
    """So many bytes of ChaCha20, under a key that has no other purpose."""
    cipher = Cipher(ChaCha20(derived(secret, purpose), bytes(16)), None)
    return int.from_bytes(cipher.encryptor().update(bytes(length)), "little")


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

    def mask(self, purpose: str, length: int) -> int:
        """Of each pair, the earlier site adds their stream and the later one subtracts it."""
        return sum(
            stream(secret, f"mask {purpose}", length) * (1 if position > self.position else -1)
            for position, secret in self._secrets.items()
        )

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
