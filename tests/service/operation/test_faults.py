"""Real processes, killed with SIGKILL."""

import itertools
import signal

import psutil
import psycopg
import pytest

import fedinfer
from fedinfer._demo.federation import LocalFederation
from tests.consortia import consortium, hospital, site_of
from tests.servers.postgres import new_database
from tests.servers.processes import audit_of, eventually, is_gone, start, start_agents
from tests.servers.proxy import Proxy

pytestmark = pytest.mark.slow

POOLED = {"method": "pooled", "family": "binomial", "formula": "sick ~ x + z", "seed": 1}
# Its sampler needs minutes on this many rows.
LONG = {
    "method": "transfer",
    "loss": "auc",
    "formula": "visits ~ x + z",
    "target": "big",
    "sites": ["big"],
    "effective_size": 20_000,
}


def in_round(analysis, number, waiting):
    progress = analysis.status().progress
    return progress and (progress.round, progress.waiting) == (number, waiting)


def worker_of(federation, site):
    return eventually(lambda: psutil.Process(federation.processes[site].pid).children())[0]


def test_killing_the_coordinator_and_an_agent_in_each_round_changes_nothing(tmp_path):
    with LocalFederation(tmp_path) as federation:
        federation.start_coordinator()
        with Proxy(federation.url) as proxy, fedinfer.Client(federation.url, federation.token) as client:
            start_agents(federation, {"s0": hospital(0)})
            start_agents(federation, {"s1": hospital(1)}, through=proxy.url)
            undisturbed = client.submit(POOLED).wait(120)
            assert undisturbed.provenance.rounds >= 4
            # The proxy lets no reply of s1 by, so each round stays open with its task computed.
            passes = []
            proxy.fault = lambda _, path, body: (
                "drop" if b'"signature"' in body and not (passes and passes.pop()) else None
            )
            analysis = client.submit(POOLED)
            for number in range(1, undisturbed.provenance.rounds + 1):
                eventually(lambda n=number: in_round(analysis, n, ["s1"]))
                eventually(
                    lambda n=number: (
                        [audit_of(federation, "s1")[-1].get(key) for key in ("analysis", "round", "event")]
                        == [analysis.id, n, "message"]
                    )
                )
                federation.kill("coordinator")
                federation.kill("s1")
                federation.start_agent("s1")
                federation.start_coordinator()
                passes.append(True)
            assert analysis.wait(120) == undisturbed == fedinfer.verify(analysis.bundle())
            # What s0 had answered was never asked again.
            asked = [
                e["round"]
                for e in audit_of(federation, "s0")
                if (e["event"], e.get("analysis")) == ("task", analysis.id)
            ]
            assert asked == list(range(1, undisturbed.provenance.rounds + 1))


def test_two_coordinators_serve_one_federation_and_either_may_die(tmp_path, postgres):
    database = new_database(postgres)
    with LocalFederation(tmp_path, ["--site-timeout", "12"], database) as federation:
        for name in ("a", "b"):
            federation.start_coordinator(name)
        start_agents(federation, {"s0": hospital(0)})
        start_agents(
            federation, {"s1": hospital(1)}, through=f"{federation.urls['b']},{federation.urls['a']}"
        )
        with fedinfer.Client(federation.url, federation.token) as client:
            undisturbed = client.submit(POOLED).wait(120)
            assert [site.status for site in undisturbed.sites] == ["used", "used"]
            for victim in ("a", "b"):
                federation.processes["s1"].send_signal(signal.SIGSTOP)
                with fedinfer.Client(federation.urls[victim], federation.token) as direct:
                    analysis = client.analysis(direct.submit(POOLED).id)
                eventually(lambda analysis=analysis: in_round(analysis, 1, ["s1"]))
                federation.kill(victim)
                federation.processes["s1"].send_signal(signal.SIGCONT)
                assert analysis.wait(120) == undisturbed
                federation.start_coordinator(victim)
            with psycopg.connect(database) as connection:
                connection.execute(
                    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                    "WHERE datname = current_database() AND pid <> pg_backend_pid()"
                )
            assert client.submit(POOLED).wait(120) == undisturbed


