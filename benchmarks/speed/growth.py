"""Each method's time and peak memory at a usual size, and with ten times the rows or the sites.

python -m benchmarks.speed.growth
"""

import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import fedinfer
from benchmarks.harness import as_frame, correlated_normals, median_seconds, print_table
from compute.seeds import random_stream

SITES, ROWS, FEW, MANY = 6, 2000, 8, 100
REDUCED = [f"x{j + 1}" for j in range(FEW)]
MODEL = {
    "family": "binomial",
    "formula": f"sick ~ {' + '.join(REDUCED)}",
    "coefficients": {"Intercept": 0} | dict(zip(REDUCED, [0.5, -0.4, 0.3, 0.2, 0, 0, 0, 0], strict=True)),
}
JOBS = {
    "`rifl`, logistic": ("sick", FEW, {"method": "rifl", "family": "binomial"}),
    "`rifl`, Cox": ("Surv(time, sick)", FEW, {"method": "rifl", "family": "cox"}),
    "`rifl`, quantile": ("y", FEW, {"method": "rifl", "family": "quantile"}),
    "`rifl`, lasso": (
        "y",
        MANY,
        {"method": "rifl", "family": "gaussian", "penalty": "lasso", "terms": ["x1"]},
    ),
    "`rifl_summaries`": (None, 0, {"method": "rifl_summaries"}),
    "`rifl_ate`": ("y", FEW, {"method": "rifl_ate", "family": "gaussian", "treatment": "a", "target": "s0"}),
    "`transfer`, quantile": ("y", FEW, {"method": "transfer", "loss": "quantile", "target": "s0"}),
    "`transfer`, AUC": ("sick", FEW, {"method": "transfer", "loss": "auc", "target": "s0"}),
    "`pooled`, logistic": ("sick", FEW, {"method": "pooled", "family": "binomial"}),
    "`pooled`, Cox": ("Surv(time, sick)", FEW, {"method": "pooled", "family": "cox"}),
    "`pooled`, 20 imputations": (
        "sick",
        FEW,
        {"method": "pooled", "family": "binomial", "missing": "impute"},
    ),
    "`meta`, logistic": ("sick", FEW, {"method": "meta", "family": "binomial"}),
    "`describe`": ("", FEW, {"method": "describe", "by": "a"}),
    "`survival`": ("", FEW, {"method": "survival", "formula": "Surv(time, sick) ~ a", "times": [0.5, 1, 2]}),
    "`validate`, logistic": ("", FEW, {"method": "validate", "model": MODEL}),
    "`htlgmm`": ("sick", MANY, {"method": "htlgmm", "family": "binomial", "main": "s0"}),
    "`transport`": ("y", MANY, {"method": "transport", "treatment": "a", "primary": "s0"}),
}


def simulate(site: int, rows: int, columns: int) -> pd.DataFrame:
    rng = random_stream(0, "growth", site)
    x = correlated_normals(rng, rows, columns, 0.3)
    eta, treated = x[:, :4] @ [0.5, -0.4, 0.3, 0.2], rng.binomial(1, 0.5, rows)
    outcomes = {"sick": rng.binomial(1, expit(eta)), "time": rng.exponential(np.exp(-eta))}
    return as_frame(x, y=eta + treated + rng.normal(size=rows), a=treated, **outcomes)


def cost(outcome: str | None, columns: int, job: dict, sites: int, rows: int) -> tuple[float, float]:
    """Seconds, and the most bytes allocated at once beyond the data frames."""
    if outcome is None:
        estimates = random_stream(0, "growth").normal(size=sites)
        job, data = (
            job | {"studies": [{"name": str(k), "estimate": e, "se": 1} for k, e in enumerate(estimates)]},
            None,
        )
    else:
        data = {f"s{site}": simulate(site, rows, columns) for site in range(sites)}
        if outcome:
            job = job | {"formula": f"{outcome} ~ {' + '.join(f'x{j + 1}' for j in range(columns))}"}
        if "missing" in job:
            data = {name: own.assign(x1=own.x1.mask(own.index % 5 == 0)) for name, own in data.items()}
        if "main" in job:
            job["externals"] = [{"site": site, "terms": REDUCED} for site in list(data)[1:]]
    run = partial(fedinfer.analyze, job | {"seed": 1}, data, policy={})
    taken = median_seconds(run, repeats=1 if sites * rows > SITES * ROWS else 3)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, peak


def rows() -> Iterator[list[str]]:
    for name, (outcome, columns, job) in JOBS.items():
        usual = cost(outcome, columns, job, SITES, ROWS)
        cells = [name, f"{usual[0]:.2f} s", f"{usual[1] / 1e6:.1f} MB"]
        for size in ((SITES, 10 * ROWS) if columns else None, (10 * SITES, ROWS)):
            taken, peak = cost(outcome, columns, job, *size) if size else (0, 0)
            cells += (
                [f"{taken:.2f} s ({taken / usual[0]:.1f}×)", f"{peak / 1e6:.0f} MB ({peak / usual[1]:.1f}×)"]
                if size
                else ["", ""]
            )
        yield cells


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    print_table(
        ["method", "time", "memory", "ten times the rows", "memory", "ten times the sites", "memory"], rows()
    )
