"""How long the command line takes to answer, beside importing the numerical stack.

python -m benchmarks.speed.startup
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, print_table, require_real_data, seconds

FORMULA = "disease ~ age + thalach + exang + oldpeak"
JOBS = {
    "rifl": {"method": "rifl", "family": "binomial", "formula": FORMULA},
    "pooled": {"method": "pooled", "family": "binomial", "formula": FORMULA},
    "transfer": {
        "method": "transfer",
        "loss": "quantile",
        "formula": "thalach ~ age + exang",
        "target": "va",
    },
}
PASSES = 15

if __name__ == "__main__":
    require_real_data()
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            "import numpy, scipy.linalg, pandas, numba": ["-c", "import numpy, scipy.linalg, pandas, numba"],
            "`fedinfer --help`": ["-m", "fedinfer", "--help"],
        }
        for name, job in JOBS.items():
            Path(folder, name).write_text(json.dumps(job | {"seed": 1}))
            commands[f"`fedinfer run`, {name} on heart.csv"] = [
                "-m",
                "fedinfer",
                "run",
                f"{folder}/{name}",
                "--data",
                DATA / "heart.csv",
            ]

        def run(words: list) -> float:
            return seconds(lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True))

        # The commands take turns, so that a busy moment slows all alike. The first pass warms the caches.
        times = np.median([list(map(run, commands.values())) for _ in range(1 + PASSES)][1:], axis=0)
    print_table(
        ["command", "seconds", "times the import"],
        ([name, f"{t:.2f}", f"{t / times[0]:.2f}"] for name, t in zip(commands, times, strict=True)),
    )
