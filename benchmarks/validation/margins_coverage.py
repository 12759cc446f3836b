"""Coverage of standardised risks, their difference and their ratio, for the population's own values.

python -m benchmarks.validation.margins_coverage [--replications 1000]
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import fedinfer
from benchmarks.harness import study

SITES = 3
JOB = {"method": "pooled", "family": "binomial", "formula": "y ~ treated * x", "margins": ["treated"]}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)


def risk(treated, x, baseline: float):
    return expit(baseline + 0.5 * treated + (1.5 - 0.5 * treated) * x)


def replicate(rng: np.random.Generator, rows: int, baseline: float) -> dict:
    frames = {}
    for site in range(SITES):
        x = rng.normal(size=rows)
        treated = rng.binomial(1, expit(x / 2))
        frames[site] = pd.DataFrame(
            {"x": x, "treated": treated, "y": rng.binomial(1, risk(treated, x, baseline))}
        )
    found = fedinfer.analyze(JOB, frames).details["margins"]["treated"]
    without, given = (risk(treated, NODES, baseline) @ WEIGHTS / WEIGHTS.sum() for treated in (0, 1))
    truths = {"means": given, "differences": given - without, "ratios": given / without}
    return {
        part: found[part][-1]["lower"] <= truth <= found[part][-1]["upper"] for part, truth in truths.items()
    }


CELLS = {
    "3 sites of 100 rows, a common outcome": {"rows": 100, "baseline": 0.0},
    "3 sites of 400 rows, a rare outcome": {"rows": 400, "baseline": -3.6},
}

if __name__ == "__main__":
    study("margins", replicate, CELLS, 1000)
