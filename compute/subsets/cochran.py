"""Cochran's test that the sites in a set share one value, or one vector, for many sets (sets, L) at once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc, chdtri

from compute.arrays import Bools, Floats

_CELLS_AT_ONCE = 2_000_000
_SINGULAR = 1e-10


def critical_values(freedom: Floats, level: float) -> Floats:
    """A set with no degrees of freedom cannot disagree."""
    if freedom.size and (freedom == freedom[0]).all():
        return np.full(freedom.size, _critical_value(float(freedom[0]), level))
    distinct, places = np.unique(freedom, return_inverse=True)
    values: Floats = np.array([_critical_value(own, level) for own in distinct.tolist()])[places]
    return values


@lru_cache(4096)
def _critical_value(freedom: float, level: float) -> float:
    return float(chdtri(freedom, level)) if freedom > 0 else np.inf


def agree_on_value(sets: Bools, estimates: Floats, errors: Floats, level: float) -> Bools:
    weights = (errors.min() / errors) ** 2
    centres = sets @ (weights * estimates) / (sets @ weights)
    with np.errstate(over="ignore"):
        q = np.where(sets, ((estimates - centres[:, None]) / errors) ** 2, 0).sum(axis=1)
    passes: Bools = q <= critical_values(sets.sum(axis=1) - 1.0, level)
    return passes


def _both(known: Bools) -> Bools:
    return known[:, :, None] & known[:, None, :]


@dataclass(frozen=True)
class Vectors:
    """Each site's estimate of d coefficients. One that it cannot estimate has no precision."""

    estimates: Floats
    """(L, d)"""
    precisions: Floats
    """(L, d, d)"""
    known: Bools
    """(L, d)"""

    @classmethod
    def of(cls, estimates: Floats, covariances: Floats, known: Bools | None = None) -> "Vectors":
        """A site whose covariance is singular is compared on nothing, since it claims an exact value."""
        known = np.ones(estimates.shape, dtype=bool) if known is None else known.copy()
        # An unknown coefficient stands in as an independent one of unit variance.
        filled = np.where(_both(known), covariances, np.eye(known.shape[1]))
        errors = np.sqrt(np.diagonal(filled, axis1=1, axis2=2))
        scales = errors[:, :, None] * errors[:, None, :]
        regular = np.linalg.eigvalsh(filled / scales).min(axis=1, initial=1) > _SINGULAR
        known[~regular], precisions = False, np.zeros(covariances.shape)
        precisions[regular] = np.linalg.inv((filled / scales)[regular]) / scales[regular]
        precisions *= _both(known)
        # Q does not depend on the origin, and loses fewer digits near it.
        centre = np.where(known, estimates, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        return cls(np.where(known, estimates - centre, 0), precisions, known)

    def agree(self, sets: Bools, level: float) -> Bools:
        q, freedom = self._tests(sets)
        return np.asarray(q <= critical_values(freedom, level))

    def p_values(self, sets: Bools) -> Floats:
        q, freedom = self._tests(sets)
        return np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), np.maximum(q, 0)), 1.0)

    def _tests(self, sets: Bools) -> tuple[Floats, Floats]:
        """Each set's Q and its degrees of freedom."""
        step = max(1, _CELLS_AT_ONCE // max(1, self.precisions[0].size))
        q = np.concatenate([self._q(sets[start : start + step]) for start in range(0, len(sets), step)])
        counts = sets.astype(np.float64) @ self.known
        return q, np.maximum(counts - 1, 0).sum(axis=1)

    def _q(self, sets: Bools) -> Floats:
        """Σ (θ̂ − θ̄)ᵀ V⁻¹ (θ̂ − θ̄) over each set, about its generalised least squares mean θ̄."""
        sites, size = self.estimates.shape
        members, diagonal = sets.astype(np.float64), np.arange(size)
        scores = np.einsum("lij,lj->li", self.precisions, self.estimates)
        total = (members @ self.precisions.reshape(sites, -1)).reshape(len(sets), size, size)
        total[:, diagonal, diagonal] += members @ self.known == 0
        score = members @ scores
        explained = (score * np.linalg.solve(total, score[..., None])[..., 0]).sum(axis=1)
        q: Floats = members @ (scores * self.estimates).sum(axis=1) - explained
        return q
