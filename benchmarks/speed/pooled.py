"""Logistic regression on 20 covariates over 10 sites, beside R and scikit-learn on the pooled rows."""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import fedinfer
from benchmarks.harness import as_frame, median_seconds, print_table
from benchmarks.r_peer import run_r
from compute.seeds import random_stream

JOB = {"method": "pooled", "family": "binomial", "formula": "y ~ .", "seed": 0}


def consortium(rows):
    rng, sites = random_stream(0, "pooled_speed"), {}
    for site in range(10):
        x = rng.standard_normal((rows // 10, 20))
        sites[site] = as_frame(x, y=rng.binomial(1, expit(x @ np.linspace(-0.5, 0.5, 20) - 0.5)))
    return sites


def peak_memory(sites):
    """What `analyze` allocates beyond the caller's frames, in design matrices."""
    tracemalloc.start()
    fedinfer.analyze(JOB, sites)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (8 * 21 * sum(map(len, sites.values())))


def rows():
    sites = consortium(10**6)
    ours = median_seconds(partial(fedinfer.analyze, JOB, sites))
    yield ["fedinfer, 1,000,000 rows", f"{ours:.2f} s", "1", f"{peak_memory(sites):.2f}"]
    pooled = pd.concat(sites)
    x, y = np.ascontiguousarray(pooled.drop(columns="y")), pooled.y.to_numpy()
    peers = {
        "scikit-learn's `newton-cholesky`": median_seconds(
            partial(LogisticRegression(C=np.inf, solver="newton-cholesky").fit, x, y)
        ),
        "R's `glm.fit`": run_r(
            "x <- cbind(1, as.matrix(d[1:20])); cat(seconds(glm.fit(x, d$y, family = binomial())))", pooled
        )[0],
    }
    for name, seconds in peers.items():
        yield [name, f"{seconds:.2f} s", f"{seconds / ours:.2f}", ""]
    sites = consortium(10**7)
    larger = median_seconds(partial(fedinfer.analyze, JOB, sites), 3)
    yield [
        "fedinfer, 10,000,000 rows",
        f"{larger:.2f} s",
        f"{larger / ours:.2f}",
        f"{peak_memory(sites):.2f}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    print_table(["fit", "time", "ratio", "peak memory, in design matrices"], rows())
