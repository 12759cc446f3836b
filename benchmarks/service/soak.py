"""Run many jobs, and cancel some, while processes and the database die or freeze and messages go astray.

python -m benchmarks.service.soak [--jobs 300] [--postgres]
"""

import argparse
import random
import sqlite3
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise
from pathlib import Path

from sqlalchemy import select

import fedinfer
from benchmarks.harness import print_table
from coordinator.store import tables
from coordinator.store.database import Database
from fedinfer._demo.federation import LocalFederation
from tests.consortia import consortium, hospital
from tests.servers.postgres import Server, breakable_server, find_postgres, new_database
from tests.servers.processes import audit_of, command, name_peers, start_agents
from tests.servers.proxy import Proxy

PLAIN, PROTECTED = consortium((0.5,) * 4), {f"p{k}": hospital(10 + k, 60) for k in range(3)}
KINDS = [
    {"method": "pooled", "family": "binomial", "formula": "sick ~ x + z + group"},
    {"method": "pooled", "family": "cox", "formula": "Surv(time, died) ~ x + z"},
    {"method": "rifl", "family": "gaussian", "formula": "y ~ x + z"},
    {"method": "transfer", "loss": "quantile", "formula": "y ~ x + z", "target": "s0"},
    {"method": "transport", "formula": "y ~ x + z", "primary": "s0"},
    {"method": "pooled", "family": "binomial", "formula": "sick ~ x + z", "sites": list(PROTECTED)},
]
JOBS = [{"sites": list(PLAIN), "seed": seed} | KINDS[seed % len(KINDS)] for seed in range(30)]
AT_ONCE = 6
FAULT_RATE = 0.02
"""For each of dropping a request, losing its answer and doubling it."""
CANCEL_RATE = 0.1
JOBS_PER_FAULT = 6
"""By jobs and not by the clock, so that a slow machine meets as many faults as a fast one."""
SITE_SECONDS, ROUND_SECONDS, FREEZE_SECONDS, JOB_SECONDS = 60, 300, 65, 900
"""A freeze outlasts the time that a site may be silent, which is the default."""


class Saboteur:
    def __init__(self, federation: LocalFederation, server: Server | None) -> None:
        self._federation, self._server = federation, server
        self._rng, self._network_rng = random.Random(0), random.Random(1)
        self.counts, self.done, self.ended = Counter(), threading.Event(), threading.Semaphore(0)
        self.backups: list[Path] = []

    def run(self) -> None:
        acts = [self._kill_coordinator, self._kill_agent] * 3 + [self._crash, self._crash, self._freeze]
        while True:
            for act in self._rng.sample([*acts, self._back_up], len(acts) + 1):
                for _ in range(JOBS_PER_FAULT):
                    while not self.ended.acquire(timeout=0.1):
                        if self.done.is_set():
                            return
                if self.done.wait(self._rng.random()):
                    return
                act()

    def network_fault(self, method: str, path: str, body: bytes) -> str | None:
        weights = [*[FAULT_RATE] * 3, 1 - 3 * FAULT_RATE]
        (chosen,) = self._network_rng.choices(["drop", "lose", "double", None], weights)
        self.counts[f"replies that met a {chosen}"] += bool(chosen) and b'"signature"' in body
        return chosen

    def _kill_coordinator(self) -> None:
        self._federation.kill(name := self._rng.choice(sorted(self._federation.urls)))
        self._federation.start_coordinator(name)
        self.counts["kills of a coordinator"] += 1

    def _kill_agent(self) -> None:
        self._federation.kill(name := self._rng.choice([*PLAIN, *PROTECTED]))
        self._federation.start_agent(name)
        self.counts["kills of an agent"] += 1

    def _crash(self) -> None:
        """SQLite lives in its coordinator, so killing that is its crash."""
        if not self._server:
            self._kill_coordinator()
            return
        self._server.crash()
        self.counts["crashes of the database"] += 1
        # A coordinator cannot start while the database recovers.
        self.done.wait(5)

    def _freeze(self) -> None:
        with self._server.frozen() if self._server else locked(self._federation.database):
            time.sleep(FREEZE_SECONDS)
        self.counts["freezes of the database"] += 1

    def _back_up(self) -> None:
        path = self._federation.folder / f"backup{len(self.backups)}"
        command("coordinator", "backup", path, "--database", self._federation.database).check_returncode()
        self.backups.append(path)


@contextmanager
def locked(path: str) -> Iterator[None]:
    with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


def outcome_of(client: fedinfer.Client, number: int, expected: fedinfer.Result) -> str:
    rng, analysis = random.Random(number), client.submit(JOBS[number % len(JOBS)])
    if cancelled := rng.random() < CANCEL_RATE:
        time.sleep(rng.uniform(0, 1))
        analysis.cancel()
    try:
        return "the undisturbed result" if analysis.wait(JOB_SECONDS) == expected else "another result"
    except fedinfer.AnalysisCancelledError:
        return "the cancel that was asked for" if cancelled else "a cancel that nobody asked for"


