"""RIFL for one quantity or one vector, from the sites' estimates to the answer (Algorithm 1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compute.arrays import Bools, Floats
from compute.meta_analysis import homogeneity_p_value
from compute.normal import Interval, critical_value
from compute.rifl.dissimilarity import local_dissimilarity, squared_distance_dissimilarity
from compute.rifl.draws import Draws
from compute.rifl.ellipsoids import Ellipsoid, subset_ellipsoids
from compute.rifl.graphs.voting import majority_size, maximum_clique
from compute.rifl.inversion import inverted_test_hull
from compute.rifl.resampling import bonferroni_threshold, resample, sampling_level, screen
from compute.subsets.union import disjoint_pieces, subset_intervals

_VOTE_LEVEL = 0.05
_REFUTATION_LEVEL = 0.01
_REPEAT_BUDGET = 4_000_000
"""Resampled pairs to spend on the Monte Carlo range: 100 repeats up to 13 sites, 10 from 39 on."""


@dataclass(frozen=True)
class Settings:
    seed: int
    alpha: float = 0.05
    majority: float = 0.5
    resamples: int = 500
    repeats_resampling: bool = True
    """Whether to measure the Monte Carlo range, which takes 10 to 100 times as long as the interval."""

    @cached_property
    def draws(self) -> Draws:
        return Draws(self.seed)

    @property
    def interval_alpha(self) -> float:
        """α₁ of (18)."""
        return self.alpha - sampling_level(self.alpha)


@dataclass(frozen=True)
class Evidence:
    """What L sites say of one quantity."""

    estimates: Floats
    errors: Floats
    global_dissimilarity: Floats | None = None
    """One ratio per pair of sites, or None where the quantity is the whole model (Remark 1)."""
    shared_variance: float = 0.0
    """Of an error that every estimate has alike. It parts no two sites, and pooling does not shrink it."""

    @cached_property
    def dissimilarities(self) -> Floats:
        return _stack(local_dissimilarity(self.estimates, self.errors), self.global_dissimilarity)


@dataclass(frozen=True)
class Vote:
    prevailing: Bools
    """The prevailing set of each kept resample, (kept, L)."""
    needed: int
    rho: float

    @property
    def is_doubtful(self) -> bool:
        """Section 8: even the unshrunk threshold finds a majority in too few resamples."""
        return self.rho >= 1

    @property
    def generalizability(self) -> Floats:
        """p̂ of section 3.1: how often each site is in the prevailing set."""
        shares: Floats = self.prevailing.mean(axis=0)
        return shares


@dataclass(frozen=True)
class UnionInterval:
    pieces: tuple[Interval, ...]
    vote: Vote

    @property
    def hull(self) -> Interval:
        return Interval(self.pieces[0].lower, self.pieces[-1].upper)


@dataclass(frozen=True)
class MonteCarloRange:
    """Where each end of the hull fell when the resampling was repeated."""

    repeats: int
    lower: Interval
    upper: Interval


@dataclass(frozen=True)
class JointRegion:
    ellipsoids: tuple[Ellipsoid, ...]
    vote: Vote


def _stack(local: Floats, overall: Floats | None) -> Floats:
    return local[None] if overall is None else np.stack([local, overall])


def _vote(dissimilarities: Floats, sites: int, settings: Settings, repeat: int = 0) -> Vote:
    measures, pairs = dissimilarities.shape
    normals = settings.draws.normals((measures, settings.resamples, pairs), "rifl", repeat)
    statistics = resample(dissimilarities, normals)
    needed = majority_size(sites, settings.majority)
    screening = screen(statistics, sites, needed)
    unshrunk = bonferroni_threshold(dissimilarities, sampling_level(settings.alpha))
    return Vote(screening.prevailing, needed, screening.threshold / unshrunk)


def union_interval(evidence: Evidence, settings: Settings, repeat: int = 0) -> UnionInterval:
    """The RIFL confidence set (19). Each `repeat` draws its own resamples."""
    vote = _vote(evidence.dissimilarities, evidence.estimates.size, settings, repeat)
    ends = subset_intervals(
        vote.prevailing,
        evidence.estimates,
        evidence.errors,
        settings.interval_alpha,
        evidence.shared_variance,
    )
    return UnionInterval(disjoint_pieces(*ends), vote)


def monte_carlo_range(evidence: Evidence, settings: Settings, reported: Interval) -> MonteCarloRange:
    """The ends are extremes over the resamples, so only drawing them again shows how far they move."""
    sites = evidence.estimates.size
    affordable = _REPEAT_BUDGET // (settings.resamples * sites * (sites - 1) // 2)
    repeats = min(100, max(10, affordable)) if settings.repeats_resampling else 1
    hulls = [reported, *(union_interval(evidence, settings, repeat).hull for repeat in range(1, repeats))]
    lower, upper = [hull.lower for hull in hulls], [hull.upper for hull in hulls]
    return MonteCarloRange(repeats, Interval(min(lower), max(lower)), Interval(min(upper), max(upper)))


def conservative_interval(evidence: Evidence, union: UnionInterval, alpha: float) -> Interval:
    """RIFL's hull, widened to hold the inverted test's set, which alone may be empty or very short."""
    inverted = inverted_test_hull(evidence.estimates, evidence.errors, union.vote.needed, alpha)
    if inverted is None:
        return union.hull
    margin = critical_value(alpha) * evidence.shared_variance**0.5
    return Interval(
        min(inverted.lower - margin, union.hull.lower), max(inverted.upper + margin, union.hull.upper)
    )


def refutes_majority(evidence: Evidence, vote: Vote) -> bool:
    """Whether no majority of the sites fits any one value, even at the 1% level."""
    return inverted_test_hull(evidence.estimates, evidence.errors, vote.needed, _REFUTATION_LEVEL) is None


def prevailing_homogeneity(evidence: Evidence, vote: Vote) -> float:
    """Cochran's p-value among the sites that usually prevail. If small, some of the minority got in."""
    shares = vote.generalizability
    usual = shares >= min(0.5, np.sort(shares)[-vote.needed])
    return homogeneity_p_value(evidence.estimates[usual], evidence.errors[usual])


def voted_clique(evidence: Evidence) -> Bools:
    """V̂ of (8): the maximum clique of the observed votes (5), with no resampling."""
    dissimilarities = evidence.dissimilarities
    threshold = bonferroni_threshold(dissimilarities, _VOTE_LEVEL)
    return maximum_clique(dissimilarities.max(axis=0), evidence.estimates.size, threshold)


def joint_region(
    estimates: Floats, covariances: Floats, rows: Floats, overall: Floats | None, settings: Settings
) -> JointRegion:
    """The union of ellipsoids of section 3.2, from standardised estimates (L, q) and covariances (L, q, q).

    `overall` is the global dissimilarity, or None where the q coefficients are the whole model.
    """
    local = squared_distance_dissimilarity(estimates, covariances, np.ones(estimates.shape, dtype=bool), rows)
    vote = _vote(_stack(local, overall), rows.size, settings)
    return JointRegion(
        subset_ellipsoids(vote.prevailing, estimates, covariances, settings.interval_alpha), vote
    )
