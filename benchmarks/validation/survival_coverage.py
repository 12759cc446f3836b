"""Coverage of `survival`'s intervals, and the log-rank test's false alarms, with and without a policy.

python -m benchmarks.validation.survival_coverage [--replications 600]
"""

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import study

TIMES = (30, 180, 365)
JOB = {"method": "survival", "formula": "Surv(days, died) ~ treated", "times": TIMES}
SHAPE = 0.8


def replicate(rng: np.random.Generator, sites: int, rows: int, scale: float, policy: dict | None) -> dict:
    """Weibull times in whole days, the same in both groups. Some drop out, and follow-up ends at a year."""
    frames = {}
    for site in range(sites):
        days, end = np.ceil(scale * rng.weibull(SHAPE, rows)), np.ceil(rng.uniform(0, 1200, rows))
        end = np.minimum(end, TIMES[-1])
        frames[site] = pd.DataFrame(
            {"days": np.minimum(days, end), "died": 1 * (days <= end), "treated": rng.binomial(1, 0.5, rows)}
        )
    result = fedinfer.analyze(JOB, frames, policy=policy)
    group, found = result.details["groups"]["treated=1"], {row.term: row for row in result.estimates}

    def truth(day: float) -> float:
        return float(np.exp(-((day / scale) ** SHAPE)))

    figures = {f"S({t})": (row := found[f"S({t})[treated=1]"]).lower <= truth(t) <= row.upper for t in TIMES}
    mean = sum(map(truth, range(TIMES[-1])))
    median, ends = np.ceil(scale * np.log(2) ** (1 / SHAPE)), group["median"]
    return figures | {
        "restricted mean": group["restricted_mean"]["lower"] <= mean <= group["restricted_mean"]["upper"],
        "median": (ends["lower"] or 0) - 0.5 <= median <= (ends["upper"] or np.inf)
        if median < 365
        else np.nan,
        "false alarms": result.details["log_rank"]["p_value"] < 0.05,
        "se of S(180)": found["S(180)[treated=1]"].se,
        "warned": bool({"coarse_curve", "selected_on_outcome"} & {w.code for w in result.warnings}),
    }


CELLS = {
    f"{sites} sites of {rows}, {risk}, {name}": {
        "sites": sites,
        "rows": rows,
        "scale": scale,
        "policy": policy,
    }
    for sites, rows, risk, scale, name, policy in [
        (5, 400, "high risk", 250, "no policy", None),
        (5, 400, "high risk", 250, "default policy", {}),
        (5, 400, "low risk", 2000, "default policy", {}),
        (20, 60, "high risk", 250, "default policy", {}),
        (20, 60, "low risk", 2000, "default policy", {}),
        (8, 60, "low risk", 2000, "secure sums", {"secure_sum": "always"}),
    ]
}

if __name__ == "__main__":
    study("survival", replicate, CELLS, 600)
