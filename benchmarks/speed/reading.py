"""Reading a CSV file of a million rows by 20 columns, beside pandas' `read_csv`.

python -m benchmarks.speed.reading

Each reading has a fresh process. Its memory is the peak above what the imports take, as Linux counts it.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from site_agent.rows.reading.sources import read_table
from site_agent.settings.sources import Source

ROWS = 1_000_000
PASSES = 3
READERS = {"fedinfer": lambda path: read_table(Source(path=path)), "pandas": pd.read_csv}


def numeric(rng: np.random.Generator) -> dict:
    return {f"x{j}": rng.normal(size=ROWS).round(6) for j in range(20)}


def hospital(rng: np.random.Generator) -> dict:
    def with_gaps(values):
        return pa.array(values, mask=rng.random(ROWS) < 0.1)

    def category(*levels):
        return pa.array(levels).take(rng.integers(len(levels), size=ROWS))

    return {
        "id": np.arange(ROWS),
        "admitted": rng.integers(16_000, 20_000, ROWS).astype("datetime64[D]"),
        "sex": category("female", "male"),
        "ward": category("cardiology", "surgery", "intensive care", "neurology", "geriatrics"),
        "smoking": category("never", "former", "current", None),
        "age": rng.integers(18, 100, ROWS),
        **{f"flag{j}": rng.integers(2, size=ROWS) for j in range(4)},
        **{f"vital{j}": with_gaps(rng.integers(50, 200, ROWS)) for j in range(3)},
        **{f"lab{j}": with_gaps(rng.lognormal(2, 1, ROWS).round(1 + j % 2)) for j in range(7)},
    }


def write(columns: dict, path: Path) -> None:
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def megabytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def cost(reader: str, path: Path) -> list[float]:
    """Wall seconds, processor seconds and megabytes."""
    memory, wall, processor = megabytes("VmRSS"), time.perf_counter(), time.process_time()
    READERS[reader](path)
    return [time.perf_counter() - wall, time.process_time() - processor, megabytes("VmHWM") - memory]


def fresh_cost(reader: str, path: Path) -> list[float]:
    return json.loads(subprocess.check_output([sys.executable, "-m", __spec__.name, reader, path]))


def compared(make, path: Path) -> list[str]:
    write(make(np.random.default_rng(1)), path)
    # The readers take turns, so that a busy moment slows both alike.
    ours, theirs = np.median([[fresh_cost(name, path) for name in READERS] for _ in range(PASSES)], axis=0)
    ratios = [f"{a:.3g} / {b:.3g} = {a / b:.2f}" for a, b in zip(ours, theirs, strict=True)]
    return [f"{make.__name__}, {path.stat().st_size / 2**20:.0f} MB", *ratios]


if __name__ == "__main__" and sys.argv[1:]:
    print(json.dumps(cost(sys.argv[1], Path(sys.argv[2]))))
elif __name__ == "__main__":
    from benchmarks.harness import print_table

    with tempfile.TemporaryDirectory() as folder:
        print_table(
            ["file", "wall seconds, fedinfer / pandas", "processor seconds", "peak MB"],
            [compared(make, Path(folder, "rows.csv")) for make in (numeric, hospital)],
        )
