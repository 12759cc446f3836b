"""How long a small job waits behind another analyst's backlog, and how soon a cancel frees the coordinator.

python -m benchmarks.service.fairness [--only sqlite]
"""

import argparse
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

import numpy as np
import psutil

import fedinfer
from benchmarks.harness import print_table, seconds
from benchmarks.service.federations import open_federation, small_sites, stores
from coordinator.store.database import Database
from coordinator.store.people import create_token
from protocol.service.api import TokenRequest
from tests.servers.processes import eventually, start
from tests.service.operation.test_turns import LONG

BACKLOG = 120
PASSES = 7
SMALL = {"method": "pooled", "family": "binomial", "formula": "sick ~ x + z", "seed": 1}
BACKLOGS = {
    "small jobs": SMALL | {"formula": "sick ~ x + z + group"},
    "jobs that compute at the sites": {
        "method": "transfer",
        "loss": "auc",
        "formula": "visits ~ x + z",
        "target": "s000",
    },
    "jobs that compute for minutes at the coordinator": LONG,
}
WINDOW_SECONDS = 0.2
IDLE_SHARE = 0.1


@contextmanager
def backlog(client: fedinfer.Client, job: dict, count: int) -> Iterator[list[fedinfer.Analysis]]:
    submitted = [client.submit(job) for _ in range(count)]
    # The processes that a backlog needs have started by then.
    time.sleep(4)
    yield submitted
    for analysis in reversed(submitted):
        analysis.cancel()


def behind(busy: fedinfer.Client, other: fedinfer.Client, job: dict) -> list[str]:
    def small() -> float:
        return seconds(lambda: other.submit(SMALL).wait())

    time.sleep(3)
    alone, times = np.median([small() for _ in range(PASSES)]), []
    with backlog(busy, job, BACKLOG) as submitted:
        for _ in range(PASSES):
            running = sum(status.state == "running" for status in busy.analyses(limit=1000))
            submitted += [busy.submit(job) for _ in range(BACKLOG - running)]
            times.append(small())
    figures = (np.median(times) / alone, max(times) / alone)
    return [f"{alone:.2f} s", f"{np.median(times):.2f} s", *(f"{ratio:.1f}" for ratio in figures)]


def processor_times(coordinator: psutil.Process) -> dict[int, float]:
    found = {}
    for process in (coordinator, *coordinator.children()):
        with suppress(psutil.NoSuchProcess):
            found[process.pid] = sum(process.cpu_times()[:2])
    return found


def is_idle(coordinator: psutil.Process) -> bool:
    before = processor_times(coordinator)
    time.sleep(WINDOW_SECONDS)
    spent = sum(now - before.get(pid, 0) for pid, now in processor_times(coordinator).items())
    return spent < IDLE_SHARE * WINDOW_SECONDS


def freeing(client: fedinfer.Client, coordinator: psutil.Process) -> float:
    """From the first cancel of four long jobs to the end of the first idle moment."""
    with backlog(client, LONG, 4):
        time.sleep(2)
        assert not is_idle(coordinator)
        started = time.monotonic()
    eventually(lambda: is_idle(coordinator))
    return time.monotonic() - started


def measure(store: str, postgres: bool) -> tuple[list[list[str]], list[str]]:
    with open_federation(postgres) as federation:
        start(federation, small_sites(4))
        with closing(Database(federation.database)) as database:
            token = create_token(database, TokenRequest(name="other"), "benchmark").token
        busy, other = (fedinfer.Client(federation.url, each) for each in (federation.token, token))
        for job in (SMALL, BACKLOGS["jobs that compute at the sites"]):
            other.submit(job).wait()
        waits = [[store, name, *behind(busy, other, job)] for name, job in BACKLOGS.items()]
        coordinator = psutil.Process(federation.processes["coordinator"].pid)
        freed = [freeing(busy, coordinator) for _ in range(3)]
    return waits, [store, f"{np.median(freed):.2f} s", f"{max(freed):.2f} s"]


if __name__ == "__main__":
    _, chosen = stores(argparse.ArgumentParser(description=__doc__))
    waits, cancels = zip(*(measure(store, postgres) for store, postgres in chosen.items()), strict=True)
    heading = ["store", f"behind {BACKLOG}", "alone", "behind them", "ratio", "worst ratio"]
    print_table(heading, (row for rows in waits for row in rows))
    print()
    print_table(["store", "idle after a cancel", "at worst"], cancels)
