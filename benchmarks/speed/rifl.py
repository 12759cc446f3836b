"""Whole RIFL jobs beside their sites' own work, and the guaranteed interval alone as sites are added."""

import time
import warnings
from contextlib import suppress
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import DATA, median_seconds, print_table
from benchmarks.validation.rifl_coverage import consortium
from compute.regression import fit as regression
from compute.regression.failure import FitFailure
from compute.rifl.guaranteed import Claims, guaranteed_interval, majority_quorum
from compute.rifl.likeness import Likeness
from compute.seeds import random_stream
from compute.subsets.cochran import Vectors
from site_agent.rows.answering import Site

AUTHORS_SECONDS = 20.7
"""The authors' R program on one term of design 6.1. It was timed on another machine."""
STROKE_MODELS = ("aspirin", "aspirin + age + male + sbp", "aspirin + age + male + sbp + conscious")


def processor_seconds(call):
    started = time.process_time()
    call()
    return time.process_time() - started


def bare_fits(job, sites):
    """A function that repeats the job's calls of `fit_model`, on the arrays that its sites built."""
    with patch.object(regression, "fit_model", wraps=regression.fit_model) as spy:
        fedinfer.analyze(job, sites)

    def fit_all():
        for call in spy.call_args_list:
            with suppress(FitFailure):
                regression.fit_model(*call.args)

    return fit_all


def job_and_answer_seconds(job, sites):
    """The whole job, and the part of it in which sites answer tasks."""
    answer, spent = Site.answer, []

    def timed(site, task):
        started = time.process_time()
        reply = answer(site, task)
        spent.append(time.process_time() - started)
        return reply

    with patch.object(Site, "answer", timed):
        return processor_seconds(partial(fedinfer.analyze, job, sites)), sum(spent)


def regression_jobs():
    job = {"method": "rifl", "family": "binomial", "formula": "y ~ .", "seed": 1}
    design = consortium(random_stream(0, "rifl_speed", 3), 3)
    yield "design 6.1, one term", job | {"terms": ["x1"]}, design, 31
    yield "design 6.1, ten terms", job, design, 31
    yield "the same, `resampling`", job | {"interval": "resampling"}, design, 3
    if DATA.is_dir():
        countries = dict(iter(pd.read_csv(DATA / "ist.csv").groupby("site")))
        for terms in STROKE_MODELS:
            yield f"stroke trial, `{terms}`", job | {"formula": f"dead_or_dep6m ~ {terms}"}, countries, 5


def beside_the_fits():
    """Jobs and fits take turns, so that a busy machine slows both alike."""
    for label, job, sites, repeats in regression_jobs():
        fit_all = bare_fits(job, sites)
        runs = [(*job_and_answer_seconds(job, sites), processor_seconds(fit_all)) for _ in range(repeats)]
        whole, answers, fits = np.median(runs, axis=0)
        yield [
            label,
            *(f"{1e3 * seconds:.0f} ms" for seconds in (whole, fits, answers)),
            f"{whole / fits:.1f}",
            f"{whole / answers:.1f}",
            f"{AUTHORS_SECONDS / whole:.0f}" if "terms" in job else "",
        ]


def guaranteed_seconds(rng, sites, columns, by_rows):
    """Processor time, with unequal sites of which a third are off by three standard errors."""
    rows = np.ceil(500 * np.exp(rng.standard_normal(sites)))
    errors = rows**-0.5
    slopes = errors[:, None] * (
        rng.standard_normal((sites, columns)) + 3 * (np.arange(sites) % 3 == 0)[:, None]
    )
    started = time.process_time()
    covariances = errors[:, None, None] ** 2 * np.eye(columns)
    likeness = Likeness(sites, Vectors.of(slopes, covariances)) if columns > 1 else None
    quorum = majority_quorum(rows if by_rows else np.ones(sites), 0.5)
    guaranteed_interval(Claims(slopes[:, 0], errors, likeness), quorum, 0.05)
    return time.process_time() - started


def guaranteed_alone():
    rng = random_stream(0, "rifl_speed", "guaranteed")
    for sites, columns in [(10, 1), (10, 10), (18, 10), (36, 1), (36, 10), (1000, 1)]:
        times = [[guaranteed_seconds(rng, sites, columns, by) for _ in range(5)] for by in (False, True)]
        yield [str(sites), str(columns), *(f"{1e3 * np.median(found):.1f} ms" for found in times)]


def summary_jobs():
    rng = random_stream(0, "rifl_speed")
    tables = {
        f"{sites} simulated": pd.DataFrame(
            {"site": range(sites), "estimate": rng.normal(0, 2, sites), "se": 1.0}
        )
        for sites in (10, 200, 1000)
    }
    if DATA.is_dir():
        tables["70 fluoride trials"] = pd.read_csv(DATA / "meta_fluoride.csv")
    for label, table in tables.items():
        studies = table.rename(columns={"site": "name"})[["name", "estimate", "se"]].to_dict("records")
        job = {"method": "rifl_summaries", "studies": studies, "seed": 1}
        yield [label, f"{median_seconds(partial(fedinfer.analyze, job), 3):.2f} s"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    ratios = ["job ÷ fits", "job ÷ answers", "the authors' ÷ job"]
    print_table(["job", "whole job", "bare fits", "the sites' answers", *ratios], beside_the_fits())
    print()
    print_table(["sites", "coefficients", "majority of sites", "of rows"], guaranteed_alone())
    print()
    print_table(["studies", "whole job"], summary_jobs())
