"""A site of 20 million rows by 20 columns, on a two-worker Dask cluster with 1 GB a worker.

python -m benchmarks.speed.partitioned [--rows 20000000]

It writes about 2.8 GB to the temporary folder.
"""

import argparse
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from distributed import LocalCluster
from scipy.special import expit

import fedinfer
from benchmarks.harness import as_frame, correlated_normals, print_table
from benchmarks.service.federations import open_federation
from compute.seeds import random_stream
from tests.servers.processes import audit_of, eventually, start_agents

COVARIATES = 17
ROWS_IN_A_FILE = 500_000
ROWS_BOTH_WAYS = 1_000_000
MODEL = " + ".join(f"x{j + 1}" for j in range(COVARIATES))
JOBS = {
    "`rifl`, linear": {"method": "rifl", "family": "gaussian", "formula": f"y ~ {MODEL}", "terms": ["x1"]},
    "`rifl`, Poisson": {
        "method": "rifl",
        "family": "poisson",
        "formula": f"visits ~ {MODEL}",
        "terms": ["x1"],
    },
    "`transport`, external site": {"method": "transport", "formula": f"y ~ {MODEL}", "primary": "a"},
    "`transfer`, quantile source": {
        "method": "transfer",
        "loss": "quantile",
        "formula": "y ~ x1 + x2 + x3 + x4",
        "target": "a",
    },
    "`pooled`, logistic": {"method": "pooled", "family": "binomial", "formula": f"sick ~ {MODEL}"},
}


def simulate(rows: int, *name: str | int) -> pd.DataFrame:
    rng = random_stream(0, "partitioned", *name)
    x = correlated_normals(rng, rows, COVARIATES, 0.3)
    eta = x @ np.resize([0.2, -0.1, 0.05], COVARIATES)
    return as_frame(
        x, y=eta + rng.normal(size=rows), sick=rng.binomial(1, expit(eta)), visits=rng.poisson(np.exp(eta))
    )


def write_folder(path: Path, rows: int) -> Path:
    path.mkdir()
    for number in range(rows // ROWS_IN_A_FILE):
        part = simulate(ROWS_IN_A_FILE, number)
        part.to_parquet(
            path / f"{number:03}.parquet", row_group_size=ROWS_IN_A_FILE // 2, use_dictionary=False
        )
    return path


def figures_of(result: fedinfer.Result) -> np.ndarray:
    """The estimates and intervals, and for a vote the large site's own estimate and standard error."""
    own = [
        list(vote["site_estimates"]["large"].values()) for vote in result.details.get("terms", {}).values()
    ]
    return np.append(result.to_frame()[["estimate", "lower", "upper"]].to_numpy(), own)


def deviations(folder: Path, small: dict[str, pd.DataFrame]) -> list[float]:
    """On a size that fits both ways, and through a scheduler that is named as an operator would name it."""
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB", "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster:
        forms = (pd.read_parquet(folder), {"path": folder, "dask": {"scheduler": cluster.scheduler_address}})
        pairs = [
            [
                figures_of(fedinfer.analyze(job | {"seed": 1}, small | {"large": data}, policy={}))
                for data in forms
            ]
            for job in JOBS.values()
        ]
    return [float(np.abs(found / expected - 1).max()) for expected, found in pairs]


def dask_workers(agent: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return [
            child for child in agent.children(recursive=True) if "spawn_main" in " ".join(child.cmdline())
        ]
    return []


@contextmanager
def peak_memory(agent: psutil.Process) -> Iterator[list[int]]:
    """Of any one Dask worker, looked at five times a second."""
    peak, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            with suppress(psutil.Error):
                peak[0] = max([*peak, *(worker.memory_info().rss for worker in dask_workers(agent))])

    threading.Thread(target=watch, daemon=True).start()
    yield peak
    done.set()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000_000)
    rows, small = parser.parse_args().rows, {name: simulate(5000, name) for name in "ab"}
    with open_federation(postgres=False) as federation:
        gaps = deviations(write_folder(federation.folder / "both", ROWS_BOTH_WAYS), small)
        large = write_folder(federation.folder / "large", rows)
        federation.start_coordinator()
        start_agents(federation, small)
        federation.start_agents({"large": {"d": large}})
        agent = psutil.Process(federation.processes["large"].pid)
        client = fedinfer.Client(federation.url, federation.token)

        def run(job: dict, losing_a_worker: bool = False) -> tuple[fedinfer.Result, list[str]]:
            started = time.perf_counter()
            with peak_memory(agent) as peak:
                analysis = client.submit(job | {"seed": 1, "on_site_loss": "fail"})
                if losing_a_worker:
                    eventually(
                        lambda: (
                            [audit_of(federation, "large")[-1].get(key) for key in ("analysis", "round")]
                            == [analysis.id, 3]
                        ),
                        600,
                    )
                    time.sleep(1)
                    dask_workers(agent)[0].kill()
                result = analysis.wait()
            return result, [
                str(result.provenance.rounds),
                f"{time.perf_counter() - started:.0f} s",
                f"{peak[0] / 1e6:.0f} MB",
            ]

        def table() -> Iterator[list[str]]:
            for (name, job), gap in zip(JOBS.items(), gaps, strict=True):
                result, cells = run(job)
                yield [name, *cells, f"{gap:.0e}"]
            again, cells = run(job, losing_a_worker=True)
            yield [
                "the same, with a worker killed in round 3",
                *cells,
                "identical result" if again == result else "DIFFERS",
            ]

        print_table([f"{rows:,} rows", "rounds", "time", "largest Dask worker", "deviation"], table())


if __name__ == "__main__":
    main()
