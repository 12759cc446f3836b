"""Dial the coordinator. The agent and the analyst's client both go through here."""

import ssl
from collections.abc import Hashable, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast

import httpx
from pydantic import TypeAdapter, ValidationError

from protocol.errors import ConfigError, LimitError, RateLimitError, UnreachableError
from protocol.limits import MAX_WAIT_SECONDS
from protocol.service.api import Problem
from protocol.service.proxies import is_loopback, proxy_for
from protocol.version import VERSION

T = TypeVar("T")

_READ_SECONDS = MAX_WAIT_SECONDS + 30
_CONNECT_SECONDS = 10.0
_HEADERS = {"Content-Type": "application/json", "User-Agent": f"fedinfer/{VERSION}"}
_POOL = httpx.Limits(max_connections=None, max_keepalive_connections=20)
"""Uploads that hang must not take the connection that a poll needs."""
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError)


def was_cut_off(error: UnreachableError) -> bool:
    """Whether the request may have arrived, though no answer came."""
    return error.__cause__ is not None and not isinstance(error.__cause__, _NEVER_SENT)


class Connection:
    def __init__(
        self, urls: str | Sequence[str], ca_bundle: str | Path | None = None, allow_http: bool = False
    ) -> None:
        """Several addresses are coordinators of one database. Each is used until it fails."""
        listed = urls.replace(",", " ").split() if isinstance(urls, str) else list(urls)
        addresses = [_address(url, allow_http) for url in listed or [""]]
        try:
            # The system's certificates, not a fixed list, since hospitals often have their own authority.
            trust = ssl.create_default_context(cafile=ca_bundle)
        except OSError as error:
            raise ConfigError(f"Cannot use the CA bundle {ca_bundle}: {error}") from None
        self._proxies = [proxy_for(address, ca_bundle) for address in addresses]
        self._clients = [
            httpx.Client(base_url=address, verify=trust, proxy=proxy, trust_env=False, limits=_POOL)
            for address, proxy in zip(addresses, self._proxies, strict=True)
        ]
        self._current = 0

    @property
    def url(self) -> str:
        return _shown(self._clients[self._current].base_url)

    def call(
        self,
        method: str,
        route: str,
        body: bytes = b"",
        headers: Mapping[str, str] | None = None,
        query: Mapping[str, Any] | None = None,
        timeout: float | None = None,
    ) -> bytes:
        """The response's body. An error response is raised as the error that it names."""
        request: dict[str, Any] = {
            "content": body,
            "headers": {**_HEADERS, **(headers or {})},
            "params": query or None,
            "extensions": {
                "timeout": httpx.Timeout(timeout or _READ_SECONDS, connect=_CONNECT_SECONDS).as_dict()
            },
        }
        untried = len(self._clients)
        while True:
            used, untried = self._current, untried - 1
            try:
                return self._exchange(used, method, route, request)
            except UnreachableError as error:
                self._current = (used + 1) % len(self._clients)
                if not untried or (method != "GET" and was_cut_off(error)):
                    raise

    def read(self, kind: type[T], body: bytes) -> T:
        """A proxy's sign-in page also comes with status 200."""
        try:
            return cast(T, _adapter(cast(Hashable, kind)).validate_json(body))
        except ValidationError:
            raise UnreachableError(f"{self.url} does not answer as a coordinator does.") from None

    def close(self) -> None:
        for client in self._clients:
            client.close()

    def _place(self, used: int) -> str:
        url, proxy = _shown(self._clients[used].base_url), self._proxies[used]
        return f"{url} (through the proxy {_shown(proxy.url)})" if proxy else url

    def _exchange(self, used: int, method: str, route: str, request: dict[str, Any]) -> bytes:
        client = self._clients[used]
        try:
            response = client.send(httpx.Request(method, _joined(client.base_url, route), **request))
        except httpx.HTTPError as error:
            raise UnreachableError(f"Cannot reach the coordinator at {self._place(used)}: {error}") from error
        if response.is_success:
            return response.content
        try:
            raise Problem.model_validate_json(response.content).error()
        except ValidationError:
            kind = {413: LimitError, 429: RateLimitError}.get(response.status_code, UnreachableError)
            raise kind(
                f"{self._place(used)} answered {response.status_code} {response.reason_phrase}."
            ) from None


def _address(url: str, allow_http: bool) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise ConfigError(f"{url!r} is not a URL: {error}") from None
    if address.scheme not in ("http", "https") or not address.host:
        raise ConfigError(f"The coordinator's address must look like https://host:port, not {url!r}.")
    if address.scheme == "http" and not is_loopback(address.host) and not allow_http:
        raise ConfigError(f"{url} is not encrypted. Use https, or set `allow_http` on a trusted network.")
    return address


@lru_cache(16)
def _joined(base: httpx.URL, route: str) -> httpx.URL:
    """Parsing the same URL for each poll would be a fifth of the cost of sending it."""
    return httpx.URL(f"{str(base).rstrip('/')}{route}")


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _shown(url: httpx.URL) -> str:
    return str(url.copy_with(userinfo=b"")).rstrip("/")
