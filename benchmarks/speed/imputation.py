"""Rounds and processor time of 20 imputations, beside R's mice on the same rows."""

import time
import warnings

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import print_table
from benchmarks.r_peer import run_r
from benchmarks.validation.imputation_coverage import job_for, site_rows

_FITS = {
    "gaussian": "lm(y ~ {})",
    "binomial": "glm(y ~ {}, family = binomial)",
    "cox": "coxph(Surv(time, y) ~ {})",
}
_MICE = """
    suppressMessages({{library(mice); library(survival)}})
    for (name in intersect(c("flag", "grade"), names(d))) d[[name]] <- factor(d[[name]])
    run <- function() {{
      if ("time" %in% names(d)) d$hazard <- nelsonaalen(d, time, y)
      predictors <- make.predictorMatrix(d)
      predictors[, colnames(predictors) == "time"] <- 0
      pool(with(mice(d, m = 20, predictorMatrix = predictors, printFlag = FALSE, seed = 1), {fit}))
    }}
    invisible(run())
    cat(min(replicate(2, sum(system.time(run())[c("user.self", "sys.self")]))))
"""


def processor_seconds(call):
    started = time.process_time()
    call()
    return time.process_time() - started


def row(family, kind):
    """mice has its defaults, and all rows in one table, which is quicker for it than one site at a time."""
    rng = np.random.default_rng(0)
    data = {f"s{k}": site_rows(rng, family, 1000, kind=kind) for k in range(3)}
    job = job_for(family, kind) | {"seed": 1}

    def impute():
        return fedinfer.analyze(job | {"missing": "impute", "imputations": 20}, sites=data)

    rounds = fedinfer.analyze(job, sites=data).provenance.rounds, impute().provenance.rounds
    ours = min(processor_seconds(impute) for _ in range(3))
    pooled = pd.concat(data.values())
    if "grade" in pooled:
        pooled["grade"] = pooled["grade"].map({"high": 0, "low": 1, "mid": 2})
    (theirs,) = run_r(_MICE.format(fit=_FITS[family].format(job["formula"].split("~")[1])), pooled)
    return [family, job["formula"], *map(str, rounds), f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    print_table(
        ["family", "formula", "rounds, one fit", "rounds, imputed", "seconds", "mice's seconds", "ratio"],
        (row(*cell) for cell in [*((family, "number") for family in _FITS), ("gaussian", "mixed")]),
    )
