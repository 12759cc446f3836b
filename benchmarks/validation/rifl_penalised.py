"""RIFL with the lasso on the paper's design 6.2 and a smaller logistic one, and with the adaptive lasso."""

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import expit

from benchmarks.harness import correlated_normals, draw_seed, study
from benchmarks.validation.rifl_coverage import consortium
from compute.regression.sample import Sample
from compute.rifl.dissimilarity import debiased_distances
from compute.rifl.guaranteed import Claims, guaranteed_interval, majority_quorum
from compute.rifl.inference import Evidence, Settings, union_interval
from compute.rifl.likeness import Likeness
from compute.rifl.rows.high_dimensional import distance_corrections, initial_fit
from fedinfer import analyze

SHIFTS = (None,) * 6 + (0.2, 0.2, 0.15, 0.15)
INTERCEPTS = (0.05, 0.05, 0.05, 0, 0, 0, 0.05, 0, 0.05, 0)


def coefficients(columns, shift, separation):
    theta = np.zeros(columns)
    theta[:11] = 0.1 * np.arange(1, 12) - 0.6
    theta[5:11] += 0 if shift is None else shift + 0.05 * separation
    return theta


def figures(label, pieces, truth):
    covered = any(lower <= truth <= upper for lower, upper in pieces)
    return {f"coverage, {label}": covered, f"width, {label}": pieces[-1][1] - pieces[0][0]}


def sparse(rng, separation, family="gaussian", columns=500):
    """Through the plan's own compute functions, since 500 columns' messages would double the study's time."""
    # With unit variances, as the plan standardises them, the coefficients are the paper's over √2.
    thetas = np.array([coefficients(columns, shift, separation) for shift in SHIFTS]) / 2**0.5
    samples, seed = [], draw_seed(rng)
    for theta, intercept in zip(thetas, INTERCEPTS, strict=True):
        x = correlated_normals(rng, 1000, columns, 0.6)
        eta = intercept + x @ theta
        samples.append(
            Sample(x, 1.0 * rng.binomial(1, expit(eta)) if family == "binomial" else rng.normal(eta))
        )
    fits = [initial_fit(family, sample, [10, 7], seed) for sample in samples]
    initial = np.array([fit.first_half.coefficients for fit in fits])
    found = [
        distance_corrections(family, s, f.first_half, f.first_half.coefficients - initial, seed)
        for s, f in zip(samples, fits, strict=True)
    ]
    unit = np.mean([sample.y.var() for sample in samples]) if family == "gaussian" else 1
    distances = debiased_distances(
        squareform(pdist(initial, "sqeuclidean")) / unit,
        np.array([site.values for site in found]) / unit,
        np.array([np.diag(site.model_covariance) for site in found]) / unit**2,
        np.full(10, 1000.0),
    )
    truths = pdist(thetas, "sqeuclidean") / unit
    hits = np.abs(distances.estimates - truths) <= 1.96 * distances.errors
    row = {
        "distances, like sites": hits[truths == 0].mean(),
        "distances, unlike sites": hits[truths > 0].mean(),
    }
    for k, (label, truth) in enumerate({"θ₁₁": 0.5, "θ₈": 0.2}.items()):
        own = (
            np.array([[fit.estimates[k], fit.corrections.model_covariance[k, k] ** 0.5] for fit in fits])
            * 2**0.5
        )
        claims = Claims(*own.T, Likeness(10, dissimilarities=distances.dissimilarities))
        union = guaranteed_interval(claims, majority_quorum(np.ones(10), 0.5), 0.05).union
        row |= figures(label, [(piece.lower, piece.upper) for piece in union.pieces], truth)
        paper = union_interval(Evidence(*own.T, distances.dissimilarities), Settings(seed)).hull
        row |= figures(f"resampling, {label}", [(paper.lower, paper.upper)], truth)
    return row


def adaptive(rng, family):
    """Design 6.1 at a = 3, where θ₁ is 0.5, θ₈ is a weak 0.1 and θ₉ is 0."""
    formula = "Surv(y, event) ~ ." if family == "cox" else "y ~ ."
    job = {
        "method": "rifl",
        "family": family,
        "formula": formula,
        "penalty": "adaptive_lasso",
        "seed": draw_seed(rng),
    }
    result = analyze(job | {"terms": ["x1", "x8", "x9"]}, consortium(rng, 3, family))
    row = {}
    for label, term, truth in [("θ₁", "x1", 0.5), ("θ₈", "x8", 0.1), ("θ₉", "x9", 0.0)]:
        row |= figures(label, result.details["terms"][term]["pieces"], truth)
    return row


SPARSE = {f"design 6.2, a = {a}": {"separation": a} for a in (1, 3, 5)}
SPARSE["logistic, d = 100, a = 5"] = {"separation": 5, "family": "binomial", "columns": 100}

if __name__ == "__main__":
    study("rifl_lasso", sparse, SPARSE, 200)
    study("rifl_adaptive", adaptive, {family: {"family": family} for family in ("binomial", "cox")}, 100)
