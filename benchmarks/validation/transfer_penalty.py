"""The choice of λ in (14), on exactly normal scores: six coefficients and three sources like the target."""

import numpy as np

from benchmarks.harness import study
from compute.transfer.combination import borrow, compare
from compute.transfer.quadratic import Quadratic

IDENTITY = np.eye(6)


def replicate(rng, penalty):
    error, noises = rng.standard_normal(6), rng.standard_normal((3, 6))
    figures = {}
    for bias in (0, 2, 4, 6, 8):
        scores = error + noises + bias * np.outer([0, 0, 1], IDENTITY[0])
        sources = [compare(IDENTITY, Quadratic(1, score, IDENTITY, IDENTITY)) for score in scores]
        combined = borrow(IDENTITY, sources, penalty=penalty)
        se = combined.covariance[0, 0] ** 0.5
        figures.setdefault("width / oracle's", 2 * se)
        figures[f"one off by {bias} se"] = abs(error[0] + combined.estimate[0]) <= 1.96 * se
    return figures


if __name__ == "__main__":
    study(
        "transfer_penalty",
        replicate,
        {f"λ = {p}": {"penalty": p} for p in (0.1, 0.03, 0.01, 0.003, 0.001, 0.0001)},
        2000,
    )
