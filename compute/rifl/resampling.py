"""Resample the dissimilarities and find the sets of sites that could be the majority (3.1 and 3.3)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from compute.arrays import Bools, Floats
from compute.rifl.voting import count_votes, critical_threshold, have_clique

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
    statistics: Floats = np.abs(draws, out=draws).max(axis=0)
    return statistics


def screen(statistics: Floats, sites: int, size: int) -> Screening:
    """Choose ρ·T exactly, as a quantile of the resamples' critical thresholds, and apply (16) and (17).

    This is quickselect. Only the pivots' thresholds are computed; for any other resample, one clique
    search tells on which side of the pivot it lies.
    """
    wanted = math.ceil(KEPT_SHARE * len(statistics))
    kept = np.zeros(len(statistics), dtype=bool)
    undecided = np.arange(len(statistics))
    threshold = 0.0
    while wanted > 0:
        pivot, others = undecided[:1], undecided[1:]
        threshold = critical_threshold(statistics[pivot[0]], sites, size)
        below = have_clique(statistics, others, sites, size, threshold)
        if below.sum() >= wanted:
            undecided = others[below]
        else:
            kept[pivot] = kept[others[below]] = True
            wanted -= int(below.sum()) + 1
            undecided = others[~below]
    return Screening(threshold, count_votes(statistics[kept], sites, threshold) >= size)
