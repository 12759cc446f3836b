"""Coverage of `validate`'s intervals, overall and at one site, for a model that is somewhat off.

python -m benchmarks.validation.validate_coverage [--replications 600]
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import fedinfer
from benchmarks.harness import study

COEFFICIENTS = {"x": 1.0, "flag": 0.6}
JOBS = {
    "binomial": {"formula": "died ~ x + flag", "coefficients": {"Intercept": -1.2, **COEFFICIENTS}},
    "cox": {"formula": "Surv(days, died) ~ x + flag", "coefficients": COEFFICIENTS},
}
SLOPE = 0.8


def site(rng: np.random.Generator, rows: int, family: str) -> pd.DataFrame:
    x, flag = rng.normal(size=rows), rng.binomial(1, 0.4, rows)
    score = SLOPE * (x + 0.6 * flag)
    if family == "binomial":
        return pd.DataFrame({"x": x, "flag": flag, "died": rng.binomial(1, expit(score - 1.2))})
    days, end = rng.exponential(np.exp(-score)), rng.uniform(0, 1, rows)
    return pd.DataFrame({"x": x, "flag": flag, "days": np.minimum(days, end), "died": 1 * (days <= end)})


def validated(family: str, frames: dict, policy: dict | None) -> fedinfer.Result:
    job = {"method": "validate", "model": {"family": family, **JOBS[family]}}
    return fedinfer.analyze(job, frames, policy=policy)


@cache
def truths(family: str) -> dict[str, float]:
    """The slope is known. The rest are from two million rows, which the tests hold against R."""
    found = validated(family, {"all": site(np.random.default_rng(0), 2_000_000, family)}, None)
    return {row.term: row.estimate for row in found.estimates} | {"calibration_slope": SLOPE}


def replicate(rng: np.random.Generator, family: str, sites: int, rows: int, policy: dict | None) -> dict:
    result = validated(family, {k: site(rng, rows, family) for k in range(sites)}, policy)
    overall, first = (
        result.to_dict()["estimates"],
        next(iter(result.details["by_site"].values()))["estimates"],
    )
    return {
        f"{where} {row['term'].removeprefix('calibration_')}": row["lower"] is not None
        and row["lower"] <= truths(family)[row["term"]] <= row["upper"]
        for where, found in (("overall", overall), ("site's", first))
        for row in found
    }


def cells(family: str) -> dict:
    return {
        f"{sites} sites of {rows}, {name}": {"family": family, "sites": sites, "rows": rows, "policy": policy}
        for sites, rows, name, policy in [
            (5, 400, "no policy", None),
            (5, 400, "default policy", {}),
            (20, 60, "default policy", {}),
            (8, 30, "secure sums", {"secure_sum": "always"}),
        ]
    }


if __name__ == "__main__":
    for kind in JOBS:
        study(f"validate {kind}", replicate, cells(kind), 600)
