"""`rifl_ate` on the paper's design 6.3, and with a binary outcome and a small target, through `analyze`."""

from functools import cache

import numpy as np
from scipy.special import expit

import fedinfer
from benchmarks.harness import as_frame, correlated_normals, covers, draw_seed, study
from benchmarks.rifl_coverage import INTERCEPTS, THETA

SHIFTED = (3, 4, 5, 7, 9)
DEVIATIONS = (0,) * 6 + (0.2, 0.2, 0.1, 0.1)


@cache
def risk_difference():
    eta = correlated_normals(np.random.default_rng(0), 1_000_000, 10, 0.6) @ THETA
    return np.mean(expit(eta - 1) - expit(eta))


def replicate(rng, separation, family="gaussian", target_rows=10_000):
    sites = {"target": as_frame(correlated_normals(rng, target_rows, 10, 0.6))}
    for k, deviation in enumerate(DEVIATIONS):
        x = correlated_normals(rng, 1000, 10, 0.6) + (k in SHIFTED) * 0.5 * (np.arange(10) < 2)
        treated = rng.random(1000) < expit(0.5 * x[:, 0] - 0.5 * x[:, 1] + 0.1 * x[:, 0] * x[:, 1])
        eta = x @ THETA - (1 + deviation * separation) * treated
        # A risk difference depends on the baseline, so binary outcomes share theirs.
        y = rng.binomial(1, expit(eta)) if family == "binomial" else rng.normal(INTERCEPTS[k] + eta)
        sites[f"s{k}"] = as_frame(x, a=treated, y=y)
    job = {
        "method": "rifl_ate",
        "family": family,
        "formula": "y ~ " + " + ".join(sites["target"]),
        "treatment": "a",
        "target": "target",
    }
    result, truth = (
        fedinfer.analyze(job | {"seed": draw_seed(rng)}, sites),
        risk_difference() if family == "binomial" else -1,
    )
    details = result.details["terms"]["ate"]
    own = list(details["site_estimates"].values())[:6]
    return {
        "coverage": any(lower <= truth <= upper for lower, upper in details["pieces"]),
        "width": result.estimates[0].upper - result.estimates[0].lower,
        "conservative": details["conservative"][0] <= truth <= details["conservative"][1],
        "one source": np.mean(
            [
                abs(site["estimate"] - truth) <= 1.96 * np.hypot(site["se"], result.details["target_se"])
                for site in own
            ]
        ),
        **{name: covers(result.comparisons[name][0], truth) for name in ("max_clique", "median")},
    }


CELLS = {f"design 6.3, a = {a}": {"separation": a} for a in range(1, 6)}
CELLS["binary, a = 5, target of 200"] = {"separation": 5, "family": "binomial", "target_rows": 200}

if __name__ == "__main__":
    study("rifl_ate", replicate, CELLS, 500)
