"""A whole logistic `htlgmm` job on the paper's design, beside one `cv.glmnet` on the same rows."""

import resource
import sys
import warnings
from functools import partial

import fedinfer
from benchmarks.harness import as_frame, median_seconds, print_table, seconds
from benchmarks.r_peer import run_r
from benchmarks.validation.htlgmm_prediction import population
from compute.lasso.folds import make_folds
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


def whole_job(sample, external):
    study = {
        "name": "e",
        "coefficients": {f"x{j}": b for j, b in zip(external.columns, external.estimates, strict=True)},
        "covariance": external.covariance.tolist(),
    }
    job = {"method": "htlgmm", "family": "binomial", "formula": "y ~ .", "main": "m", "externals": [study]}
    return partial(fedinfer.analyze, job | {"seed": 1}, {"m": as_frame(sample.x[:, 1:], y=sample.y)})


def peak_gigabytes():
    """Of the whole process, the simulated rows included."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def rows():
    sample, external = problem(1000, 150)
    ours = median_seconds(whole_job(sample, external))
    folds = make_folds(sample, "binomial", 10, random_stream(0, "folds"))
    (peer,) = run_r(CV_GLMNET, as_frame(sample.x[:, 1:], y=sample.y, fold=folds + 1))
    yield ["R's `cv.glmnet`, 1,000 rows, 190 covariates", f"{peer:.2f} s", "1", ""]
    yield ["the whole job, the same rows", f"{ours:.2f} s", f"{ours / peer:.2f}", ""]
    taken = seconds(whole_job(*problem(15_000, 1500)))
    yield ["the whole job, 15,000 rows, 1,540 covariates", f"{taken:.0f} s", "", f"{peak_gigabytes():.2f} GB"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    print_table(["fit", "time", "ratio", "peak memory"], rows())
