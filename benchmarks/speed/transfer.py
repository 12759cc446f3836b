"""Target-only quantile inference beside R's bootstrap, and a large AUC source beside its own sorts."""

import resource
import time
import warnings
from functools import partial
from unittest import mock

import numpy as np

import fedinfer
from benchmarks.harness import median_seconds, print_table
from benchmarks.r_peer import run_r
from benchmarks.validation.transfer_coverage import A, Q, simulate
from compute.seeds import random_stream
from protocol.methods.transfer import ScoreAtDraws
from site_agent.rows.handlers.registry import HANDLERS


def quantile_target():
    rows = simulate(random_stream(0, "transfer_speed"), "quantile", Q, 2000)
    job = {"method": "transfer", "loss": "quantile", "formula": "y ~ .", "target": "t", "seed": 1}
    ours = median_seconds(partial(fedinfer.analyze, job, {"t": rows}), 15)
    bootstrap = 'summary(rq(y ~ ., data = d), se = "boot", R = 500)'
    (theirs,) = run_r(f"suppressMessages(library(quantreg)); cat(seconds({bootstrap}))", rows)
    return [
        "quantile target, n = 2000, d = 5",
        f"{ours:.3f} s",
        f"R's bootstrap: {theirs:.3f} s",
        f"{ours / theirs:.3f}",
    ]


def auc_source():
    """The whole task at the source, against the time that it spends inside numpy's sorts of the scores."""
    rng = random_stream(0, "transfer_speed", "auc")
    sites = {"t": simulate(rng, "auc", A, 1000, 7), "s": simulate(rng, "auc", A, 255_000, 7)}
    tasks, sorts = [], []

    def timed(call, times, *arguments, **options):
        start = time.perf_counter()
        value = call(*arguments, **options)
        times.append(time.perf_counter() - start)
        return value

    def score(task, rows, handler=HANDLERS[ScoreAtDraws]):
        with mock.patch.object(np, "argsort", partial(timed, np.argsort, sorts)):
            return timed(handler, tasks, task, rows)

    job = {"method": "transfer", "loss": "auc", "formula": "y ~ .", "target": "t", "seed": 1}
    with mock.patch.dict(HANDLERS, {ScoreAtDraws: score}):
        fedinfer.analyze(job, sites)
    each, sorting = np.mean(tasks), sum(sorts) / len(tasks)
    return [
        "AUC source, 255,000 rows, 7 covariates",
        f"{each:.2f} s a round",
        f"its sorts: {sorting:.2f} s",
        f"{each / sorting:.2f}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    print_table(["task", "fedinfer", "beside", "ratio"], [quantile_target(), auc_source()])
    print(
        f"\nPeak memory of the process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10:.0f} MB"
    )
