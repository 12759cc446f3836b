"""Coverage with `missing = "impute"` beside complete cases, and how often dropping rows is warned of."""

import numpy as np
import pandas as pd
from scipy.special import expit

import fedinfer
from benchmarks.harness import covers, draw_seed, study

TRUTH = 0.5
_LEFT = {"gaussian": "y", "binomial": "y", "poisson": "y", "cox": "Surv(time, y)"}


def outcomes(rng, family, eta):
    """The outcome's columns, and a score of them on which the gaps depend."""
    if family == "gaussian":
        return {"y": (y := eta + rng.normal(size=eta.size))}, y
    if family == "binomial":
        return {"y": (y := rng.binomial(1, expit(eta - 0.5)))}, y
    if family == "poisson":
        return {"y": (y := rng.poisson(np.exp(eta - 0.5)))}, np.log1p(y)
    death, end = rng.exponential(np.exp(-eta)), rng.uniform(0, 2, eta.size)
    y, time = (death < end).astype(int), np.minimum(death, end)
    return {"time": time, "y": y}, y * (1 + (time < 0.3)) / 1.5


def site_rows(rng, family, rows, gaps="outcome", kind="number"):
    """`x` is missing more often with a high outcome. With `mixed`, so are a flag and a category."""
    a, x = rng.integers(0, 2, rows), rng.normal(size=rows)
    covariates, eta = {"a": a, "x": x}, TRUTH * (a + x)
    if kind == "mixed":
        flag = rng.binomial(1, expit(x))
        grade = rng.choice(["high", "low", "mid"], rows)
        covariates |= {"flag": flag, "grade": grade}
        eta = eta + TRUTH * (flag - 0.5) + TRUTH * (grade == "mid")
    if kind == "interaction":
        eta = eta + TRUTH * a * x
    columns, score = outcomes(rng, family, eta)
    frame = pd.DataFrame(covariates | columns)
    chance = expit(-2.4 + 1.5 * score) if gaps == "outcome" else expit(-2 + a)
    for name in list(covariates)[1:]:
        frame[name] = frame[name].mask(rng.random(rows) < chance / (2 if kind == "mixed" else 1))
    return frame


def job_for(family, kind="number", method="pooled"):
    right = {"number": "a + x", "mixed": "a + x + flag + grade", "interaction": "a * x"}[kind]
    return {"method": method, "family": family, "formula": f"{_LEFT[family]} ~ {right}"}


def replicate(rng, family, method="pooled", sites=3, rows=1000, gaps="outcome", kind="number", guarded=False):
    data = {f"s{k}": site_rows(rng, family, rows, gaps, kind) for k in range(sites)}
    job = job_for(family, kind, method) | {"seed": draw_seed(rng)}
    policy = fedinfer.Policy() if guarded else None
    dropped = fedinfer.analyze(job, sites=data, policy=policy)
    imputed = fedinfer.analyze(job | {"missing": "impute"}, sites=data, policy=policy)
    plain, filled = ({row.term: row for row in result.estimates} for result in (dropped, imputed))
    other = {"number": "a", "mixed": "grade[T.mid]", "interaction": "a:x"}[kind]
    return {
        "complete cases cover x": covers(plain["x"], TRUTH),
        "warned": any(warning.code == "missing_depends_on_outcome" for warning in dropped.warnings),
        "imputed covers x": covers(filled["x"], TRUTH),
        "covers another term": covers(filled[other], TRUTH),
        "bias of x": filled["x"].estimate - TRUTH,
        "sites differ": any(warning.code == "sites_differ" for warning in imputed.warnings),
        "rows used": sum(site.n or 0 for site in imputed.sites) / (sites * rows),
    }


CELLS = {
    "main linear": {"family": "gaussian"},
    "main logistic": {"family": "binomial"},
    "main Cox": {"family": "cox"},
    "Poisson": {"family": "poisson"},
    "number, flag and category": {"family": "gaussian", "kind": "mixed", "rows": 400},
    "interaction": {"family": "gaussian", "kind": "interaction"},
    "gaps by covariate only": {"family": "gaussian", "gaps": "covariate", "guarded": True},
    "default policy, 10 sites of 150": {"family": "gaussian", "sites": 10, "rows": 150, "guarded": True},
    "meta": {"family": "gaussian", "method": "meta", "sites": 5, "rows": 500},
    "rifl": {"family": "gaussian", "method": "rifl", "sites": 5, "rows": 500},
}

if __name__ == "__main__":
    study("imputation_coverage", replicate, CELLS, 500)