def stored_results(location: str) -> dict[str, str]:
    query = select(*tables.analyses.c["id", "result"]).where(tables.analyses.c.state == "succeeded")
    with closing(Database(location)) as database, database.read() as connection:
        return dict(connection.execute(query).all())


def is_restored_whole(backup: Path, live: str, server: Server | None) -> bool:
    target = new_database(server.url) if server else f"{backup}.db"
    command("coordinator", "restore", backup, "--database", target).check_returncode()
    restored = stored_results(target)
    return len(restored) >= len(JOBS) and restored.items() <= stored_results(live).items()


def longest_round(location: str) -> float:
    """From a round's opening to the next one's, or to the analysis's end, which may be never."""
    with closing(Database(location)) as database, database.read() as connection:
        ends = connection.execute(select(*tables.analyses.c["id", "finished_at"]))
        times = {analysis: [end or float("inf")] for analysis, end in ends}
        for analysis, opened in connection.execute(select(*tables.rounds.c["analysis", "opened_at"])):
            times[analysis].append(opened)
    return max(later - earlier for own in times.values() for earlier, later in pairwise(sorted(own)))


def start(federation: LocalFederation, coordinators: int, stack: ExitStack) -> list[Proxy]:
    for number in range(coordinators):
        federation.start_coordinator(f"coordinator{number}")
    proxies = [stack.enter_context(Proxy(url)) for url in federation.urls.values()]
    through = ",".join(proxy.url for proxy in proxies)
    start_agents(federation, PLAIN, through=through)
    start_agents(federation, PROTECTED, through=through, settings=name_peers(federation, PROTECTED, "always"))
    return proxies


def soak(federation: LocalFederation, server: Server | None, count: int, stack: ExitStack) -> dict[str, int]:
    proxies, saboteur = start(federation, 2 if server else 1, stack), Saboteur(federation, server)
    client = stack.enter_context(fedinfer.Client([proxy.url for proxy in proxies], federation.token))
    # A site's first secure sum has no history to declare, so its messages are shorter than all later ones'.
    client.submit(JOBS[len(KINDS) - 1]).wait(JOB_SECONDS)
    undisturbed = [client.submit(job).wait(JOB_SECONDS) for job in JOBS]
    for proxy in proxies:
        proxy.fault = saboteur.network_fault
    with ThreadPoolExecutor(AT_ONCE + 1) as pool:
        sabotage = pool.submit(saboteur.run)
        runs = [pool.submit(outcome_of, client, n, undisturbed[n % len(JOBS)]) for n in range(count)]
        for run in runs:
            run.add_done_callback(lambda _: saboteur.ended.release())
        outcomes = Counter(repr(run.exception()) if run.exception() else run.result() for run in runs)
        saboteur.done.set()
        sabotage.result()
    with fedinfer.Client(federation.url, federation.token) as direct:
        extra = len(direct.analyses(limit=1000)) - 1 - len(JOBS) - count
    restored = [is_restored_whole(backup, federation.database, server) for backup in saboteur.backups]
    return {
        **{f"jobs with {outcome}": number for outcome, number in outcomes.most_common()},
        "jobs started twice": extra,
        "the longest round, in seconds": round(min(longest_round(federation.database), 10**9)),
        "backups restored whole": sum(restored),
        "backups not restored whole": restored.count(False),
        "audit entries, all intact": sum(len(audit_of(federation, site)) for site in PLAIN | PROTECTED),
        **dict(sorted((+saboteur.counts).items())),
    }


def has_passed(figures: dict[str, int], count: int) -> bool:
    good = ("jobs with the undisturbed result", "jobs with the cancel that was asked for")
    return (
        sum(figures.get(name, 0) for name in good) == count
        and not (figures["jobs started twice"] or figures["backups not restored whole"])
        and figures["the longest round, in seconds"] <= ROUND_SECONDS
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=300)
    parser.add_argument("--postgres", action="store_true", help="two coordinators on a throwaway server")
    options, started = parser.parse_args(), time.monotonic()
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    with ExitStack() as stack:
        server = stack.enter_context(breakable_server(find_postgres())) if options.postgres else None
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        timeouts = [f"--site-timeout={SITE_SECONDS}", f"--round-timeout={ROUND_SECONDS}"]
        federation = LocalFederation(folder, timeouts, server and new_database(server.url))
        figures = soak(stack.enter_context(federation), server, options.jobs, stack)
    print_table(["", "count"], ([name, str(value)] for name, value in figures.items()))
    print(f"\nIt took {time.monotonic() - started:.0f} s.")
    raise SystemExit(not has_passed(figures, options.jobs))


if __name__ == "__main__":
    main()
