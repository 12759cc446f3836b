"""Synthetic patients for the tests of expressions."""

import numpy as np
import pandas as pd


def ward(seed, rows=300):
    rng = np.random.default_rng(seed)
    age, male = np.round(rng.normal(65, 11, rows)).clip(25, 95), rng.integers(0, 2, rows)
    stay = 1 + rng.poisson(9 + 2 * male)
    admitted = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(0, 600, rows), "D")
    return pd.DataFrame(
        {
            "age": age,
            "male": male,
            "lab": np.round(rng.normal(5 + age / 50, 1.2), 3),
            "unit": rng.choice(["heart", "lung", "gut"], rows),
            "y": np.round(rng.normal(age / 10 + male), 3),
            "dead": (rng.random(rows) < 1 / (1 + np.exp((70 - age) / 20))).astype(int),
            "stay": stay,
            "admitted": admitted,
            "left": admitted + pd.to_timedelta(stay, "D"),
        }
    )


def wards(count=3, rows=300):
    return {f"s{k}": ward(k, rows) for k in range(count)}


def linear(formula, **fields):
    return {"method": "pooled", "family": "gaussian", "formula": formula, "seed": 1, **fields}


def figures(result):
    return np.array([[row.estimate, row.se] for row in result.estimates], float)
