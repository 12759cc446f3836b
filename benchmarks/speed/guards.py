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
from benchmarks.speed.pooled import JOB, consortium
from compute.seeds import random_stream
from site_agent.state.ledger import Ledger
from tests.guarded import Guarded

ANALYSES = 1_000


def million_rows():
    """`analyze` reads and hashes the rows on every call. An agent does that once, when it loads them."""
    many = consortium(10**6)
    for name, frames in {"one site": {"0": pd.concat(many, ignore_index=True)}, "10 sites": many}.items():
        ways = {
            "rows loaded": partial(loaded, frames),
            "`analyze`": lambda guarded, frames=frames: partial(
                fedinfer.analyze, JOB, frames, policy={} if guarded else None
            ),
        }
        for way, prepared in ways.items():
            free, guarded = np.median(
                [[seconds(prepared(guarded)) for guarded in (False, True)] for _ in range(10)][1:], axis=0
            )
            yield [
                f"a million rows, {name}, {way}: no policy, and the default",
                f"{free:.2f} s",
                f"{guarded:.2f} s",
                f"{guarded / free:.2f}",
            ]


def loaded(frames, guarded):
    """A first fit at sites that have only read their rows, and have their ledgers on the disk."""
    sites = Guarded({str(name): rows.head(1) for name, rows in frames.items()})
    folder = tempfile.TemporaryDirectory()
    for name, rows in frames.items():
        sites.ledgers[str(name)] = Ledger(Path(folder.name, str(name)))
        sites.load(str(name), rows, guarded)
    sites.run(JOB | {"formula": "y ~ 1"})

    def fit():
        with folder:
            sites.run(JOB)

    return fit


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
