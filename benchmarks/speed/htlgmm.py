"""A fully tuned logistic HTL-GMM lasso on the paper's design, beside one `cv.glmnet` on the same rows."""

import resource
import sys
import time

from benchmarks.harness import as_frame, median_seconds, print_table
from benchmarks.r_peer import run_r
from benchmarks.validation.htlgmm_prediction import population
from compute.htlgmm.fit import fit_htlgmm
from compute.lasso.cross_validation import make_folds
from compute.seeds import random_stream

CV_GLMNET = """
    suppressMessages(library(glmnet))
    x <- as.matrix(d[1:190])
    cat(seconds(cv.glmnet(x, d$y, family = "binomial", foldid = d$fold)))
"""


def problem(rows, further):
    rng, source = random_stream(0, "htlgmm_speed", rows), population("binomial")
    external = source.external(rng, 10 * rows)
    return source.draw(rng, rows, further), external


def fit(sample, external):
    return fit_htlgmm("binomial", sample, [], [external], "lasso", "auto", random_stream(0, "folds"))


def peak_gigabytes():
    """Of the whole process, the simulated rows included."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def rows():
    sample, external = problem(1000, 150)
    ours = median_seconds(lambda: fit(sample, external))
    folds = make_folds(sample, "binomial", 10, random_stream(0, "folds"))
    (peer,) = run_r(CV_GLMNET, as_frame(sample.x[:, 1:], y=sample.y, fold=folds + 1))
    yield ["R's `cv.glmnet`, 1,000 rows, 190 covariates", f"{peer:.2f} s", "1", ""]
    yield ["HTL-GMM, the same rows", f"{ours:.2f} s", f"{ours / peer:.2f}", ""]
    sample, external = problem(15_000, 1500)
    start = time.perf_counter()
    fit(sample, external)
    seconds = time.perf_counter() - start
    yield ["HTL-GMM, 15,000 rows, 1,540 covariates", f"{seconds:.0f} s", "", f"{peak_gigabytes():.2f} GB"]


if __name__ == "__main__":
    print_table(["fit", "time", "ratio", "peak memory"], rows())
