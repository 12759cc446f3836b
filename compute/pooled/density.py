"""An external study as a confidence density (2) for the parameters θ and s = log σ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from compute.arrays import Bools, Floats

_HUGE = 1e60
"""Squares and products of smaller numbers do not overflow."""


class Derivatives(Protocol):
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> Floats: ...
    @property
    def hessian(self) -> Floats: ...


@dataclass(frozen=True)
class Curve:
    """One of a study's estimates is of a smooth function of k coefficients, which are terms·θ."""

    figure: int
    terms: Floats
    function: Callable[[Floats], Derivatives]

    def at(self, theta: Floats) -> Derivatives:
        return self.function(self.terms @ theta)


@dataclass(frozen=True)
class Density:
    """The study's estimates (q,) are normal about ξ = matrix·θ + shift + curves, over σ for a probit."""

    estimates: Floats
    covariance: Floats
    """Diagonal, and only a working one, unless `complete`."""
    complete: bool
    matrix: Floats
    shift: Floats
    probit: bool
    varied: Bools
    """The parameters (P,) whose columns varied in the study."""
    curves: Sequence[Curve] = ()
    supposed: Floats | None = None
    """What the covariance is taken to be, where it is not `complete` and that has been settled."""

    @cached_property
    def whitening(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(self.covariance))

    def expected(self, theta: Floats) -> tuple[Floats, Floats]:
        """ξ (q,) before any division by σ, and its Jacobian (q, P)."""
        values, slopes = self.matrix @ theta + self.shift, self.matrix.copy()
        for curve in self.curves:
            here = curve.at(theta)
            values[curve.figure] += here.value
            slopes[curve.figure] += here.gradient @ curve.terms
        return values, slopes

    def is_defined(self, theta: Floats) -> bool:
        found = [curve.at(theta) for curve in self.curves]
        return all((np.abs(part) < _HUGE).all() for f in found for part in (f.value, f.gradient, f.hessian))

    def bending(self, theta: Floats, log_sigma: float) -> Floats:
        """The part (P, P) of the quadratic form's Hessian that comes from the second derivatives of ξ."""
        pulls = self.whitening.T @ self.whitening @ self.residuals(theta, log_sigma)[0]
        pulls *= np.exp(-log_sigma) if self.probit else 1.0
        parts = (pulls[c.figure] * c.terms.T @ c.at(theta).hessian @ c.terms for c in self.curves)
        return sum(parts, np.zeros((theta.size, theta.size)))

    def tangent(self, theta: Floats) -> "Density":
        """The linear mapping that touches this one at θ."""
        values, slopes = self.expected(theta)
        return replace(self, matrix=slopes, shift=values - slopes @ theta, curves=())

    def residuals(self, theta: Floats, log_sigma: float) -> tuple[Floats, Floats]:
        """ξ − γ̂ (q,), and its Jacobian (q, P + 1) in θ and then s."""
        scale = np.exp(-log_sigma) if self.probit else 1.0
        expected, slopes = (part * scale for part in self.expected(theta))
        return expected - self.estimates, np.column_stack([slopes, -expected * self.probit])

    def with_correlation_of(self, information: Floats) -> "Density":
        """Complete published standard errors with the correlations that the analysis's own rows imply.

        As in Theorem 2(d), this assumes that the study's covariates are correlated as ours are.
        """
        if self.complete:
            return self
        if self.supposed is not None:
            return replace(self, covariance=self.supposed, complete=True)
        rows = self.matrix[:, self.varied]
        implied = rows @ np.linalg.solve(information[np.ix_(self.varied, self.varied)], rows.T)
        return replace(self, covariance=self.correlated_as(implied), complete=True)

    def correlated_as(self, implied: Floats) -> Floats:
        """The published variances, with the correlations of another covariance."""
        scales = np.sqrt(np.diag(self.covariance) / np.maximum(np.diag(implied), 1e-300))
        covariance: Floats = implied * np.outer(scales, scales)
        np.fill_diagonal(covariance, np.diag(self.covariance))
        return covariance


@dataclass(frozen=True)
class OwnIntercept:
    """A study's own intercept. It informs nothing else, but gains from what the rest have learnt."""

    estimate: float
    variance: float
    covariances: Floats
    """With the study's other estimates (q,)."""
