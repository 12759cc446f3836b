"""How far apart two sites are, in standard errors (sections 2.2, 3.2 and 5.1).

Each function returns one ratio per pair of sites, in the order of `pairs_of`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from compute.arrays import Bools, Floats
from compute.rifl.graphs.pairs import pair_sets, pairs_of
from compute.subsets.cochran import Vectors


def local_dissimilarity(estimates: Floats, errors: Floats) -> Floats:
    """|L̂| / SE(L̂) of (4), from the sites' estimates (L,) and standard errors (L,) of one quantity."""
    a, b = pairs_of(estimates.size)
    ratios: Floats = np.abs(estimates[a] - estimates[b]) / np.hypot(errors[a], errors[b])
    return ratios


def squared_distance_dissimilarity(
    coefficients: Floats, covariances: Floats, estimable: Bools, rows: Floats
) -> Floats:
    """D̂ / SE(D̂) with D̂ = ‖θ̂ˡ − θ̂ᵏ‖² and the standard error of (28).

    The coefficients (L, d) and their covariances (L, d, d) must be on a standardised scale, since the norm
    adds them up. Two sites are compared on the coefficients that both can estimate (L, d).
    """
    sites = rows.size
    spread = np.empty((sites, sites))
    distance = np.empty((sites, sites))
    for site in range(sites):
        gaps = (coefficients[site] - coefficients) * (estimable[site] & estimable)
        distance[site] = (gaps**2).sum(axis=1)
        spread[site] = ((gaps @ covariances[site]) * gaps).sum(axis=1)
    a, b = pairs_of(sites)
    variance = 4 * (spread[a, b] + spread[b, a]) + 1 / np.minimum(rows[a], rows[b])
    ratios: Floats = distance[a, b] / np.sqrt(variance)
    return ratios


def wald_dissimilarity(coefficients: Floats, covariances: Floats, estimable: Bools) -> Floats:
    """In place of (28), which needs the columns' scales: the z with the p-value of the pair's Wald test."""
    p_values = Vectors.of(coefficients, covariances, estimable).p_values(pair_sets(len(coefficients)))
    return np.asarray(-ndtri(np.maximum(p_values, 1e-300) / 2))


@dataclass(frozen=True)
class Distances:
    estimates: Floats
    """D̂ of (36)."""
    errors: Floats
    """(37)"""
    dissimilarities: Floats
    """What the sites vote on."""


def debiased_distances(gaps: Floats, corrections: Floats, variances: Floats, rows: Floats) -> Distances:
    """From (L, L) arrays: ‖γ̃‖² with γ̃ = θ̃ˡ − θ̃ᵏ, and in row l site l's δ̂ and V̂ along γ̃.

    Site k's direction is the opposite one, so its correction is added too. D̂ falls short of the distance by
    ‖γ̃ − γ‖², which can hide a real difference. The vote uses the debiased ⟨γ̃, γ⟩ instead, which has no such
    bias and is also zero for like sites.
    """
    a, b = pairs_of(rows.size)
    alignments = gaps[a, b] + corrections[a, b] + corrections[b, a]
    errors = np.sqrt(4 * (variances[a, b] + variances[b, a]) + 1 / np.minimum(rows[a], rows[b]))
    return Distances(
        np.maximum(2 * alignments - gaps[a, b], 0), errors, np.maximum(2 * alignments, 0) / errors
    )
