"""Whole jobs of `survival` and `validate` on a million rows, against R on the pooled rows.

python -m benchmarks.speed.survival
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import fedinfer
from benchmarks.harness import median_seconds, print_table
from benchmarks.r_peer import run_r

ROWS, SITES = 1_000_000, 10
SLOPES = {"x": 0.7, "z": -0.3, "treated": -0.4}
RIGHT = " + ".join(SLOPES)
JOBS = {
    "`survival`": {"method": "survival", "formula": "Surv(days, died) ~ treated", "times": list(range(366))},
    "`validate`, Cox": {
        "method": "validate",
        "model": {"family": "cox", "formula": f"Surv(days, died) ~ {RIGHT}", "coefficients": SLOPES},
    },
    "`validate`, logistic": {
        "method": "validate",
        "model": {
            "family": "binomial",
            "formula": f"sick ~ {RIGHT}",
            "coefficients": {"Intercept": -1, **SLOPES},
        },
    },
}
IN_R = """
    library(survival)
    cat(
      seconds(survfit(Surv(days, died) ~ treated, d)),
      seconds(concordance(Surv(days, died) ~ score, d, reverse = TRUE)),
      seconds(concordance(sick ~ score, d))
    )
"""

if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(
        {"x": rng.normal(size=ROWS), "z": rng.normal(size=ROWS), "treated": rng.binomial(1, 0.5, ROWS)}
    )
    score = rows.to_numpy() @ list(SLOPES.values())
    days, end = np.ceil(rng.exponential(700 * np.exp(-score))), rng.integers(1, 731, ROWS)
    rows = rows.assign(
        days=np.minimum(days, end), died=1 * (days <= end), sick=rng.binomial(1, expit(score - 1))
    )
    frames, table = dict(list(rows.groupby(np.arange(ROWS) % SITES))), []
    for (name, job), peer in zip(JOBS.items(), run_r(IN_R, rows.assign(score=score)), strict=True):
        runs = [(frames, None), (frames, {}), ({"all": rows}, {})]
        ours = [
            median_seconds(partial(fedinfer.analyze, job, sites, policy=policy), 3) for sites, policy in runs
        ]
        table.append([name, f"{peer:.2f} s", *(f"{own:.2f} s ({own / peer:.2f})" for own in ours)])
    print_table(
        [
            "job",
            "R",
            f"{SITES} sites, no policy",
            f"{SITES} sites, default policy",
            "one site, default policy",
        ],
        table,
    )
