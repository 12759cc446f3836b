"""The one-step objective (7) under the weight matrix (V + αK)⁻¹, for one α after another.

With A = [∂U/∂β, ∂U/∂β · β₀ − U], the product A'(V + αK)⁻¹A holds both X_ps'X_ps and X_ps'y_ps of (8) and (9),
over n. It is formed block by block, since K touches only the p equations of the main study.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotrf, dtrtri

from compute.arrays import Floats
from compute.htlgmm.moments import Moments
from compute.newton import floored_inverse

# Dependent columns make V singular, but only in directions where the equations are 0 as well.
JITTER = 1e-12


@dataclass(frozen=True)
class Quadratic:
    """½ β'·gram·β − linear'β."""

    gram: Floats
    linear: Floats

    def minimum(self) -> Floats:
        return np.asarray(cho_solve((lower_root(self.gram), True), self.linear, check_finite=False))


@dataclass(frozen=True)
class MainBlock:
    """With M the main equations' block of V + αK: A₁'M⁻¹A₁, V₂₁M⁻¹A₁ and V₂₁M⁻¹V₁₂."""

    own: Floats
    cross: Floats
    explained: Floats

    @classmethod
    def of(cls, block: Floats, sides: Floats) -> "MainBlock":
        """`sides` is [A₁, V₁₂]."""
        p, root = len(block), lower_root(block)
        # The model's own variance makes M the equations' derivative, and so most of M⁻¹A₁ the identity.
        known = p if np.array_equal(block, sides[:, :p]) else 0
        white = solve_triangular(root, sides[:, known:], lower=True, check_finite=False)
        product = np.empty((sides.shape[1],) * 2)
        product[:known], product[:, :known] = sides[:known], sides[:known].T
        product[known:, known:] = white.T @ white
        return cls(product[: p + 1, : p + 1], product[p + 1 :, : p + 1], product[p + 1 :, p + 1 :])


def quadratics(moments: Moments, kernel: str, weights: Sequence[float]) -> Iterator[Quadratic]:
    """The objective for each α. The multiplicative kernel needs one factorisation for them all."""
    p, v = len(moments.point), moments.covariance
    a = np.column_stack([moments.jacobian, moments.jacobian @ moments.point - moments.value])
    sides = np.hstack([a[:p], v[:p, p:]])
    plain = None if kernel == "ridge" else MainBlock.of(v[:p, :p], sides)
    for weight in weights:
        if plain is None:
            main, share = MainBlock.of(regularised(v[:p, :p], kernel, weight), sides), 1.0
        else:
            main, share = plain, 1 / (1 + weight)
        rest = a[p:] - share * main.cross
        weighted = steady_inverse(v[p:, p:] - share * main.explained) @ rest[:, :p]
        gram = dgemm(1.0, weighted, rest[:, :p], share, main.own[:p, :p].T, trans_a=True).T
        yield Quadratic(gram, rest[:, p] @ weighted + share * main.own[p, :p])


def steady_inverse(matrix: Floats) -> Floats:
    """`floored_inverse`, by way of Cholesky's quicker factor where no eigenvalue can be near the floor."""
    lower, failed = dpotrf(matrix, lower=True)
    if not failed:
        root = dtrtri(lower, lower=True)[0]
        inverse: Floats = root.T @ root
        if matrix.trace() * inverse.trace() < 1 / JITTER:
            return inverse
    return floored_inverse(matrix)


def regularised(v11: Floats, kernel: str, weight: float) -> Floats:
    """V₁₁ + αK₁₁. The ridge kernel has V₁₁'s mean diagonal, so that α means as much under either kernel."""
    if kernel == "ridge":
        return v11 + weight * float(np.diag(v11).mean()) * np.eye(len(v11))
    return (1 + weight) * v11


def lower_root(matrix: Floats) -> Floats:
    """Cholesky's factor of a positive semi-definite matrix, lifted just enough to have one."""
    lift = JITTER * max(float(np.diag(matrix).max()), JITTER)
    while True:
        try:
            return np.linalg.cholesky(matrix + lift * np.eye(len(matrix)))
        except np.linalg.LinAlgError:
            lift *= 100
