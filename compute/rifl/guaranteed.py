"""The guaranteed interval, its ladder and its joint region. They are not in the paper.

Each is a union over the sets of sites that could be the majority and pass a test of agreement, as in
`compute.subsets.union`. With several coefficients the test is on all of them. It is then not independent of
one term's mean, but both events are symmetric and convex, so by the Gaussian correlation inequality they
hold together at least as often as if it were.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from compute.arrays import Bools, Floats
from compute.normal import Interval
from compute.rifl.ellipsoids import Ellipsoid, subset_ellipsoids
from compute.rifl.graphs.voting import majority_size
from compute.rifl.likeness import Likeness
from compute.subsets.cochran import Vectors, agree_on_value
from compute.subsets.quorum import Quorum
from compute.subsets.union import Union, interval_level, screening_level, union_of_sets, unite

Screen = Literal["model", "term", "none"]
"""What the sets had to agree on. With `none` no set agreed, and all were taken."""

_MOST_RUNGS = 10
_MOST_ELLIPSOIDS = 5_000


@dataclass(frozen=True)
class Claims:
    """What L sites say of one quantity."""

    estimates: Floats
    errors: Floats
    likeness: Likeness | None = None
    """Of the rest of their models, if there is any."""
    shared_variance: float = 0.0
    _unions: dict[tuple[Hashable, float], "Guarantee | None"] = field(default_factory=dict, init=False)

    def screened(self, quorum: Quorum, alpha: float) -> "Guarantee | None":
        """It is kept, since the ladder's last rung is usually the interval itself."""
        key = quorum.key, alpha
        if key not in self._unions:
            self._unions[key] = _screened(self, quorum, alpha)
        return self._unions[key]


@dataclass(frozen=True)
class Guarantee:
    union: Union
    screen: Screen


@dataclass(frozen=True)
class Rung:
    differing: int
    interval: Interval | None
    """If at most so many sites differ. None if the data rule that out."""


@dataclass(frozen=True)
class Region:
    ellipsoids: tuple[Ellipsoid, ...]
    screen: Screen
    box: Floats | None = None
    """(q, 2). Where the sets are too many, the region is this box, and the one ellipsoid encloses it."""


def majority_quorum(votes: Floats, majority: float) -> Quorum:
    """More than this share of the votes (L,), which are all 1 where sites are counted."""
    return Quorum.of_votes(votes, majority_size(int(votes.sum()), majority))


def guaranteed_interval(claims: Claims, quorum: Quorum, alpha: float) -> Guarantee:
    if found := claims.screened(quorum, alpha):
        return found
    every = union_of_sets(claims.estimates, claims.errors, quorum, alpha, claims.shared_variance, level=0.0)
    assert every is not None
    return Guarantee(every, "none")


def _screened(claims: Claims, quorum: Quorum, alpha: float) -> Guarantee | None:
    if claims.likeness and (union := _on_model(claims, claims.likeness, quorum, alpha)):
        return Guarantee(union, "model")
    union = union_of_sets(claims.estimates, claims.errors, quorum, alpha, claims.shared_variance)
    return Guarantee(union, "term") if union else None


def _on_model(claims: Claims, likeness: Likeness, quorum: Quorum, alpha: float) -> Union | None:
    """Without Q for every set, half of ν goes to tests of pairs of sites and half to Q on the term."""
    level, shared = screening_level(alpha), claims.shared_variance
    if likeness.vectors and quorum.is_listable:
        return unite(likeness.agreeing(quorum, level), claims.estimates, claims.errors, alpha, shared)
    clashes = likeness.clashes(quorum, level / 2)
    kept = _could_belong(clashes, quorum)
    if not kept.any():
        return None
    estimates, errors, quorum = claims.estimates[kept], claims.errors[kept], quorum.among(kept)
    if not quorum.is_listable:
        return union_of_sets(estimates, errors, quorum, alpha, shared, level / 2)
    sets = _without_clashes(quorum.sets, clashes[np.ix_(kept, kept)])
    return unite(sets[agree_on_value(sets, estimates, errors, level / 2)], estimates, errors, alpha, shared)


def _could_belong(clashes: Bools, quorum: Quorum) -> Bools:
    """The sites that have a quorum of others like them, of which the same is true."""
    kept = np.ones(len(clashes), dtype=bool)
    while (lonely := kept & (~clashes @ (quorum.votes * kept) < quorum.needed)).any():
        kept &= ~lonely
    return kept


def _without_clashes(sets: Bools, clashes: Bools) -> Bools:
    peaceful: Bools = sets[~(sets & (sets @ clashes.astype(np.float64) > 0)).any(axis=1)]
    return peaceful


def ladder(claims: Claims, alpha: float) -> list[Rung]:
    """From no site that differs to the most that leave a majority: every count, or ten evenly spread."""
    sites = claims.estimates.size
    most = sites - majority_size(sites, 0.5)
    rungs = []
    for differing in sorted({most * step // (_MOST_RUNGS - 1) for step in range(_MOST_RUNGS)}):
        found = claims.screened(Quorum.of_sites(sites, sites - differing), alpha)
        rungs.append(Rung(differing, found.union.hull if found else None))
    return rungs


def last_rung_with_effect(rungs: Sequence[Rung]) -> Rung | None:
    """The last before the first that holds zero, or changes sign. The rungs need not be nested."""
    last = None
    for rung in rungs:
        if rung.interval is None:
            continue
        if 0 in rung.interval or (
            last and last.interval and (last.interval.lower > 0) != (rung.interval.lower > 0)
        ):
            break
        last = rung
    return last


def guaranteed_region(
    estimates: Floats, covariances: Floats, likeness: Likeness | None, quorum: Quorum, alpha: float
) -> Region:
    """For q coefficients at once, from their estimates (L, q) and covariances (L, q, q)."""
    if not quorum.is_listable or len(quorum.sets) > _MOST_ELLIPSOIDS:
        return _box(estimates, covariances, likeness, quorum, alpha)
    level, own = screening_level(alpha), Vectors.of(estimates, covariances)
    candidates: dict[Screen, Bools] = {}
    if likeness and likeness.vectors:
        candidates["model"] = likeness.agreeing(quorum, level)
    elif likeness:
        sets = quorum.sets[own.agree(quorum.sets, level / 2)]
        candidates["model"] = _without_clashes(sets, likeness.clashes(quorum, level / 2))
    candidates["term"] = quorum.sets[own.agree(quorum.sets, level)]
    candidates["none"] = quorum.sets
    screen = next(screen for screen, sets in candidates.items() if len(sets))
    return Region(
        subset_ellipsoids(candidates[screen], estimates, covariances, interval_level(alpha)), screen
    )


def _box(
    estimates: Floats, covariances: Floats, likeness: Likeness | None, quorum: Quorum, alpha: float
) -> Region:
    """Each term's own interval at Bonferroni's level."""
    sites, size = estimates.shape
    sides = [
        guaranteed_interval(
            Claims(estimates[:, j], covariances[:, j, j] ** 0.5, likeness), quorum, alpha / size
        )
        for j in range(size)
    ]
    box = np.array([[side.union.hull.lower, side.union.hull.upper] for side in sides])
    around = Ellipsoid(
        np.ones(sites, dtype=bool), box.mean(axis=1), np.diag(np.ptp(box, axis=1) ** 2 / 4), size
    )
    weakest = max((side.screen for side in sides), key=("model", "term", "none").index)
    return Region((around,), weakest, box)
