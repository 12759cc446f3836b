"""Every call to the provider. None blocks the event loop or takes a thread from other requests."""

import asyncio
import json
import logging
import ssl
from typing import Any, TypeVar
from urllib.parse import quote, urlsplit
from urllib.request import getproxies, proxy_bypass

import httpx
from pydantic import Field, ValidationError

from coordinator.sign_on.settings import Address, Settings, is_loopback
from protocol.base import Notice, explain
from protocol.errors import AuthenticationError, ConfigError, UnreachableError

log = logging.getLogger("fedinfer.coordinator")

N = TypeVar("N", bound=Notice)

_CALL_SECONDS = 5.0
_MOST_BYTES = 2**20
_MOST_REDEMPTIONS = 10
"""At one time. Anyone can ask for one, and each is a connection to the provider."""
# Only these known words of a refusal are used, since the rest may quote what we sent.
_WRONG_CLIENT = ("invalid_client", "unauthorized_client")


class Description(Notice):
    """What the provider says of itself (OpenID Connect Discovery, section 3)."""

    issuer: str
    authorization_endpoint: Address
    token_endpoint: Address
    jwks_uri: Address
    token_endpoint_auth_methods_supported: list[str] = Field(default_factory=lambda: ["client_secret_basic"])


class _KeySet(Notice):
    keys: list[dict[str, Any]]


class _Redeemed(Notice):
    id_token: str | None = None
    error: str | None = None


class Provider:
    def __init__(self, settings: Settings, secret: str | None) -> None:
        self._settings, self._secret = settings, secret
        self._redeeming = asyncio.Semaphore(_MOST_REDEMPTIONS)
        try:
            self._trust = ssl.create_default_context(cafile=settings.ca_bundle)
        except OSError as error:
            raise ConfigError(f"Cannot use the CA bundle {settings.ca_bundle}: {error}") from None

    async def describe(self) -> Description:
        issuer = self._settings.issuer
        found = await self._call(Description, f"{issuer.rstrip('/')}/.well-known/openid-configuration")
        if found.issuer != issuer:
            raise _unusable(f"it calls itself {found.issuer[:200]!r}, and `issuer` must be exactly that")
        return found

    async def keys(self, description: Description) -> list[dict[str, Any]]:
        return (await self._call(_KeySet, description.jwks_uri)).keys

    async def redeem(self, description: Description, code: str, verifier: str, redirect_uri: str) -> str:
        """Trade the code that a browser has brought for an ID token, which is yet to be checked."""
        if self._redeeming.locked():
            raise UnreachableError("The sign-on provider is busy. Try again in a moment.")
        form = {
            "grant_type": "authorization_code",
            "code": code,
            "code_verifier": verifier,
            "redirect_uri": redirect_uri,
        }
        async with self._redeeming:
            request = self._as_client(description, form)
            answer = await self._call(_Redeemed, description.token_endpoint, "POST", **request)
        if answer.error in _WRONG_CLIENT:
            raise _unusable("it does not accept `client_id` and the client secret")
        if not answer.id_token:
            raise AuthenticationError(
                "The provider did not accept this sign-on. It may be too old: try again."
            )
        return answer.id_token

    def _as_client(self, description: Description, form: dict[str, str]) -> dict[str, Any]:
        client = self._settings.client_id
        if not self._secret:
            return {"data": form | {"client_id": client}}
        if "client_secret_post" in description.token_endpoint_auth_methods_supported:
            return {"data": form | {"client_id": client, "client_secret": self._secret}}
        return {"data": form, "auth": (quote(client, safe=""), quote(self._secret, safe=""))}

    async def _call(self, kind: type[N], url: str, method: str = "GET", **request: Any) -> N:
        try:
            # The limit is on the whole call, so that an answer that trickles in cannot outlast it.
            async with asyncio.timeout(_CALL_SECONDS):
                status, body = await self._exchange(method, url, request)
        except TimeoutError:
            raise _unusable(f"{url} gave no answer in {_CALL_SECONDS:g} seconds") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            advice = ". Name its authority in `ca_bundle`" * ("CERTIFICATE_VERIFY_FAILED" in str(error))
            raise _unusable(f"cannot reach {url}: {error}{advice}") from None
        # The token endpoint explains a refusal in its body.
        if status != 200 and not (method == "POST" and status in (400, 401)):
            raise _unusable(f"{url} answered {status}")
        try:
            return kind.model_validate(json.loads(body))
        except (ValueError, RecursionError) as error:
            cause = explain(error.errors()) if isinstance(error, ValidationError) else "it is not JSON"
            raise _unusable(f"{url} does not answer as a provider does: {cause}") from None

    async def _exchange(self, method: str, url: str, request: dict[str, Any]) -> tuple[int, bytes]:
        body = b""
        async with (
            httpx.AsyncClient(
                verify=self._trust, proxy=self._proxy(url), trust_env=False, timeout=None
            ) as client,
            client.stream(method, url, **request) as response,
        ):
            async for part in response.aiter_bytes():
                if len(body := body + part) > _MOST_BYTES:
                    raise _unusable(f"{url} answered with over {_MOST_BYTES:,} bytes")
        return response.status_code, body

    def _proxy(self, url: str) -> httpx.Proxy | None:
        """httpx's own reading of the environment fails on settings that are meant for other programs."""
        host, proxy = urlsplit(url).hostname or "", getproxies().get("https")
        if not proxy or is_loopback(host) or proxy_bypass(host):
            return None
        if proxy.startswith("https://"):
            return httpx.Proxy(proxy, ssl_context=self._trust)
        if "://" in proxy and not proxy.startswith("http://"):
            raise _unusable("HTTPS_PROXY must start with http:// or https://")
        return httpx.Proxy(f"http://{proxy.removeprefix('http://')}")


def _unusable(cause: str) -> UnreachableError:
    """A stranger may be asking, so only the log has the cause."""
    log.warning("Cannot use the sign-on provider", extra={"cause": cause})
    return unavailable()


def unavailable() -> UnreachableError:
    return UnreachableError(
        "The coordinator cannot use the sign-on provider just now, and its log says why. "
        "Tokens that the coordinator made still work."
    )
