"""RIFL on the paper's design 6.1, and on other families with unequal sites, all through `analyze`."""

import numpy as np
from scipy.special import expit

import fedinfer
from benchmarks.harness import as_frame, correlated_normals, covers, draw_seed, study
from compute.meta_analysis import fixed_effect

THETA = np.array([0.5] * 5 + [0.1] * 3 + [0.0] * 2)
INTERCEPTS = (0.05, -0.05, 0.1, -0.1, 0.05, -0.05, 0.1, -0.1, 0, 0)
SHIFTS = (0, 0, 0, 0, 0, 0, -0.3, -0.2, -0.1, 0.1)
UNEQUAL = (40, 1500, 80, 400, 150, 800, 1000, 60, 300, 600)


def beside_the_paper(result, truth):
    row, paper = result.estimates[0], result.comparisons["resampling"][0]
    return {
        "coverage": any(
            lower <= truth <= upper for lower, upper in result.details["terms"][row.term]["pieces"]
        ),
        "width": row.upper - row.lower,
        "resampling coverage": covers(paper, truth),
        "resampling width": paper.upper - paper.lower,
        "warned": any(warning.code in ("majority_doubtful", "models_differ") for warning in result.warnings),
    }


def outcome(rng, family, eta, x):
    match family:
        case "binomial":
            return {"y": rng.binomial(1, expit(eta))}
        case "poisson":
            return {"y": rng.poisson(np.exp(eta / 2) * rng.gamma(2, 1 / 2, eta.size))}
        case "cox":
            time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, eta.size)
            return {"y": np.minimum(time, censoring), "event": time <= censoring}
        case "quantile":
            return {"y": eta + (1 + np.abs(x[:, 0]) / 2) * rng.standard_t(4, eta.size)}
    return {"y": eta + 2 * rng.standard_normal(eta.size)}


def consortium(rng, separation, family="binomial", sizes=(1000,) * 10, columns=10):
    sites = {}
    for site, (rows, intercept, shift) in enumerate(zip(sizes, INTERCEPTS, SHIFTS, strict=True)):
        x = correlated_normals(rng, rows, columns, 0.6)
        theta = (THETA + shift * separation * (np.arange(10) < 5))[:columns]
        sites[f"s{site}"] = as_frame(x, **outcome(rng, family, intercept + x @ theta, x))
    return sites


def replicate(rng, family="binomial", **design):
    formula = "Surv(y, event) ~ ." if family == "cox" else "y ~ ."
    job = {"method": "rifl", "family": family, "formula": formula, "terms": ["x1"], "seed": draw_seed(rng)}
    result = fedinfer.analyze(job, consortium(rng, family=family, **design))
    details, truth = result.details["terms"]["x1"], 0.25 if family == "poisson" else 0.5
    majority = [own for site, own in details["site_estimates"].items() if SHIFTS[int(site[1:])] == 0]
    oracle = fixed_effect(*np.array([[own["estimate"], own["se"]] for own in majority]).T).interval(0.05)
    return {
        **beside_the_paper(result, truth),
        "oracle coverage": truth in oracle,
        "oracle width": oracle.width,
        **{name: covers(rows[0], truth) for name, rows in result.comparisons.items() if name != "resampling"},
    }


CELLS = {f"design 6.1, a = {a}": {"separation": a} for a in range(1, 6)} | {
    f"unequal {family}": {"separation": 3, "family": family, "sizes": UNEQUAL, "columns": 3}
    for family in ("gaussian", "binomial", "poisson", "cox", "quantile")
}

if __name__ == "__main__":
    study("rifl_coverage", replicate, CELLS, 500)
