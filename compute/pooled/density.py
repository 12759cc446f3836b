"""An external study as a confidence density (2) for the parameters θ and s = log σ."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from compute.arrays import Bools, Floats


@dataclass(frozen=True)
class Density:
    """The study's estimates (q,) are normal about ξ = matrix·θ + shift, divided by σ for a probit."""

    estimates: Floats
    covariance: Floats
    """Diagonal, and only a working one, unless `complete`."""
    complete: bool
    matrix: Floats
    shift: Floats
    probit: bool
    varied: Bools
    """The parameters (P,) whose columns varied in the study."""

    @cached_property
    def whitening(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(self.covariance))

    def residuals(self, theta: Floats, log_sigma: float) -> tuple[Floats, Floats]:
        """ξ − γ̂ (q,), and its Jacobian (q, P + 1) in θ and then s."""
        scale = np.exp(-log_sigma) if self.probit else 1.0
        expected = (self.matrix @ theta + self.shift) * scale
        return expected - self.estimates, np.column_stack([self.matrix * scale, -expected * self.probit])

    def with_correlation_of(self, information: Floats) -> "Density":
        """Complete published standard errors with the correlations that the analysis's own rows imply.

        As in Theorem 2(d), this assumes that the study's covariates are correlated as ours are.
        """
        if self.complete:
            return self
        rows = self.matrix[:, self.varied]
        implied = rows @ np.linalg.solve(information[np.ix_(self.varied, self.varied)], rows.T)
        scales = np.sqrt(np.diag(self.covariance) / np.maximum(np.diag(implied), 1e-300))
        covariance = implied * np.outer(scales, scales)
        np.fill_diagonal(covariance, np.diag(self.covariance))
        return replace(self, covariance=covariance, complete=True)


@dataclass(frozen=True)
class OwnIntercept:
    """A study's own intercept. It informs nothing else, but gains from what the rest have learnt."""

    estimate: float
    variance: float
    covariances: Floats
    """With the study's other estimates (q,)."""
