"""A database that loses its last changes, freezes, crashes or takes no writes."""

import socket
import threading
import time
from contextlib import ExitStack, closing, suppress
from queue import SimpleQueue

import psycopg
import pytest
from sqlalchemy import delete, make_url, update

import fedinfer
from coordinator.store import rounds as stored_rounds
from coordinator.store.database import Database, announce
from coordinator.store.tables import assignments, rounds
from tests.consortia import consortium, site_of
from tests.servers.postgres import breakable_server, find_postgres, new_database
from tests.servers.processes import eventually
from tests.service.conftest import Service
from tests.service.test_analyses import JOB, answer_rounds

UNANSWERED = {"state": "open", "reply": None, "signature": None}


def test_a_round_that_the_store_lost_is_asked_again(service):
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB)
    answer_rounds(agents, 1)
    lost = agents[0].take()
    with service.database.write() as connection:
        connection.execute(delete(assignments).where(assignments.c.round == 2))
        connection.execute(delete(rounds).where(rounds.c.number == 2))
    assert agents[0].poll(holding=[lost.id]).withdrawn == [lost.id]
    answer_rounds(agents, 1)
    assert analysis.wait(60) == fedinfer.analyze(JOB, consortium())


def test_a_reply_that_the_store_lost_after_it_was_read_does_not_count(service, monkeypatch):
    read, forgotten = stored_rounds.closed, threading.Event()

    def read_and_forget(*arguments):
        if (closed := read(*arguments)) and not forgotten.is_set():
            with service.database.write() as connection:
                connection.execute(update(assignments).where(assignments.c.site == "s0"), UNANSWERED)
            forgotten.set()
        return closed

    monkeypatch.setattr(stored_rounds, "closed", read_and_forget)
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB)
    answer_rounds(agents, 1)
    assert forgotten.wait(60)
    agents[0].link.reply(agents[0].take(), '{"kind": "failure", "code": "min_rows"}')
    answer_rounds(agents[1:], 1)
    assert site_of(analysis.wait(60), "s0").status == "refused"
    assert fedinfer.verify(analysis.bundle()) == analysis.result()


@pytest.fixture(scope="module")
def breakable(postgres):
    with breakable_server(find_postgres()) as server:
        yield server


@pytest.fixture
def own_service(breakable, tmp_path):
    with ExitStack() as cleanup:
        location = new_database(breakable.url)
        yield Service(tmp_path, cleanup, location), location


def readiness(service):
    return service.http().get("/v1/ready").status_code


@pytest.mark.slow
def test_no_site_is_blamed_for_a_frozen_database_but_a_silent_one_still_lapses(breakable, own_service):
    service = own_service[0].start(site=5)
    agents = service.agents(consortium())[:4]
    analysis = service.client().submit(JOB)
    agents[0].take()
    with breakable.frozen():
        assert readiness(service) == 503
        assert service.http().get("/v1/health").status_code == 200
        time.sleep(4)
    eventually(lambda: readiness(service) == 200)
    # The coordinator looks for silent sites in this time.
    time.sleep(1.5)
    answer_rounds(agents, 1)
    while not [work for agent in agents if (work := agent.poll(wait=0.1).assignments)]:
        assert analysis.status().state == "running"
    answer_rounds(agents, 1)
    assert [site.status for site in analysis.wait(60).sites] == ["used"] * 4 + ["timed_out"]


@pytest.mark.slow
def test_what_sites_were_told_outlives_a_crash_of_the_database(breakable, own_service):
    service = own_service[0].start()
    agents = service.agents(consortium())
    analysis = service.client().submit(JOB)
    answer_rounds(agents, 1)
    taken = [agent.take() for agent in agents]
    breakable.crash()
    time.sleep(0.5)

    def answered(agent, assignment):
        with suppress(fedinfer.UnreachableError):
            agent.answer(assignment)
            return True

    for agent, assignment in zip(agents, taken, strict=True):
        eventually(lambda a=agent, b=assignment: answered(a, b))
    assert analysis.wait(60) == fedinfer.analyze(JOB, consortium())


@pytest.mark.slow
def test_a_read_only_database_is_not_ready(own_service):
    service, location = own_service
    client = service.start().client()

    def set_read_only(value):
        with psycopg.connect(location, autocommit=True) as connection:
            connection.execute(f"ALTER SYSTEM SET default_transaction_read_only = {value}")
            connection.execute("SELECT pg_reload_conf()")

    service.agents(consortium())
    set_read_only("on")
    try:
        eventually(lambda: readiness(service) == 503)
        with pytest.raises(fedinfer.UnreachableError, match="or write to it"):
            client.submit(JOB)
    finally:
        set_read_only("off")
    eventually(lambda: readiness(service) == 200)


class Firewall:
    """Passes connections to a port, and can forget those that listen without telling either end."""

    def __init__(self, port):
        self._port, self._server = port, socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.listening, self.forgotten, self._sockets = set(), set(), [self._server]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while near := self._server.accept()[0]:
                far = socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._copy, args=(near, *ends), daemon=True).start()

    def _copy(self, near, source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                if b"LISTEN" in data:
                    self.listening.add(near)
                if near not in self.forgotten:
                    target.sendall(data)


@pytest.mark.slow
def test_a_listening_connection_that_is_cut_silently_is_replaced(postgres):
    url, heard = make_url(new_database(postgres)), SimpleQueue()
    with (
        closing(Firewall(url.port)) as firewall,
        closing(Database(str(url.set(port=firewall.port)))) as near,
        closing(Database(str(url))) as far,
        near.listening(heard.put),
    ):
        assert heard.get(timeout=60) is None
        firewall.forgotten |= firewall.listening
        for _ in range(3):
            near.beat()
        assert heard.get(timeout=60) is None
        with far.write() as connection:
            announce(connection, "news")
        assert heard.get(timeout=60) == ["news"]
