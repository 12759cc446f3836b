"""Run many jobs while coordinators and agents are killed, and the network loses and doubles messages.

python -m benchmarks.soak [--jobs 100] [--postgres]
"""

import argparse
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import fedinfer
from benchmarks.federations import open_federation
from benchmarks.harness import print_table
from fedinfer._demo.federation import LocalFederation
from tests.consortia import consortium
from tests.processes import audit_of, start_agents
from tests.proxy import Proxy

JOBS = [
    {"method": "pooled", "family": "binomial", "formula": "sick ~ x + z + group"},
    {"method": "pooled", "family": "cox", "formula": "Surv(time, died) ~ x + z"},
    {"method": "rifl", "family": "gaussian", "formula": "y ~ x + z"},
    {"method": "transfer", "loss": "quantile", "formula": "y ~ x + z", "target": "s0"},
    {"method": "transport", "formula": "y ~ x + z", "primary": "s0"},
]
AT_ONCE = 4
FAULT_RATE = 0.03
"""For each of dropping a request, losing its answer and doubling it."""
KILL_PAUSE_SECONDS = (1, 7)
JOB_SECONDS = 600


def kill_at_random(federation: LocalFederation, counts: Counter, done: threading.Event) -> None:
    rng = random.Random(0)
    while not done.wait(rng.uniform(*KILL_PAUSE_SECONDS)):
        role = rng.choice(["coordinator", "agent"])
        name = rng.choice(
            sorted(n for n in federation.processes if (n in federation.urls) == (role == "coordinator"))
        )
        federation.kill(name)
        counts[f"{role} kills"] += 1
        (federation.start_coordinator if role == "coordinator" else federation.start_agent)(name)


def soak(federation: LocalFederation, coordinators: int, count: int, stack: ExitStack) -> dict[str, int]:
    counts, rng, done = Counter(), random.Random(1), threading.Event()

    def fault(method: str, path: str, body: bytes) -> str | None:
        (chosen,) = rng.choices(["drop", "lose", "double", None], [*[FAULT_RATE] * 3, 1 - 3 * FAULT_RATE])
        counts[f"{chosen} a reply" if b'"signature"' in body else f"{chosen} another request"] += bool(chosen)
        return chosen

    for number in range(coordinators):
        federation.start_coordinator(f"coordinator{number}")
    proxies = [stack.enter_context(Proxy(url)) for url in federation.urls.values()]
    through, frames = ",".join(proxy.url for proxy in proxies), consortium((0.5,) * 4)
    start_agents(federation, frames, through=through)
    client = stack.enter_context(fedinfer.Client(through, federation.token))
    jobs = [JOBS[seed % len(JOBS)] | {"seed": seed} for seed in range(count)]
    undisturbed = [client.submit(job).wait(JOB_SECONDS) for job in jobs]

    for proxy in proxies:
        proxy.fault = fault
    with ThreadPoolExecutor(AT_ONCE + 1) as pool:
        killer = pool.submit(kill_at_random, federation, counts, done)
        runs = [pool.submit(lambda job: client.submit(job).wait(JOB_SECONDS), job) for job in jobs]
        same = [
            not run.exception() and run.result() == expected
            for run, expected in zip(runs, undisturbed, strict=True)
        ]
        done.set()
        killer.result()
    with fedinfer.Client(federation.url, federation.token) as direct:
        extra = len(direct.analyses(limit=1000)) - 2 * count
    entries = sum(len(audit_of(federation, site)) for site in frames)
    return {
        "jobs": count,
        "same result as undisturbed": sum(same),
        "analyses started twice": extra,
        "audit entries, all intact": entries,
    } | dict(sorted((+counts).items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=100)
    parser.add_argument("--postgres", action="store_true", help="two coordinators on a throwaway server")
    options, started = parser.parse_args(), time.monotonic()
    with open_federation(options.postgres) as federation, ExitStack() as stack:
        figures = soak(federation, 1 + options.postgres, options.jobs, stack)
    print_table(["", "count"], ([name, str(value)] for name, value in figures.items()))
    print(f"\nIt took {time.monotonic() - started:.0f} s.")
    raise SystemExit(
        figures["same result as undisturbed"] < options.jobs or figures["analyses started twice"] > 0
    )


if __name__ == "__main__":
    main()
