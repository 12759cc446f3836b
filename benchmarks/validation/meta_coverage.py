"""`meta` on rows whose sites have no exact majority, and on published studies of unequal size."""

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import covers, study

MEAN = 0.5


def figures(rng, result, spread):
    (row,) = result.estimates
    lower, upper = result.details["terms"][row.term]["prediction"]
    return {
        "coverage": covers(row, MEAN),
        "width": row.upper - row.lower,
        "of a new site's effect": lower <= rng.normal(MEAN, spread) <= upper,
        "plain random effects": covers(result.comparisons["random_effects"][0], MEAN),
        "fixed effect": covers(result.comparisons["fixed_effect"][0], MEAN),
    }


def on_rows(rng, spread=0.0, nuisance_step=0.0, centre=0.0):
    """Six sites of 400 rows, each with its own intercept."""
    sites = {}
    for k in range(6):
        x, w = rng.normal(centre, 1, (2, 400))
        mean = rng.normal() + rng.normal(MEAN, spread) * x + (0.5 + nuisance_step * (k - 2.5)) * w
        sites[k] = pd.DataFrame({"x": x, "w": w, "y": rng.normal(mean)})
    job = {"method": "meta", "family": "gaussian", "formula": "y ~ x + w", "terms": ["x"], "seed": 0}
    return figures(rng, fedinfer.analyze(job, sites), spread)


def on_studies(rng, count, spread):
    """Standard errors run from 0.05 to 0.4."""
    errors = np.geomspace(0.05, 0.4, count)
    estimates = rng.normal(MEAN, np.hypot(errors, spread))
    studies = [{"name": k, "estimate": estimates[k], "se": errors[k]} for k in range(count)]
    return figures(rng, fedinfer.analyze({"method": "meta", "studies": studies, "seed": 0}), spread)


ROWS = {
    "the effect varies, sd 0.15": {"spread": 0.15},
    "another slope differs at every site": {"nuisance_step": 0.3},
    "covariates near 100, intercepts differ": {"centre": 100},
}
STUDIES = {
    f"{count} studies, sd {spread}": {"count": count, "spread": spread}
    for count in (3, 6, 20)
    for spread in (0.05, 0.2)
}

if __name__ == "__main__":
    study("meta_rows", on_rows, ROWS, 1000)
    study("meta_studies", on_studies, STUDIES, 500)
