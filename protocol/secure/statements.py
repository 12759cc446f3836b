"""The group's summary, encrypted so that the coordinator can read it only with every site's consent."""

import base64

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

KEY_BYTES = 32
_NONCE = bytes(12)
"""Each key encrypts one message."""
_BLOCK = 1024


def encrypt(key: bytes, message: bytes) -> bytes:
    return ChaCha20Poly1305(key).encrypt(_NONCE, message, None)


def decrypt(key: bytes, sealed: bytes) -> bytes | None:
    try:
        return ChaCha20Poly1305(key).decrypt(_NONCE, sealed, None)
    except InvalidTag:
        return None


def seal_statement(key: bytes, text: str) -> str:
    """Padded, since the length of a summary that is never released should say little of it."""
    raw = text.encode()
    return base64.b64encode(encrypt(key, raw + b" " * (-len(raw) % _BLOCK))).decode()


def open_statement(key: bytes, statement: str) -> str | None:
    raw = decrypt(key, base64.b64decode(statement))
    return None if raw is None else raw.decode(errors="replace").rstrip()
