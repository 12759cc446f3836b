"""Where RIFL is weakest: every site of the minority is off by the same few standard errors, one way."""

import numpy as np

from benchmarks.harness import draw_seed, study
from compute.rifl import inference
from coordinator.plans.rifl.doubts import MANY_SITES, MIXED_LEVEL


def replicate(rng, sites, majority, bias):
    estimates = rng.standard_normal(sites) + bias * (np.arange(sites) >= majority)
    evidence = inference.Evidence(estimates, np.ones(sites))
    union = inference.union_interval(evidence, inference.Settings(draw_seed(rng)))
    conservative = inference.conservative_interval(evidence, union, 0.05)
    warned = sites > MANY_SITES or inference.prevailing_homogeneity(evidence, union.vote) < MIXED_LEVEL
    return {
        "coverage": 0 in union.hull,
        "width": union.hull.width,
        "missed with no warning": 0 not in union.hull and not warned,
        "conservative coverage": 0 in conservative,
        "conservative width": conservative.width,
    }


CELLS = {
    f"{majority} of {sites}, bias {bias}": {"sites": sites, "majority": majority, "bias": bias}
    for sites, majority in [(5, 3), (7, 4), (9, 5), (10, 6), (10, 8), (20, 12), (36, 22)]
    for bias in (0, 1, 2, 3, 4, 6, 10)
}

if __name__ == "__main__":
    study("rifl_worst_case", replicate, CELLS, 1000)
