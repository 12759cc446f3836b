"""The shipped nginx.conf, before coordinators that hang, die, or live under a path."""

import re
import socket
import ssl
from contextlib import contextmanager
from urllib.parse import urljoin

import httpx
import pytest

from protocol.limits import MAX_WAIT_SECONDS
from protocol.service import connection
from site_agent.network import signed_calls
from tests.consortia import consortium
from tests.servers.nginx import SHIPPED, UNDER_A_PATH, nginx
from tests.servers.postgres import free_port
from tests.servers.proxy import Proxy
from tests.service.test_analyses import STUDIES
from tests.service.test_credentials import POLL, bearer, signed_headers

IMPATIENT = re.sub(r"(proxy_read_timeout) \d+s", r"\1 2s", SHIPPED)


@pytest.fixture
def database(tmp_path):
    return str(tmp_path / "coordinator.db")


@contextmanager
def front(folder, upstreams, text=SHIPPED):
    ports = [each if isinstance(each, int) else httpx.URL(each.url).port for each in upstreams]
    with nginx(folder, ports, text) as url:
        trust = ssl.create_default_context(cafile=folder / "chain.pem")
        with httpx.Client(base_url=url, verify=trust, trust_env=False, timeout=20) as http:
            yield http


def poll(http, service):
    return http.post("/v1/agent/poll", content=POLL, headers=signed_headers(service)).status_code


def test_nginx_outwaits_a_long_poll_but_gives_up_before_its_caller():
    usual, of_polls = map(int, re.findall(r"proxy_read_timeout (\d+)s", SHIPPED))
    assert MAX_WAIT_SECONDS < of_polls < MAX_WAIT_SECONDS + signed_calls._POLL_SLACK_SECONDS
    assert MAX_WAIT_SECONDS < usual < connection._READ_SECONDS


@pytest.mark.slow
def test_a_hung_coordinator_costs_one_poll_and_is_then_left_out(service, tmp_path):
    service.agents(consortium((0.5,)))
    with (
        socket.create_server(("127.0.0.1", 0)) as hung,
        front(tmp_path, [hung.getsockname()[1], service], IMPATIENT) as http,
    ):
        assert [poll(http, service) for _ in range(6)] == [504, 200, 200, 200, 200, 200]


def test_a_poll_that_a_dead_coordinator_never_got_goes_to_the_other(service, tmp_path):
    service.agents(consortium((0.5,)))
    with front(tmp_path, [free_port(), service]) as http:
        assert poll(http, service) == 200


@pytest.mark.parametrize(
    ("method", "route", "status"),
    [
        ("GET", "/v1/agent/site", 502),
        ("POST", "/v1/agent/poll", 502),
        ("POST", "/v1/tokens", 502),
        ("GET", "/v1/me", 200),
    ],
)
def test_a_request_whose_answer_is_lost_is_sent_again_only_if_that_is_safe(
    service, tmp_path, method, route, status
):
    service.agents(consortium((0.5,)))
    body = {"/v1/agent/poll": POLL, "/v1/tokens": b'{"name": "bo"}'}.get(route, b"")
    headers = signed_headers(service, route, body)
    if "/agent/" not in route:
        headers |= bearer(service.token(role="administrator"))
    with Proxy(service.url, lambda *_: "lose") as dying, front(tmp_path, [dying, service]) as http:
        assert http.request(method, route, content=body, headers=headers).status_code == status


def test_a_coordinator_that_is_back_is_used_at_once_when_there_is_no_other(service, tmp_path):
    with front(tmp_path, [free_port(), service]) as http:
        service.stop()
        assert http.get("/v1/health").status_code == 502
        service.start()
        assert http.get("/v1/health").status_code == 200


@pytest.mark.parametrize(("text", "path"), [(SHIPPED, ""), (UNDER_A_PATH, "/fed")], ids=["root", "path"])
def test_every_address_that_is_given_out_keeps_the_proxys_path(service, tmp_path, text, path):
    with front(tmp_path, [service, service], text) as http:
        home = f"{str(http.base_url).rstrip('/')}{path}/"
        http.headers.update(bearer(service.token()))
        for page in (home, f"{home}docs"):
            named = re.findall(r"""["']([\w./-]+\.(?:js|css|json|svg|png))["']""", http.get(page).text)
            links = [urljoin(page, name) for name in named]
            assert len(links) == 4
            assert all(link.startswith(home) and http.get(link).is_success for link in links), links
        (server,) = http.get(f"{home}openapi.json").json()["servers"]
        assert urljoin(f"{home}openapi.json", server["url"]) == home
        made = http.post(f"{home}v1/analyses", json=STUDIES)
        assert made.headers["location"] == f"{path}/v1/analyses/{made.json()['id']}"
        for route, query in (("docs", ""), ("v1/analyses", "?limit=1")):
            assert http.get(f"{home}{route}/{query}", follow_redirects=True).url == f"{home}{route}{query}"


@pytest.mark.parametrize(
    "prefix", ["//elsewhere.example", "https://elsewhere.example", "/\\elsewhere.example"]
)
def test_a_prefix_cannot_lead_to_another_host(service, prefix):
    made = service.http(service.token()).post(
        "/v1/analyses", json=STUDIES, headers={"X-Forwarded-Prefix": prefix}
    )
    assert made.headers["location"].startswith("/v1/analyses/")
