"""The hardest case for a vote: every site of a large minority is off by the same few standard errors."""

import numpy as np

from benchmarks.harness import draw_seed, study
from compute.rifl import inference
from compute.rifl.guaranteed import Claims, guaranteed_interval, majority_quorum
from compute.subsets.union import union_of_sets

MAJORITIES = [(5, 3), (7, 4), (9, 5), (10, 6), (10, 8), (20, 12), (36, 22)]
BIASES = (0, 1, 2, 3, 4, 6, 10)
IN_FULL = 0.02


def headline(rng, sites, majority, bias, spread, sides):
    """The errors' logarithms have the standard deviation `spread`, and the bias is in a site's own errors."""
    errors, place = np.exp(spread * rng.standard_normal(sites)), np.arange(sites)
    signs = np.where(place % sides == 0, 1, -1)
    estimates = errors * (rng.standard_normal(sites) + bias * signs * (place >= majority))
    quorum = majority_quorum(np.ones(sites), 0.5)
    # A bound takes a hundred times as long as one set. It contains every set's interval, so where one true
    # set covers, it is worked out only for a random few, which give the width and check the containment.
    is_sampled = quorum.is_listable or rng.random() < IN_FULL
    true = place < quorum.needed
    witness = union_of_sets(estimates[true], errors[true], quorum.among(true), 0.05)
    is_witnessed = witness is not None and 0 in witness.hull
    if is_witnessed and not is_sampled:
        return {"coverage": True, "width": np.nan, "refuted": False}
    found = guaranteed_interval(Claims(estimates, errors), quorum, 0.05)
    assert 0 in found.union.hull or not is_witnessed
    # An interval from a refuted rule counts as a miss, wherever it lies.
    return {
        "coverage": 0 in found.union.hull and found.screen != "none",
        "width": found.union.hull.width if is_sampled else np.nan,
        "refuted": found.screen == "none",
    }


def beside_the_paper(rng, sites, majority, bias):
    estimates = rng.standard_normal(sites) + bias * (np.arange(sites) >= majority)
    evidence = inference.Evidence(estimates, np.ones(sites))
    union = inference.union_interval(evidence, inference.Settings(draw_seed(rng)))
    found = guaranteed_interval(
        Claims(estimates, evidence.errors), majority_quorum(np.ones(sites), 0.5), 0.05
    )
    return {
        "coverage": 0 in found.union.hull,
        "width": found.union.hull.width,
        "resampling coverage": 0 in union.hull,
        "resampling width": union.hull.width,
        "conservative width": inference.conservative_interval(evidence, union, 0.05).width,
    }


KINDS = {
    "equal errors": {"spread": 0, "sides": 1},
    "unequal errors": {"spread": 0.7, "sides": 1},
    "both sides": {"spread": 0, "sides": 2},
}
CELLS = {
    f"{majority} of {sites}, {kind}, bias {bias}": {"sites": sites, "majority": majority, "bias": bias}
    | design
    for sites, majority in [*MAJORITIES, (100, 51)]
    for kind, design in KINDS.items()
    for bias in BIASES
}
COMPARED = {
    f"{majority} of {sites}, bias {bias}": {"sites": sites, "majority": majority, "bias": bias}
    for sites, majority in [(5, 3), (10, 6), (20, 12), (36, 22)]
    for bias in (0, 3, 10)
}

if __name__ == "__main__":
    study("rifl_worst_case", headline, CELLS, 2000)
    study("rifl_beside_the_paper", beside_the_paper, COMPARED, 200)