def test_lost_and_doubled_messages_change_nothing(tmp_path):
    frames, faults = (
        consortium((0.5,) * 2),
        itertools.cycle([None, "drop", None, "double", None, "lose", None]),
    )
    with LocalFederation(tmp_path) as federation:
        federation.start_coordinator()
        with Proxy(federation.url) as proxy, fedinfer.Client(federation.url, federation.token) as client:
            start_agents(federation, frames, through=proxy.url)
            undisturbed = client.submit(POOLED).wait(120)
            proxy.fault = lambda *_: next(faults)
            assert client.submit(POOLED).wait(120) == undisturbed


@pytest.fixture(scope="module")
def strained(tmp_path_factory):
    """One agent, whose cohorts are all of its rows under different caps."""
    caps = {"quick": "max_seconds = 0.5", "small": "max_memory_mb = 20", "few": "max_draws = 100"}
    settings = "".join(
        f'[cohorts.{name}]\ndataset = "d"\nwhere = {{x = {{min = -99}}}}\npolicy = {{{cap}}}\n'
        for name, cap in caps.items()
    )
    with LocalFederation(tmp_path_factory.mktemp("strained")) as federation:
        start(federation, {"big": hospital(0, rows=60_000)}, settings=settings)
        with fedinfer.Client(federation.url, federation.token) as client:
            yield federation, client
            assert client.submit(POOLED | {"dataset": "d"}).wait(120).sites[0].status == "used"


def computing(federation, analysis):
    """The worker, once it is at the analysis's long task."""
    eventually(
        lambda: (
            [audit_of(federation, "big")[-1].get(key) for key in ("analysis", "round")] == [analysis.id, 2]
        )
    )
    worker = worker_of(federation, "big")
    spent = worker.cpu_times().user
    eventually(lambda: worker.cpu_times().user > spent + 0.2)
    return worker


def test_cancelling_stops_the_work_at_the_site(strained):
    federation, client = strained
    analysis = client.submit(LONG | {"dataset": "d"})
    worker = computing(federation, analysis)
    analysis.cancel()
    eventually(lambda: audit_of(federation, "big")[-1].get("decision") == "withdrawn")
    assert is_gone(worker)


def test_a_task_that_crashes_twice_fails_and_the_agent_lives(strained):
    federation, client = strained
    analysis = client.submit(LONG | {"dataset": "d"})
    for _ in range(2):
        worker = computing(federation, analysis)
        worker.send_signal(signal.SIGSEGV)
        eventually(lambda worker=worker: not worker.is_running())
    with pytest.raises(fedinfer.AnalysisError, match="crashed or ran out of memory"):
        analysis.wait(120)


@pytest.mark.parametrize(
    ("dataset", "rule"), [("few", "max_draws"), ("quick", "max_seconds"), ("small", "max_memory_mb")]
)
def test_a_task_beyond_a_cap_is_stopped(strained, dataset, rule):
    with pytest.raises(fedinfer.AnalysisError, match=f"rule `{rule}`"):
        strained[1].submit(LONG | {"dataset": dataset}).wait(120)


def test_a_killed_agent_leaves_no_worker_and_is_reported_offline(tmp_path):
    with LocalFederation(tmp_path, ["--site-timeout", "4"]) as federation:
        start(federation, consortium((0.5,) * 2))
        worker = worker_of(federation, "s1")
        federation.kill("s1")
        eventually(lambda: is_gone(worker))
        with fedinfer.Client(federation.url, federation.token) as client:
            assert site_of(client.submit(POOLED).wait(120), "s1").status == "timed_out"
            assert [site.online for site in client.sites()] == [True, False]
    assert [process.returncode for process in federation.processes.values()] == [0, 0]
