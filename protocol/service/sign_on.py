"""The bodies of the routes by which a browser signs on."""

from typing import Annotated

from pydantic import Field

from protocol.base import Notice
from protocol.service.api import Body, Purpose

_Plain = Annotated[str, Field(pattern="^[ -~]+$", max_length=8000)]


class SignOnOffer(Notice):
    provider: str | None
    """What people call it. None if this coordinator has no sign-on."""


class SignOnStart(Body):
    redirect_uri: _Plain
    """The dashboard's address. The provider takes only one that is registered there."""


class SignOnStarted(Notice):
    url: str
    """Where to send the browser."""
    state: str
    """The browser must come back with this."""
    verifier: str
    """The secret of PKCE (RFC 7636), to keep until then."""


class SignOnFinish(SignOnStart):
    code: _Plain
    verifier: str = Field(pattern="^[A-Za-z0-9._~-]{43,128}$")
    purpose: Purpose = "dashboard"
    """It settles how long the token lasts."""
