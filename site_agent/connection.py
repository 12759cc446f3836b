"""Dial the coordinator. The agent and the analyst's client both go through here."""

import ipaddress
import ssl
from collections.abc import Hashable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import httpx
from pydantic import TypeAdapter, ValidationError

from protocol.api import Problem
from protocol.errors import ConfigError, LimitError, UnreachableError
from protocol.limits import MAX_WAIT_SECONDS

T = TypeVar("T")

_TIMEOUT = httpx.Timeout(MAX_WAIT_SECONDS + 30, connect=10)


class Connection:
    def __init__(self, url: str, ca_bundle: str | Path | None = None, allow_http: bool = False) -> None:
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise ConfigError(f"{url!r} is not a URL: {error}") from None
        if address.scheme not in ("http", "https") or not address.host:
            raise ConfigError(f"The coordinator's address must look like https://host:port, not {url!r}.")
        local = _is_loopback(address.host)
        if address.scheme == "http" and not local and not allow_http:
            raise ConfigError(f"{url} is not encrypted. Use https, or set `allow_http` on a trusted network.")
        try:
            # The system's certificates, not a fixed list, since hospitals often have their own authority.
            trust = ssl.create_default_context(cafile=ca_bundle)
        except OSError as error:
            raise ConfigError(f"Cannot use the CA bundle {ca_bundle}: {error}") from None
        self.url = url
        # A proxy named in the environment could not reach this machine's loopback address.
        self._http = httpx.Client(base_url=address, verify=trust, timeout=_TIMEOUT, trust_env=not local)

    def call(
        self, method: str, route: str, body: bytes = b"", authorization: str = "", **query: Any
    ) -> bytes:
        """The response's body. An error response is raised as the error that it names."""
        headers = {"Content-Type": "application/json"} | (
            {"Authorization": authorization} if authorization else {}
        )
        try:
            response = self._http.request(method, route, content=body, headers=headers, params=query)
        except httpx.HTTPError as error:
            raise UnreachableError(f"Cannot reach the coordinator at {self.url}: {error}") from error
        if response.is_success:
            return response.content
        try:
            raise Problem.model_validate_json(response.content).error()
        except ValidationError:
            status = f"{response.status_code} {response.reason_phrase}"
            kind = LimitError if response.status_code == 413 else UnreachableError
            raise kind(f"{self.url} answered {status}.") from None

    def read(self, kind: type[T], body: bytes) -> T:
        """A proxy's sign-in page also comes with status 200."""
        try:
            return cast(T, _adapter(cast(Hashable, kind)).validate_json(body))
        except ValidationError:
            raise UnreachableError(f"{self.url} does not answer as a coordinator does.") from None

    def close(self) -> None:
        self._http.close()


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
