"""Resample the dissimilarities and find the sets of sites that could be the majority (3.1 and 3.3)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from compute.arrays import Bools, Floats
from compute.rifl.graphs.voting import count_votes, select_graphs

KEPT_SHARE = 0.1
"""ρ is the least shrinkage at which this share of the resamples has a majority clique."""
_AT_ONCE = 32_000
"""Statistics that stay in the processor's cache."""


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


def resample(dissimilarities: Floats, normals: Floats) -> Floats:
    """Ŝ of (12), as (resamples, pairs), from (measures, pairs) and normals (measures, resamples, pairs).

    Dividing (11) by the standard error leaves each ratio plus a standard normal.
    """
    statistics = np.zeros(normals.shape[1:])
    for measure, noise in zip(dissimilarities, normals, strict=True):
        for start in range(0, len(noise), step := max(1, _AT_ONCE // measure.size)):
            moved, largest = noise[start : start + step] + measure, statistics[start : start + step]
            np.maximum(largest, np.abs(moved, out=moved), out=largest)
    return statistics


def screen(statistics: Floats, sites: int, size: int) -> Screening:
    """Choose ρ·T exactly, as a quantile of the resamples' critical thresholds, and apply (16) and (17)."""
    threshold, kept = select_graphs(statistics, sites, size, math.ceil(KEPT_SHARE * len(statistics)))
    return Screening(threshold, count_votes(statistics[kept], sites, threshold) >= size)
