"""The environment's proxy settings. Only loopback is ever dialled."""

import datetime
import ipaddress
import os
import socket
import ssl
import threading

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import fedinfer
from protocol.service import proxies
from protocol.service.connection import Connection

PROXY = "http://127.0.0.1:1"


@pytest.fixture
def environment(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    return lambda **named: [monkeypatch.setenv(name, value) for name, value in named.items()]


@pytest.mark.parametrize(
    ("exempt", "host", "is_direct"),
    [
        ("localhost,fd00::/8", "c.example", False),
        ("fd00::/8", "[fd12::1]", True),
        ("[fd00::1]", "[fd00::1]:8470", True),
        ("[fd00::1]:8470", "[fd00::1]:8470", True),
        ("fd00::/8, 192.0.2.0/24", "192.0.2.7", True),
        ("192.0.2.0/24", "198.51.100.7", False),
        ("C.Example", "a.c.example", True),
        ("c.example", "abc.example", False),
        (".example", "c.example", True),
        ("*.example", "c.example", True),
        ("c.example:443", "c.example", True),
        ("c.example:443", "c.example:8470", False),
        ("https://c.example", "c.example", True),
        ("http://c.example", "c.example", False),
        ("a.example,*", "c.example", True),
        ("<local>,[,:,/,.", "c.example", False),
        ("", "localhost", True),
    ],
)
def test_what_no_proxy_exempts(environment, exempt, host, is_direct):
    environment(HTTPS_PROXY=PROXY, NO_PROXY=exempt)
    assert (proxies.proxy_for(httpx.URL(f"https://{host}"), None) is None) == is_direct


def test_a_proxy_that_is_not_used_is_not_read(environment):
    environment(HTTPS_PROXY="127.0.0.1:1", ALL_PROXY="socks4://127.0.0.1:2", HTTP_PROXY="::")
    assert proxies.proxy_for(httpx.URL("https://c.example"), None).url == PROXY


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("socks5://me:secret@127.0.0.1:1", "ALL_PROXY names a SOCKS proxy"),
        ("socks4://me:secret@127.0.0.1:1", "ALL_PROXY must look like"),
        ("http://me:secret/@127.0.0.1:1", "ALL_PROXY must look like"),
        ("http://127.0.0.1:99999", "ALL_PROXY must look like"),
    ],
)
def test_a_proxy_that_cannot_be_used_is_named_without_its_password(environment, monkeypatch, value, cause):
    monkeypatch.setattr(proxies, "find_spec", lambda name: None)
    environment(ALL_PROXY=value)
    with pytest.raises(fedinfer.ConfigError, match=cause) as caught:
        Connection("https://c.example")
    assert "secret" not in str(caught.value)


def own_certificate(path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=proxy")
    years = [datetime.datetime(year, 1, 1) for year in (2020, 2200)]
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *years).add_extension(address, False)
    form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(form[0]) + key.private_bytes(*form))
    return path


def test_an_https_proxy_is_trusted_by_the_ca_bundle_and_named_when_it_refuses(environment, tmp_path):
    tls, pem = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), own_certificate(tmp_path / "proxy.pem")
    tls.load_cert_chain(pem)

    def refuse():
        with tls.wrap_socket(server.accept()[0], server_side=True) as caller:
            caller.recv(4096)
            caller.sendall(b"HTTP/1.1 407 Sign in\r\nContent-Length: 0\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=refuse, daemon=True).start()
        environment(HTTPS_PROXY=f"https://me:secret@127.0.0.1:{server.getsockname()[1]}")
        with pytest.raises(fedinfer.UnreachableError, match=r"through the proxy https://127.*407 Sign in"):
            Connection("https://coordinator.invalid", pem).call("GET", "/v1/health")
