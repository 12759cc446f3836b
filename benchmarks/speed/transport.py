"""One cross-fitting of design (a) beside the 20 `cv.glmnet` calls that it would otherwise need."""

import tracemalloc
import warnings
from functools import partial

import numpy as np

import fedinfer
from benchmarks.harness import median_seconds, print_table
from benchmarks.r_peer import run_r
from benchmarks.validation.transport_coverage import paper_rows
from compute.regression.sample import Sample
from compute.seeds import random_stream
from compute.transport.rows.cross_fitting import Aim, cross_fit

# For each arm and fold: the outcome on the arm's training rows, and a logistic model for being in that arm
# among the primary site's training rows. R has no tilt loss, and this stand-in leaves the external rows out.
GLMNET = """
suppressMessages(library(glmnet)); x <- as.matrix(d[1:200]); fold <- seq_len(nrow(d)) %% 5
cat(seconds(for (arm in 0:1) for (k in 0:4) {
  own <- fold != k & d$a == arm
  cv.glmnet(x[own, ], d$y[own], nfolds = 5)
  cv.glmnet(x[fold != k, ], d$a[fold != k] == arm, family = "binomial", nfolds = 5)
}, 1))
"""


def rows():
    primary, external, _ = paper_rows(random_stream(0, "transport_speed"), "a", 5000, 0.5)
    sample = Sample(primary.iloc[:, :200].to_numpy(), primary.y.to_numpy(), treated=primary.a.to_numpy())
    aim = Aim(len(external), external.mean(axis=0), combined=True, weighted=True)
    yield [
        "one cross-fitting",
        f"{median_seconds(lambda: cross_fit(sample, aim, random_stream(1)), 3):.2f} s",
        "",
    ]
    yield ["20 calls of `cv.glmnet`", f"{run_r(GLMNET, primary)[0]:.2f} s", ""]
    table = {
        "name": "e",
        "means": dict(zip(primary, aim.external_means, strict=False)),
        "sd": np.ones(200).tolist(),
    }
    job = {
        "method": "transport",
        "formula": "y ~ .",
        "treatment": "a",
        "primary": "p",
        "repeats": 1,
        "seed": 1,
    }
    for count in (2500, 2_500_000_000):
        run = partial(fedinfer.analyze, job | {"externals": [table | {"n": count}]}, {"p": primary})
        seconds = median_seconds(run, 3)
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [
            f"the whole job with one repeat, {count:,} external",
            f"{seconds:.2f} s",
            f"{peak / 2**20:.0f} MB",
        ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    print_table(["design (a), n = 5000, d = 201", "time", "peak memory"], rows())
