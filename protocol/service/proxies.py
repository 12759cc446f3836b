"""Which proxy the environment names for an address.

httpx would build every proxy that is named, used or not, and it fails on ranges in NO_PROXY.
"""

import ipaddress
import re
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from urllib.request import getproxies

import httpx

from protocol.errors import ConfigError

_DEFAULT_PORTS = {"http": 80, "https": 443}


def proxy_for(address: httpx.URL, ca_bundle: str | Path | None) -> httpx.Proxy | None:
    named = getproxies()
    kind = next((kind for kind in (address.scheme, "all") if named.get(kind, "").strip()), None)
    exempt = named.get("no", "").lower().replace(",", " ").split()
    # A proxy could not reach this machine's loopback address.
    if kind is None or is_loopback(address.host) or any(_covers(entry, address) for entry in exempt):
        return None
    url = _proxy_url(named[kind].strip(), f"{kind.upper()}_PROXY")
    if url.scheme != "https":
        return httpx.Proxy(url)
    # The proxy's certificate and the coordinator's often come from different authorities.
    trust = httpx.create_ssl_context(trust_env=False)
    trust.load_default_certs()
    if ca_bundle:
        trust.load_verify_locations(ca_bundle)
    return httpx.Proxy(url, ssl_context=trust)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _proxy_url(text: str, variable: str) -> httpx.URL:
    """No error quotes the text, which may hold a password."""
    try:
        url = httpx.URL(text if "://" in text else f"http://{text}")
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https", "socks5", "socks5h") or not url.host or (url.port or 0) >= 2**16:
        raise ConfigError(
            f"{variable} must look like http://host:port, or begin with https:// or socks5://. "
            "Percent-encode any signs in a password."
        )
    if url.scheme.startswith("socks") and not find_spec("socksio"):
        raise ConfigError(
            f"{variable} names a SOCKS proxy. Run `pip install 'httpx[socks]'` to use it, or put the "
            "coordinator's host in NO_PROXY."
        )
    return url


def _covers(entry: str, address: httpx.URL) -> bool:
    """Whether one entry of NO_PROXY does: a name with its subdomains, an address, or a range."""
    with suppress(ValueError):
        network = ipaddress.ip_network(re.sub(r"^\[(.*)](?=/|$)", r"\1", entry), strict=False)
        return ipaddress.ip_address(address.host) in network
    scheme, _, place = entry.rpartition("://")
    host, colon, port = place.rstrip("/").rpartition(":")
    if not colon:
        host, port = port, ""
    own_port = str(address.port or _DEFAULT_PORTS[address.scheme])
    if scheme not in ("", "all", address.scheme) or port not in ("", own_port):
        return False
    name = host.strip("[]").removeprefix("*")
    if name.startswith("."):
        return address.host.endswith(name)
    return host == "*" or f".{address.host}".endswith(f".{name}")
