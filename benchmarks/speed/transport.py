"""A default `transport` job on design (a), beside the `cv.glmnet` calls that it would otherwise need."""

import tracemalloc
import warnings
from functools import partial

import numpy as np

import fedinfer
from benchmarks.harness import median_seconds, print_table
from benchmarks.r_peer import run_r
from benchmarks.validation.transport_coverage import paper_rows
from compute.seeds import random_stream
from protocol.methods.transport import TransportSpec

CROSS_FITTINGS = TransportSpec.model_fields["repeats"].default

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
    peer = CROSS_FITTINGS * run_r(GLMNET, primary)[0]
    yield [f"20 calls of `cv.glmnet`, times {CROSS_FITTINGS} repeats", f"{peer:.2f} s", "1", ""]
    means = dict(zip(primary, external.mean(axis=0), strict=False))
    table = {"name": "e", "means": means, "sd": np.ones(200).tolist()}
    job = {"method": "transport", "formula": "y ~ .", "treatment": "a", "primary": "p", "seed": 1}
    for count in (len(external), 2_500_000_000):
        run = partial(fedinfer.analyze, job | {"externals": [table | {"n": count}]}, {"p": primary})
        seconds = median_seconds(run, 3)
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [
            f"the default job, {count:,} external",
            f"{seconds:.2f} s",
            f"{seconds / peer:.3f}",
            f"{peak / 2**20:.0f} MB",
        ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    print_table(["design (a), n = 5000, d = 201", "time", "ratio", "peak memory"], rows())
