import atexit
import threading
from contextlib import ExitStack, closing
from functools import cache

import httpx
import pytest

import fedinfer
from coordinator.service.planners import Planners
from coordinator.service.runner import Runner
from coordinator.service.server import Server
from coordinator.service.timeouts import Timeouts
from coordinator.store import keys
from coordinator.store.database import Database
from coordinator.store.people import create_token
from protocol.service.api import Poll, TokenRequest
from site_agent.network.signed_calls import SignedCalls
from site_agent.rows.access import Rows
from site_agent.rows.answering import Site
from site_agent.rows.reading.formats.frames import table_from_frame
from site_agent.settings.agent_file import AgentConfig
from site_agent.worker_messages import Job
from tests.servers.postgres import new_database


@cache
def shared_planners():
    """Each takes a second to start."""
    planners = Planners()
    atexit.register(planners.close)
    return planners


class ManualAgent:
    """An enrolled site that polls and replies only when the test says so."""

    def __init__(self, link, frame):
        self.link = link
        self.site = Site({"d": Rows.of(table_from_frame(frame), None)})
        self.poll()

    def poll(self, wait=0, holding=()):
        return self.link.poll(Poll(version="test", datasets=["d"], holding=list(holding), wait=wait))

    def take(self):
        return self.poll(wait=20).assignments[0]

    def answer(self, assignment=None):
        assignment = assignment or self.take()
        self.link.reply(assignment, self.reply_to(assignment))

    def reply_to(self, assignment):
        return self.site.answer(Job(assignment.analysis, assignment.request)).reply


class Service:
    """A real coordinator on a loopback port, in a thread of the test's process."""

    def __init__(self, folder, cleanup, database):
        self.folder, self._cleanup = folder, cleanup
        self.database = cleanup.enter_context(closing(Database(database)))
        self._server, self._port = None, 0
        cleanup.callback(self.stop)

    def start(self, certificate=None, key=None, rate=1000, quotas=None, sign_on=None, **timeouts):
        ready = threading.Event()
        self.runner = runner = Runner(self.database, Timeouts(**timeouts), shared_planners(), quotas)
        self._server = Server(
            runner, "127.0.0.1", self._port, lambda _: ready.set(), certificate, key, rate, sign_on
        )
        self._thread = threading.Thread(target=self._server.serve_until_stopped)
        self._thread.start()
        assert ready.wait(60)
        self.url = self._server.url
        self._port = httpx.URL(self.url).port
        return self

    def stop(self):
        if self._server:
            self._server.should_exit = True
            self._thread.join()

    def token(self, name="ana", role="analyst"):
        return create_token(self.database, TokenRequest(name=name, role=role), "test").token

    def invite(self, site, lifetime=60):
        return keys.invite(self.database, site, lifetime, "test")

    def client(self, *person, **options):
        return self._cleanup.enter_context(fedinfer.Client(self.url, self.token(*person), **options))

    def client_of(self, token):
        return self._cleanup.enter_context(fedinfer.Client(self.url, token))

    def http(self, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return self._cleanup.enter_context(httpx.Client(base_url=self.url, headers=headers, trust_env=False))

    def link(self, folder, url=None):
        config = AgentConfig(
            coordinator=url or self.url, state_dir=self.folder / folder, datasets={"d": "unused.csv"}
        )
        return self._cleanup.enter_context(closing(SignedCalls(config)))

    def agents(self, frames):
        links = {name: self.link(name) for name in frames}
        for name, link in links.items():
            link.enrol(self.invite(name))
        return [ManualAgent(links[name], frame) for name, frame in frames.items()]


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def database(request, tmp_path):
    """Where an empty database of each kind is."""
    if request.param == "sqlite":
        return str(tmp_path / "coordinator.db")
    return new_database(request.getfixturevalue("postgres"))


@pytest.fixture
def stopped_service(tmp_path, database):
    with ExitStack() as cleanup:
        yield Service(tmp_path, cleanup, database)


@pytest.fixture
def provider():
    from tests.servers.provider import Provider

    with closing(Provider()) as provider:
        yield provider


@pytest.fixture
def service(stopped_service):
    return stopped_service.start()
