"""Synthetic patients with several visits each."""

import numpy as np
import pandas as pd

JOB = {"method": "pooled", "family": "gaussian", "formula": "y ~ age + treated"}


def visits(seed, patients=60, each=5):
    rng = np.random.default_rng(seed)
    own = np.repeat(np.arange(patients), each)
    rows = pd.DataFrame(
        {
            # Numbers this long differ only beyond their ninth digit.
            "patient": 9_000_000_000_000 + own,
            "age": rng.normal(60, 10, patients)[own],
            "treated": rng.permutation(patients)[own] % 2,
            "lab": rng.normal(size=own.size),
            "w": rng.uniform(1, 3, own.size),
        }
    )
    y = (
        0.02 * (rows.age - 60)
        + 0.3 * rows.treated
        + rng.normal(size=patients)[own]
        + rng.normal(size=own.size)
    )
    return rows.assign(y=y, dead=(y > 0) * 1, count=rng.poisson(np.exp(y / 3)), time=np.exp(-y))


def sites_of(count=3, **shape):
    return {f"s{k}": visits(k, **shape) for k in range(count)}


def codes(result):
    return {warning.code for warning in result.warnings}


def figures(result):
    return np.array([(row.estimate, row.se, row.lower, row.upper) for row in result.estimates])
