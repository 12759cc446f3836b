"""What a round costs through the service, beside bare HTTP exchanges with a minimal FastAPI app.

python -m benchmarks.service.rounds [--only sqlite]
"""

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import httpx
import numpy as np
from fastapi import FastAPI

import fedinfer
from benchmarks.harness import print_table, seconds
from benchmarks.service.federations import ROUNDS_JOB, open_federation, small_sites, stores
from tests.servers.postgres import free_port
from tests.servers.processes import eventually, start

AGENTS = 10
PASSES = 15

app = FastAPI()


@app.post("/")
async def echo(body: dict) -> dict:
    return body


@contextmanager
def bare_exchanges() -> Iterator[Callable[[], None]]:
    """Ten in a row, on one open connection."""
    port, body = free_port(), {"text": "x" * 1000}
    words = [sys.executable, "-m", "uvicorn", f"{__spec__.name}:app", f"--port={port}", "--log-level=error"]
    with (
        subprocess.Popen(words) as server,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http,
    ):

        def exchange() -> bool:
            with suppress(httpx.ConnectError):
                return all(http.post("/", json=body).is_success for _ in range(AGENTS))
            return False

        try:
            eventually(exchange)
            yield exchange
        finally:
            server.terminate()


def measure(postgres: bool) -> list[str]:
    frames = small_sites(AGENTS)
    with ExitStack() as stack:
        federation, bare = (
            stack.enter_context(open_federation(postgres)),
            stack.enter_context(bare_exchanges()),
        )
        start(federation, frames)
        client = stack.enter_context(fedinfer.Client(federation.url, federation.token))
        rounds = client.submit(ROUNDS_JOB).wait().provenance.rounds
        passes = [
            (
                seconds(lambda: client.submit(ROUNDS_JOB).wait()) / rounds,
                seconds(lambda: fedinfer.analyze(ROUNDS_JOB, frames, policy={})) / rounds,
                np.median([seconds(bare) for _ in range(10)]),
            )
            for _ in range(PASSES)
        ]
    served, own, exchanges = np.median(passes, axis=0) * 1000
    figures = [f"{value:.1f} ms" for value in (served, own, served - own, exchanges)]
    return [*figures, f"{(served - own) / exchanges:.1f}"]


if __name__ == "__main__":
    _, chosen = stores(argparse.ArgumentParser(description=__doc__))
    print_table(
        ["store", "a round", "in-process", "the service's part", "ten bare exchanges", "ratio"],
        ([store, *measure(postgres)] for store, postgres in chosen.items()),
    )
