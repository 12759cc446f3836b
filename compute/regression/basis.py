"""A well-conditioned basis for a design, and the coefficients that the design cannot identify.

A coefficient is estimable only if every null vector of the design is zero in its place. Null vectors are
sought among the centred columns, where a covariate's origin cannot pass for collinearity.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats
from compute.regression.failure import Cause

# Values that differ by less than this share of their size differ by rounding alone.
ROUNDING = 1e-14
# A column is dependent when the others leave less than this share of its standard deviation.
RANK_TOLERANCE = 1e-7
# The relative accuracy of a combination of column means, when those are up to 1e6 standard deviations.
LEVEL_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Basis:
    """z (n, rank) spans the design and has z'z = nI. Its coefficients γ give β = transform @ γ.

    That β is one solution among many in the `lost` columns, and the only one in the rest.
    """

    z: Floats
    transform: Floats
    lost: Mapping[int, Cause]

    @property
    def has_estimable_column(self) -> bool:
        return len(self.lost) < len(self.transform)

    def project(self, values: Floats) -> Floats:
        """The least-squares γ (rank,) for values (n,), refined once in case their mean is large."""
        gamma = values @ self.z / len(values)
        return gamma + (values - self.z @ gamma) @ self.z / len(values)


def is_constant(values: Floats) -> bool:
    """Whether the values (n,) are all the same, up to rounding."""
    low, high = float(values.min()), float(values.max())
    return high - low <= ROUNDING * max(-low, high)


def design_basis(x: Floats, *, baseline: bool = False) -> Basis:
    """The basis of x (n, p), n ≥ 1. With `baseline`, a constant is absorbed elsewhere, as in Cox's model."""
    columns = Standardised.of(x)
    kept, triangle = independent_columns(columns.centred)
    null = null_vectors(kept, triangle)
    levels = np.zeros(null.shape[1]) if baseline else combination_levels(null, columns.means)
    inverse: Floats = np.zeros((len(kept), len(triangle)))
    inverse[kept] = np.linalg.inv(triangle[:, kept])
    z: Floats = columns.centred @ inverse
    if levels.any():
        # The columns can make a constant, so centring them has not changed their span.
        anchor = int(np.argmax(np.abs(levels) / np.abs(null).sum(axis=0)))
        unit = null[:, anchor] / levels[anchor]
        z = np.column_stack([np.ones(len(x)), z])
        inverse = np.column_stack([unit, inverse - np.outer(unit, columns.means @ inverse)])
        null = np.delete(null - np.outer(unit, levels), anchor, axis=1)
    elif not baseline:
        z, triangle = orthonormalised(z + columns.means @ inverse)
        inverse = inverse @ np.linalg.inv(triangle)
    aliased = support(null)
    return Basis(z, inverse / columns.scales[:, None], causes(aliased, columns, baseline))


@dataclass(frozen=True)
class Standardised:
    """x = (centred + means) · scales. A centred column has unit variance, or is zero if constant."""

    centred: Floats
    means: Floats
    scales: Floats
    constant: Bools

    @classmethod
    def of(cls, x: Floats) -> "Standardised":
        centred = np.array(x, dtype=np.float64, order="F")
        constant = np.array([is_constant(column) for column in centred.T], dtype=np.bool_)
        # Dividing by a power of two is exact, and keeps the squares below in range.
        sizes = np.ldexp(0.5, np.frexp(np.abs(centred).max(axis=0))[1])
        centred /= sizes
        means = centred.mean(axis=0)
        centred -= means
        centred[:, constant] = 0
        spreads = np.where(constant, np.abs(means), np.sqrt(np.mean(centred**2, axis=0)))
        spreads[spreads == 0] = 1
        centred /= spreads
        return cls(centred, means / spreads, sizes * spreads, constant)


def orthonormalised(columns: Floats) -> tuple[Floats, Floats]:
    """z (n, k) and a triangle (k, k) with columns = z @ triangle and z'z = nI."""
    q, r = np.linalg.qr(columns)
    root = np.sqrt(len(columns))
    return q * root, r / root


def independent_columns(centred: Floats) -> tuple[Bools, Floats]:
    """Which columns span the rest (p,), and every column's coordinates (rank, p) in an orthonormal basis.

    Pivoted Gram–Schmidt on the triangular factor, which has the same inner products in at most p rows.
    """
    rest = np.linalg.qr(centred, mode="r") / np.sqrt(len(centred))
    kept = np.zeros(centred.shape[1], dtype=np.bool_)
    coordinates: list[Floats] = []
    while (norms := np.linalg.norm(rest, axis=0)).max(initial=0) > RANK_TOLERANCE:
        pivot = int(np.argmax(norms))
        direction = rest[:, pivot] / norms[pivot]
        coordinates.append(direction @ rest)
        rest -= np.outer(direction, coordinates[-1])
        kept[pivot] = True
    return kept, np.array(coordinates).reshape(len(coordinates), len(kept))


def null_vectors(kept: Bools, coordinates: Floats) -> Floats:
    """For each dependent column, the combination that cancels it, with rounding set to 0: (p, p − rank)."""
    null = np.eye(len(kept))[:, ~kept]
    null[kept] = -np.linalg.solve(coordinates[:, kept], coordinates[:, ~kept])
    null[np.abs(null) <= RANK_TOLERANCE] = 0
    return null


def combination_levels(null: Floats, means: Floats) -> Floats:
    """The constant that each null vector of the centred columns makes of the uncentred ones."""
    levels = means @ null
    noise = RANK_TOLERANCE + LEVEL_TOLERANCE * (np.abs(means) @ np.abs(null))
    return np.where(np.abs(levels) > noise, levels, 0.0)


def support(vectors: Floats) -> Bools:
    """The places (p,) where some column of `vectors` (p, k), in standardised units, is not zero."""
    largest: Floats = np.abs(vectors).max(axis=1, initial=0)
    return largest > RANK_TOLERANCE


def causes(aliased: Bools, columns: Standardised, baseline: bool) -> dict[int, Cause]:
    """Name each loss. A lone non-zero constant is the intercept, which only collinearity can take."""
    nonzero = columns.constant & (columns.means != 0)
    constant = columns.constant & ~nonzero if nonzero.sum() == 1 and not baseline else columns.constant
    return {int(j): "constant" if constant[j] else "collinear" for j in np.flatnonzero(aliased)}
