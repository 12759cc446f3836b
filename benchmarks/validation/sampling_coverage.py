"""Coverage with `cluster` and `weights`, and how often sites that agree are said to differ."""

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr

import fedinfer
from benchmarks.harness import covers, study

EFFECT = 0.3
FORMULAS = {"cox": "Surv(y, event) ~ a + x"}
DOUBTS = {"few_clusters", "extreme_weights", "repeated_patients", "variance_uncertain"}


def outcome(family, predictor, noise):
    """The noise is standard normal, so the model holds for each row however the rows are correlated."""
    if family == "binomial":
        return {"y": (predictor + logit(ndtr(noise)) > 0) * 1}
    if family == "cox":
        time = -np.log(ndtr(noise)) / np.exp(predictor)
        return {"y": np.minimum(time, 1.5), "event": (time < 1.5) * 1}
    return {"y": predictor + noise}


def figures(job, sites, policy):
    job = {"formula": FORMULAS.get(job["family"], "y ~ a + x"), "seed": 0} | job
    result = fedinfer.analyze(job, sites, policy=policy)
    rows, codes = {row.term: row for row in result.estimates}, {w.code for w in result.warnings}
    return {
        "coverage": covers(rows["a"], EFFECT),
        "of the other term": covers(rows["x"], EFFECT),
        "warned": bool(codes & DOUBTS),
        "said to differ": bool(codes & {"sites_differ", "majority_doubtful"}),
        "rows left out": sum(site.suppressed or 0 for site in result.sites) / sum(map(len, sites.values())),
    }


def clustered(rng, clusters=60, size=5, shared=0.5, uneven=0.0, count=3, policy=None, **job):
    """`a` is the same throughout a cluster, and a `shared` part of the noise's variance is the cluster's."""
    sites = {}
    for k in range(count):
        sizes = np.maximum(np.round(size * rng.lognormal(0, uneven, clusters)), 1).astype(int)
        own = np.repeat(np.arange(clusters), sizes)
        a, (x, noise) = (rng.permutation(clusters) % 2)[own], rng.normal(size=(2, own.size))
        noise = shared**0.5 * rng.normal(size=clusters)[own] + (1 - shared) ** 0.5 * noise
        found = outcome(job.setdefault("family", "gaussian"), EFFECT * (a + x), noise)
        sites[k] = pd.DataFrame({"patient": own, "row": np.arange(own.size), "a": a, "x": x} | found)
    return figures({"method": "pooled", "cluster": "patient"} | job, sites, policy)


def weighted(rng, spread=0.5, rows=200, policy=None, **job):
    """Rows with a high outcome are sampled more often, the more so where `a` is 1."""
    sites = {}
    for k in range(3):
        a, (x, other, noise) = rng.integers(0, 2, rows), rng.normal(size=(3, rows))
        # Sampling in proportion to exp(0.4·a·noise + spread·other) shifts both normal variables.
        noise, other = noise + 0.4 * a, other + spread
        w = np.exp(0.08 * a - 0.4 * a * noise - spread * other)
        found = outcome(job.setdefault("family", "gaussian"), EFFECT * (a + x), noise)
        sites[k] = pd.DataFrame({"w": w, "a": a, "x": x} | found)
    return figures({"method": "pooled", "weights": "w"} | job, sites, policy)


WARDS = {"size": 30, "shared": 0.1}
CLUSTERED = {
    "five visits, no `cluster`": {"cluster": None, "variance": "robust"},
    **{f"five visits, {family}": {"family": family} for family in ("gaussian", "binomial", "cox")},
    "five visits, default policy": {"policy": {"patient": "patient"}},
    "five visits, `rifl`": {"method": "rifl"},
    "five visits, `rifl`, quantile": {"method": "rifl", "family": "quantile"},
    "five visits, `meta`": {"method": "meta"},
    "30 uneven wards": WARDS | {"clusters": 10, "uneven": 0.7},
    "12 wards": WARDS | {"clusters": 4},
    "12 wards, default policy": WARDS | {"clusters": 6, "count": 2, "policy": {"patient": "row"}},
    "8 wards a site, `rifl`": WARDS | {"clusters": 8, "count": 5, "method": "rifl"},
}
WEIGHTED = {
    "no `weights`": {"weights": None},
    **{f"weights, {family}": {"family": family} for family in ("gaussian", "binomial", "cox")},
    "weights, default policy": {"policy": {}},
    "weights, `rifl`": {"method": "rifl"},
    "weights, `rifl`, quantile": {"method": "rifl", "family": "quantile"},
    "very uneven weights": {"spread": 1.3},
}

if __name__ == "__main__":
    study("sampling_clusters", clustered, CLUSTERED, 1000)
    study("sampling_weights", weighted, WEIGHTED, 1000)
