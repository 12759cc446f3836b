"""RIFL's exact choice of ρ beside a plain grid search with networkx, and its time as sites are added."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import fedinfer
from benchmarks.harness import DATA, median_seconds, print_table
from benchmarks.rifl_coverage import consortium
from compute.regression.fit import fit_model
from compute.regression.sample import Sample
from compute.rifl import inference
from compute.rifl.dissimilarity import squared_distance_dissimilarity
from compute.rifl.resampling import bonferroni_threshold, resample
from compute.seeds import random_stream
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


def whole_jobs():
    rng = random_stream(0, "rifl_speed")
    tables = {
        f"{sites} simulated": pd.DataFrame(
            {"site": range(sites), "estimate": rng.normal(0, 2, sites), "se": 1.0}
        )
        for sites in (10, 200)
    }
    if DATA.is_dir():
        tables["70 fluoride trials"] = pd.read_csv(DATA / "meta_fluoride.csv")
    for label, table in tables.items():
        studies = table.rename(columns={"site": "name"})[["name", "estimate", "se"]].to_dict("records")
        job = {"method": "rifl_summaries", "studies": studies, "seed": 1}
        yield [label, f"{median_seconds(partial(fedinfer.analyze, job), 3):.2f} s"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fedinfer.FedinferWarning)
    print_table(["design 6.1", "exact", "grid", "ratio"], against_the_grid())
    print()
    print_table(["studies", "whole job, with the Monte Carlo range"], whole_jobs())
