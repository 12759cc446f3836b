"""RIFL's two intervals as sites are added, and the exact choice of ρ beside a grid search with networkx."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import DATA, median_seconds, print_table
from benchmarks.validation.rifl_coverage import consortium
from compute.regression.fit import fit_model
from compute.regression.sample import Sample
from compute.rifl import inference
from compute.rifl.dissimilarity import squared_distance_dissimilarity
from compute.rifl.guaranteed import Claims, guaranteed_interval, majority_quorum
from compute.rifl.likeness import Likeness
from compute.rifl.resampling import bonferroni_threshold, resample
from compute.seeds import random_stream
from compute.subsets.cochran import Vectors
from tests.oracles import rifl as oracle


def first_coefficient(separation):
    """The sites' evidence on θ₁ in design 6.1."""
    frames = consortium(random_stream(0, "rifl_speed", separation), separation).values()
    samples = [Sample(np.c_[f.drop(columns="y"), np.ones(len(f))], f["y"].to_numpy(float)) for f in frames]
    fits = [fit_model("binomial", sample) for sample in samples]
    slopes = np.array([fit.coefficients[:-1] for fit in fits])
    covariances = np.array([fit.model_covariance[:-1, :-1] for fit in fits])
    overall = squared_distance_dissimilarity(
        slopes, covariances, np.ones(slopes.shape, bool), np.full(10, 1e3)
    )
    return inference.Evidence(slopes[:, 0], np.sqrt(covariances[:, 0, 0]), overall)


def by_grid(evidence):
    dissimilarities = evidence.dissimilarities
    statistics = resample(dissimilarities, 500, random_stream(1, "rifl", 0))
    _, sets = oracle.grid_search(statistics, 10, bonferroni_threshold(dissimilarities, 0.0025))
    return oracle.intervals(sets, evidence.estimates, evidence.errors)


def against_the_grid():
    settings = inference.Settings(seed=1)
    for separation in (1, 3, 5):
        evidence = first_coefficient(separation)
        exact = median_seconds(partial(inference.union_interval, evidence, settings), 200)
        grid = median_seconds(partial(by_grid, evidence), 3)
        yield [f"a = {separation}", f"{exact * 1e3:.2f} ms", f"{grid * 1e3:.0f} ms", f"{grid / exact:.0f}"]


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


def whole_jobs():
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
    print_table(["sites", "coefficients", "majority of sites", "of rows"], guaranteed_alone())
    print()
    print_table(["design 6.1", "exact", "grid", "ratio"], against_the_grid())
    print()
    print_table(["studies", "whole job"], whole_jobs())
