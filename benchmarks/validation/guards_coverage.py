"""Whether intervals still cover when the default policy leaves rows out, or rounds a fit."""

import numpy as np
import pandas as pd
from scipy.special import expit

import fedinfer
from benchmarks.harness import covers, draw_seed, study
from tests.guarded import Guarded

EFFECT = 0.5


def hospital(rng, rows, baseline):
    age, treated, rare = rng.normal(size=rows), rng.binomial(1, 0.5, rows), rng.binomial(1, 0.03, rows)
    grade = rng.choice(["a", "b", "c"], rows, p=[0.6, 0.32, 0.08])
    eta = EFFECT * treated + 0.5 * age + 0.7 * rare + 0.4 * (grade == "b") + 0.8 * (grade == "c")
    weight = np.where(rng.random(rows) < 0.015, np.nan, rng.normal(size=rows))
    outcomes = {"sick": rng.binomial(1, expit(baseline + eta)), "y": eta + rng.normal(size=rows)}
    return pd.DataFrame(
        {"age": age, "treated": treated, "rare": rare, "grade": grade, "weight": weight, **outcomes}
    )


def replicate(rng, jobs, sites=10, rows=150, baseline=-1.0):
    """The last of the jobs, after the others, beside the same job with no policy."""
    frames = {f"s{k}": hospital(rng, rows, baseline) for k in range(sites)}
    guarded, seed = Guarded(frames), draw_seed(rng)
    for job in jobs:
        result = guarded.run(job | {"seed": seed})
    free = fedinfer.analyze(jobs[-1] | {"seed": seed}, frames)
    found, expected = (next(row for row in r.estimates if row.term == "treated") for r in (result, free))
    return {
        "coverage": covers(found, EFFECT),
        "with no policy": covers(expected, EFFECT),
        "width ratio": (found.upper - found.lower) / (expected.upper - expected.lower),
        "rows kept": sum(s.n for s in result.sites if s.status == "used") / sum(s.n for s in free.sites),
        "told of bias": any(warning.code == "selected_on_outcome" for warning in result.warnings),
    }


def logistic(right, **more):
    return {"method": "pooled", "family": "binomial", "formula": f"sick ~ {right}", **more}


FULL = "treated + age + grade + rare + weight"
CELLS = {
    "rare levels and missing values": {"jobs": [logistic(FULL)]},
    "after two smaller models": {
        "jobs": [logistic("treated + age"), logistic("treated + age + grade"), logistic(FULL)]
    },
    "an interaction with a rare level": {"jobs": [logistic("treated * grade + age + rare")]},
    "robust variance": {"jobs": [logistic(FULL, variance="robust")]},
    "a 4% outcome at 30 sites": {
        "jobs": [logistic("treated + age")],
        "sites": 30,
        "rows": 100,
        "baseline": -3.9,
    },
    "rounded medians, `rifl`": {
        "jobs": [
            {"method": "rifl", "family": "quantile", "formula": "y ~ treated + age", "terms": ["treated"]}
        ],
        "sites": 5,
    },
}

if __name__ == "__main__":
    study("guards", replicate, CELLS, 200)
