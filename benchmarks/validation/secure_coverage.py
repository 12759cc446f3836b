"""Coverage of `pooled` when every site is in a secure sum, and how often it says that they differ.

python -m benchmarks.validation.secure_coverage [--replications 200]
"""

import numpy as np

import fedinfer
from benchmarks.harness import covers, draw_seed, study
from tests.consortia import hospital, warnings_of
from tests.secure.groups import pooled

SITES, EFFECT = 12, 0.5


def replicate(rng: np.random.Generator, family: str, rows: int, spread: float, site_intercepts: bool) -> dict:
    frames = {f"s{k}": hospital(draw_seed(rng), rows, rng.normal(EFFECT, spread)) for k in range(SITES)}
    right = "x + z + group" + " + offset(log(exposure))" * (family == "poisson")
    job = pooled(family, right, site_intercepts=site_intercepts)
    result = fedinfer.analyze(job, frames, policy={"secure_sum": "always"})
    return {
        "coverage": covers(next(row for row in result.estimates if row.term == "x"), EFFECT),
        "rows used": sum(site.n or 0 for site in result.sites) / (SITES * rows),
        "compared": "protected_heterogeneity" in result.details,
        "sites_differ": "sites_differ" in warnings_of(result),
    }


def cell(family: str, rows: int, spread: float = 0.0, site_intercepts: bool = False) -> dict:
    return {"family": family, "rows": rows, "spread": spread, "site_intercepts": site_intercepts}


CELLS = {
    "linear, 8 rows": cell("gaussian", 8),
    "linear, 8 rows, own intercepts": cell("gaussian", 8, site_intercepts=True),
    "logistic, 20 rows": cell("binomial", 20),
    "Poisson, 8 rows, own intercepts": cell("poisson", 8, site_intercepts=True),
    "Cox, 20 rows": cell("cox", 20),
    "linear, 20 rows, effects with sd 0.5": cell("gaussian", 20, 0.5),
}

if __name__ == "__main__":
    study("secure", replicate, CELLS, 200)
