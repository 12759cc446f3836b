"""The agent's private key and the name that it enrolled under, kept in its state folder."""

import os
import tempfile
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import Field, ValidationError

from protocol.base import Notice
from protocol.errors import ConfigError

_FORMAT = 1
_FILE = "identity.json"


class Identity(Notice):
    format: int = _FORMAT
    private_key: str = Field(pattern="^[0-9a-f]{64}$", repr=False)
    site: str | None = None
    """None until the coordinator has accepted the key."""

    @property
    def key(self) -> Ed25519PrivateKey:
        return Ed25519PrivateKey.from_private_bytes(bytes.fromhex(self.private_key))


def load_identity(folder: Path) -> Identity:
    """The stored identity. The first call makes a key, and stores it before anything is sent."""
    path = folder / _FILE
    try:
        identity = Identity.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        identity = Identity(private_key=Ed25519PrivateKey.generate().private_bytes_raw().hex())
        save_identity(folder, identity)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    except ValidationError:
        raise ConfigError(f"{path} is damaged. Restore it, or remove it and enrol again.") from None
    if identity.format > _FORMAT:
        raise ConfigError(f"A newer release of fedinfer wrote {path}. Upgrade this agent.")
    return identity


def save_identity(folder: Path, identity: Identity) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # A temporary file is created with mode 0600, and renaming it never leaves half a key.
        with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as file:
            file.write(identity.model_dump_json())
            file.flush()
            os.fsync(file.fileno())
        Path(file.name).replace(folder / _FILE)
    except OSError as error:
        raise ConfigError(f"Cannot write to the state folder {folder}: {error.strerror}.") from None
