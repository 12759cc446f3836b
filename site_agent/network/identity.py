"""The agent's private key and the name that it enrolled under, kept in its state folder."""

from functools import cached_property
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import Field, ValidationError

from protocol.base import Notice
from protocol.errors import ConfigError
from protocol.service.signing import public_key_of
from site_agent.state.files import explained, replace_file

_FORMAT = 1
CURRENT = "identity.json"
SUCCESSOR = "identity.next.json"
"""A new key, from before the coordinator is told of it until the coordinator has accepted it."""


class Identity(Notice):
    format: int = _FORMAT
    private_key: str = Field(pattern="^[0-9a-f]{64}$", repr=False)
    site: str | None = None
    """None until the coordinator has accepted the key."""

    @cached_property
    def key(self) -> Ed25519PrivateKey:
        return Ed25519PrivateKey.from_private_bytes(bytes.fromhex(self.private_key))

    @cached_property
    def public_key(self) -> str:
        return public_key_of(self.key)


def load_identity(folder: Path, file: str = CURRENT) -> Identity:
    """The stored identity. The first call makes a key, and stores it before anything is sent."""
    path = folder / file
    try:
        identity = Identity.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        identity = Identity(private_key=Ed25519PrivateKey.generate().private_bytes_raw().hex())
        replace_file(path, identity.model_dump_json())
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {explained(error)}") from None
    except ValidationError:
        raise ConfigError(f"{path} is damaged. Restore it, or remove it and enrol again.") from None
    if identity.format > _FORMAT:
        raise ConfigError(f"A newer release of fedinfer wrote {path}. Upgrade this agent.")
    return identity


def adopt(folder: Path, identity: Identity, site: str) -> Identity:
    """Store the key that the coordinator has accepted for `site`."""
    accepted = Identity(private_key=identity.private_key, site=site)
    replace_file(folder / CURRENT, accepted.model_dump_json())
    (folder / SUCCESSOR).unlink(missing_ok=True)
    return accepted
