"""Resample the dissimilarities and find the sets of sites that could be the majority (3.1 and 3.3)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from compute.arrays import Bools, Floats
from compute.rifl.voting import count_votes, select_graphs

KEPT_SHARE = 0.1
"""ρ is the least shrinkage at which this share of the resamples has a majority clique."""


@dataclass(frozen=True)
class Screening:
    threshold: float
    """ρ·T of (14)."""
    prevailing: Bools
    """Ṽ of (17) for each kept resample, (kept, L)."""


def sampling_level(alpha: float) -> float:
    """ν, the part of α that pays for the resampling."""
    return alpha / 20


def bonferroni_threshold(dissimilarities: Floats, level: float) -> float:
    """The two-sided normal threshold for all of (measures, pairs) at once: (5), (6) and T of (13)."""
    return float(-ndtri(level / (2 * dissimilarities.size)))


def resample(dissimilarities: Floats, resamples: int, rng: np.random.Generator) -> Floats:
    """Ŝ of (12): from (measures, pairs) to (resamples, pairs).

    Dividing (11) by the standard error leaves each ratio plus a standard normal.
    """
    draws = rng.standard_normal((len(dissimilarities), resamples, dissimilarities.shape[1]))
    draws += dissimilarities[:, None, :]
    statistics: Floats = np.abs(draws, out=draws)[0]
    for measure in draws[1:]:
        np.maximum(statistics, measure, out=statistics)
    return statistics


def screen(statistics: Floats, sites: int, size: int) -> Screening:
    """Choose ρ·T exactly, as a quantile of the resamples' critical thresholds, and apply (16) and (17)."""
    threshold, kept = select_graphs(statistics, sites, size, math.ceil(KEPT_SHARE * len(statistics)))
    return Screening(threshold, count_votes(statistics[kept], sites, threshold) >= size)
