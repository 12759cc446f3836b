"""What the guards add to a large fit, and whether a dataset's long history slows them down."""

import itertools
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import print_table, seconds
from benchmarks.pooled_speed import JOB, consortium
from compute.seeds import random_stream
from site_agent.state.ledger import Ledger
from tests.guarded import Guarded

ANALYSES = 1_000


def million_rows():
    """Each call reads the frames afresh, so it includes hashing the rows, which an agent does once."""
    many = consortium(10**6)
    for name, sites in {"10 sites": many, "one site": {0: pd.concat(many, ignore_index=True)}}.items():
        calls = [partial(fedinfer.analyze, JOB, sites, policy=policy) for policy in (None, {})]
        free, guarded = np.median([[seconds(call) for call in calls] for _ in range(8)][1:], axis=0)
        yield [
            f"a million rows by 20, {name}: no policy, and the default",
            f"{free:.2f} s",
            f"{guarded:.2f} s",
            f"{guarded / free:.2f}",
        ]


def long_history(incomplete):
    """Different logistic models of 8 of 20 covariates, with the ledger on the disk."""
    rng, rows = random_stream(0, "guards_speed"), consortium(10**6)[0]
    for column in rows.columns[:incomplete]:
        rows[column] = rows[column].mask(rng.random(len(rows)) < 0.02)
    choices = list(itertools.combinations(rows.columns[:20], 8))
    jobs = [
        JOB | {"formula": f"y ~ {' + '.join(choices[k])}"}
        for k in rng.choice(len(choices), ANALYSES, replace=False)
    ]

    def site(folder):
        sites = Guarded({"h": rows})
        sites.ledgers["h"] = Ledger(folder)
        sites.load("h", rows)
        sites.run(JOB | {"formula": "y ~ 1"})
        return sites

    with tempfile.TemporaryDirectory() as name:
        old = site(Path(name, "old"))
        for job in jobs[:-20]:
            old.run(job)
        # The last twenty, each also as the first analysis of a site that has only read its rows.
        pairs = [
            [seconds(partial(sites.run, job)) for sites in (site(Path(name, str(k))), old)]
            for k, job in enumerate(jobs[-20:])
        ]
    first, last = np.mean(pairs, axis=0)
    return [
        f"100,000 rows, {incomplete} columns with gaps: the first analysis, and the 1,000th",
        f"{first:.3f} s",
        f"{last:.3f} s",
        f"{last / first:.2f}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    print_table(
        ["comparison", "before", "after", "ratio"], itertools.chain(million_rows(), map(long_history, (0, 7)))
    )
