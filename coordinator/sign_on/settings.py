"""The file that names the provider, and says which of its groups have which role."""

import ipaddress
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from protocol.base import Handwritten, Name
from protocol.service.api import Role

_MOST_HOURS = 24 * 30


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _encrypted(url: str) -> str:
    """Whoever could change the provider's keys on their way here could become anyone."""
    parts = urlsplit(url)
    if not parts.hostname or parts.scheme not in ("https", "http" if is_loopback(parts.hostname) else None):
        raise ValueError("it must be an address that starts with https://")
    return url


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or "") / path.expanduser()


Address = Annotated[str, AfterValidator(_encrypted)]
_Path = Annotated[Path, AfterValidator(_beside_the_file)]
_Word = Annotated[str, Field(min_length=1)]
_Words = Annotated[list[_Word], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class Settings(Handwritten):
    format: Literal[1] = 1
    issuer: Address
    client_id: _Word
    client_secret_file: _Path | None = None
    ca_bundle: _Path | None = None
    label: Name = "your organisation"
    scopes: _Words = Field(default_factory=lambda: ["profile", "email"])
    audiences: _Words = Field(default_factory=list)
    """Of tokens that are sent to the API. Without any, the client's id."""
    subject_claim: _Word = "sub"
    name_claim: _Word = "email"
    groups_claim: _Word = "groups"
    roles: dict[Role, _Words]
    """The groups that have each role."""
    session_hours: float = Field(8, gt=0, le=_MOST_HOURS)
    script_hours: float = Field(24, gt=0, le=_MOST_HOURS)

    @model_validator(mode="after")
    def _admits_someone(self) -> Self:
        if not any(self.roles.values()):
            raise ValueError('no group has a role. Under [roles], write for example analyst = ["research"].')
        return self
