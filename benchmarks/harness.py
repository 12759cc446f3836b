"""Run a simulation study on all cores, saving as it goes, and print it as a table."""

import argparse
import hashlib
import itertools
import json
import multiprocessing
import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fedinfer
from compute.seeds import random_stream

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
_PACKAGES = ("benchmarks", "compute", "coordinator", "protocol", "site_agent")

Replicate = Callable[..., Mapping[str, float]]
"""Takes a generator and a cell's settings, and returns one replication's figures."""


def study(name: str, replicate: Replicate, cells: Mapping[str, Mapping[str, Any]], replications: int) -> None:
    """Print each figure's mean per cell. An interrupted run resumes, as long as the source is unchanged."""
    parser = argparse.ArgumentParser(description=name)
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--only", default="", help="run the cells whose study and label hold this text")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()
    labels = [label for label in cells if options.only in f"{name} {label}"]
    if not labels:
        return
    path = ROOT / "benchmarks" / "runs" / f"{name}-{_source_digest()}.jsonl"
    path.parent.mkdir(exist_ok=True)
    rows = _saved(path)
    done = {(row["cell"], row["replication"]) for row in rows}
    jobs = [
        (name, replicate, label, cells[label], replication)
        for label in labels
        for replication in range(options.replications)
        if (label, replication) not in done
    ]
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool, path.open("a") as file:
        for row in pool.imap_unordered(_replicate, jobs, chunksize=4):
            print(json.dumps(row), file=file, flush=True)
            rows.append(row)
    frame = pd.DataFrame(rows).query("replication < @options.replications")
    means = frame.drop(columns="replication").groupby("cell").mean().loc[labels]
    print_table(["cell", *means], ([label, *(f"{v:.3f}" for v in row)] for label, row in means.iterrows()))
    error = (0.95 * 0.05 / options.replications) ** 0.5
    print(
        f"\n{options.replications} replications. A coverage of 0.95 has a Monte Carlo error of {error:.3f}."
    )


def _replicate(job: tuple[str, Replicate, str, Mapping[str, Any], int]) -> dict[str, Any]:
    name, replicate, label, settings, replication = job
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    figures = replicate(random_stream(0, name, label, replication), **settings)
    return {"cell": label, "replication": replication} | {key: float(v) for key, v in figures.items()}


def _saved(path: Path) -> list[dict[str, Any]]:
    """A line that an interruption cut short is dropped from the file."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    path.write_text("".join(f"{line}\n" for line in lines))
    return [json.loads(line) for line in lines]


def _source_digest() -> str:
    files = sorted(file for package in _PACKAGES for file in (ROOT / package).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


def require_real_data() -> None:
    if not DATA.is_dir():
        print(f"Skipped: the real data sets are not at {DATA}.")
        raise SystemExit


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def covers(row: Any, truth: float) -> bool:
    return bool(row.lower <= truth <= row.upper)


def correlated_normals(rng: np.random.Generator, rows: int, columns: int, correlation: float) -> np.ndarray:
    """Unit variances, and a correlation of `correlation` ** |j − k|."""
    noise = rng.standard_normal((rows, columns))
    noise[:, 1:] *= (1 - correlation**2) ** 0.5
    return lfilter([1], [1, -correlation], noise)


def as_frame(x: np.ndarray, **others: Any) -> pd.DataFrame:
    """The columns of x as x1, x2, …"""
    return pd.DataFrame({f"x{j + 1}": column for j, column in enumerate(x.T)} | others)


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def median_seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """After one call that warms the caches."""
    call()
    return float(np.median([seconds(call) for _ in range(repeats)]))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in itertools.chain([headings, ["---"] * len(headings)], rows):
        print(f"| {' | '.join(row)} |", flush=True)
