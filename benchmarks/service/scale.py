"""Many agents, many analyses at once, a long history, and idleness.

python -m benchmarks.service.scale [--only sqlite] [--agents 100]

A hundred agents take about 12 GB of memory.
"""

import argparse
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil
from sqlalchemy import insert, select

import fedinfer
from benchmarks.harness import median_seconds, print_table, seconds
from benchmarks.service.federations import ROUNDS_JOB, open_federation, small_sites, stores
from coordinator.store.database import Database
from coordinator.store.tables import analyses, assignments, rounds
from fedinfer._demo.federation import LocalFederation
from tests.servers.processes import start, start_agents

AT_ONCE = 20
HISTORY = 10_000
IDLE_SECONDS = 30
STARTED_TOGETHER = 10


def crowd(federation: LocalFederation, agents: int) -> Iterator[tuple[str, str]]:
    frames = small_sites(agents)
    names = list(frames)
    federation.start_coordinator()
    for first in range(0, agents, STARTED_TOGETHER):
        start_agents(federation, {name: frames[name] for name in names[first : first + STARTED_TOGETHER]})
    client = fedinfer.Client(federation.url, federation.token)
    for count in (agents, agents // 2, agents // 4, agents // 10):
        job = ROUNDS_JOB | {"sites": names[:count]}
        taken = client.submit(job).wait().provenance.rounds
        each = np.median([seconds(lambda job=job: client.submit(job).wait()) for _ in range(3)]) / taken
        yield f"a round with {count} sites", f"{1000 * each:.0f} ms, {1000 * each / count:.1f} a site"

    jobs = [ROUNDS_JOB | {"alpha": 0.01 * (k + 1), "dataset": "d"} for k in range(AT_ONCE)]
    started = time.perf_counter()
    with ThreadPoolExecutor(AT_ONCE) as pool:
        results = list(pool.map(lambda job: client.submit(job).wait(900), jobs))
    taken = time.perf_counter() - started
    expected = [fedinfer.analyze(job, frames, policy={}) for job in jobs]
    right = sum(
        found.sites == known.sites
        and np.allclose(*(r.to_frame().iloc[:, 1:] for r in (found, known)), rtol=1e-9, atol=0)
        for found, known in zip(results, expected, strict=True)
    )
    yield f"{AT_ONCE} analyses at once on {agents} sites", f"{right} right, in {taken:.0f} s"

    agent_processes = [psutil.Process(federation.processes[name].pid) for name in names]
    groups = {
        "an idle agent, with its worker": (
            [*agent_processes, *(c for p in agent_processes for c in p.children())],
            agents,
        ),
        "the idle coordinator": ([psutil.Process(federation.processes["coordinator"].pid)], 1),
    }
    before = {name: _processor_seconds(processes) for name, (processes, _) in groups.items()}
    time.sleep(IDLE_SECONDS)
    for name, (processes, count) in groups.items():
        share = (_processor_seconds(processes) - before[name]) / IDLE_SECONDS / count
        memory = sum(process.memory_full_info().pss for process in processes) / count
        yield name, f"{share:.2%} of a core, {memory / 1e6:.0f} MB"


def _processor_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def history(federation: LocalFederation) -> Iterator[tuple[str, str]]:
    """The list is of the newest 50, so the small store has just those."""
    start(federation, small_sites(3))
    client = fedinfer.Client(federation.url, federation.token)
    original = client.submit({"method": "rifl", "family": "gaussian", "formula": "y ~ x"})
    original.wait()
    for name in small_sites(3):
        federation.kill(name)
    for first, last in ((1, 50), (50, HISTORY)):
        _copy(federation.database, original.id, range(first, last))
        starts = []
        for _ in range(5):
            federation.kill("coordinator")
            starts.append(seconds(federation.start_coordinator))
        listing = median_seconds(client.analyses, 100)
        yield (
            f"with {last:,} finished analyses",
            f"starts in {np.median(starts):.2f} s, lists in {1000 * listing:.1f} ms",
        )


def _copy(location: str, original: str, numbers: range) -> None:
    """With its rounds, tasks and replies."""
    with closing(Database(location)) as database, database.write() as connection:
        for table, owner in ((analyses, "id"), (rounds, "analysis"), (assignments, "analysis")):
            rows = [
                row._asdict() for row in connection.execute(select(table).where(table.c[owner] == original))
            ]
            own = [column for column in ("id", "analysis", "submission") if column in table.c]
            connection.execute(
                insert(table), [row | {c: f"{row[c]}{k}" for c in own} for k in numbers for row in rows]
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, default=100)
    options, chosen = stores(parser)
    columns = {}
    for store, postgres in chosen.items():
        with open_federation(postgres) as federation:
            columns[store] = dict(crowd(federation, options.agents))
        with open_federation(postgres) as federation:
            columns[store] |= history(federation)
    print_table(
        ["", *columns], ([row, *(column[row] for column in columns.values())] for row in columns[store])
    )
