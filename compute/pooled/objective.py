"""The augmented objective (3): the sites' summed loss plus the external studies' quadratic forms.

A gaussian loss is half the residual sum of squares. It is weighed against the studies by 1/σ², and σ is
profiled out here, so the sites never need it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from compute.arrays import Floats
from compute.pooled.density import Density


@dataclass(frozen=True)
class Totals:
    """The sites' sums at one θ. The matrices are there only if they were asked for."""

    theta: Floats
    loss: float
    gradient: Floats
    hessian: Floats | None = None
    score_outer: Floats | None = None
    by_site: Mapping[str, "Totals"] = field(default_factory=dict)
    """Each site's own sums, in the columns of its design."""
    squares: Floats | None = None
    """For a group of sites (3, p): ΣU², ΣI and ΣI² over them, of each column's score and information."""
    between: Floats | None = None
    """If the sums are means over m imputations: the gradient's covariance between those, times 1 + 1/m."""
    is_loss_foreseen: bool = False
    """Whether the sites gave only the derivatives."""

    @property
    def matrix(self) -> Floats:
        """The Hessian, where it is known to have been asked for."""
        assert self.hessian is not None
        return self.hessian


@dataclass(frozen=True)
class State:
    theta: Floats
    log_sigma: float
    totals: Totals
    value: float
    gradient: Floats
    external_precision: Floats
    """The studies' part of the Hessian in θ."""

    @property
    def weight(self) -> float:
        """On the sites' loss."""
        return float(np.exp(-2 * self.log_sigma))


@dataclass(frozen=True)
class Objective:
    densities: Sequence[Density]
    freedom: int | None
    """n − p for a gaussian family, which makes σ² the usual unbiased estimate. Otherwise None."""

    def at(self, totals: Totals) -> State:
        theta = totals.theta
        log_sigma = self._profile(theta, totals.loss)
        residuals, jacobian = self._whitened(theta, log_sigma)
        weight, slopes, pull = np.exp(-2 * log_sigma), jacobian[:, :-1], jacobian[:, -1]
        # Where θ moves, σ follows, which takes some curvature away.
        crossed = slopes.T @ pull
        precision = slopes.T @ slopes - np.outer(crossed, crossed) / (self.sigma_information + pull @ pull)
        value = weight * totals.loss + (self.freedom or 0) * log_sigma + residuals @ residuals / 2
        return State(
            theta, log_sigma, totals, float(value), weight * totals.gradient + residuals @ slopes, precision
        )

    @property
    def is_curved(self) -> bool:
        return any(density.curves for density in self.densities)

    def is_defined(self, theta: Floats) -> bool:
        return all(density.is_defined(theta) for density in self.densities)

    def newton_step(self, state: State, bends: bool = True) -> Floats:
        """For parameters on any scales. Where the Hessian is not positive definite, it is Gauss-Newton's."""
        hessian = state.weight * state.totals.matrix + state.external_precision
        scales = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
        units = np.outer(scales, scales)
        if curved := [density for density in self.densities if density.curves and bends]:
            exact = hessian + sum(density.bending(state.theta, state.log_sigma) for density in curved)
            hessian = exact if np.linalg.eigvalsh(exact / units)[0] > 1e-12 else hessian
        step: Floats = -np.linalg.lstsq(hessian / units, state.gradient / scales)[0] / scales
        return step

    @property
    def sigma_information(self) -> float:
        """The rows' information on log σ. Without a σ, any positive number keeps the algebra the same."""
        return 2.0 * (self.freedom or 1)

    def _whitened(self, theta: Floats, log_sigma: float) -> tuple[Floats, Floats]:
        stacked = [np.empty((0, theta.size + 2))]
        stacked += [d.whitening @ np.column_stack(d.residuals(theta, log_sigma)) for d in self.densities]
        both = np.vstack(stacked)
        return both[:, 0], both[:, 1:]

    def _profile(self, theta: Floats, loss: float) -> float:
        """The best log σ at this θ. With u = 1/σ the objective is a·u² − b·u − (n − p)·log u + constant."""
        if self.freedom is None:
            return 0.0
        a, b = max(loss, 1e-300), 0.0
        for density in self.densities:
            if density.probit:
                expected = density.whitening @ density.expected(theta)[0]
                a, b = (
                    a + float(expected @ expected) / 2,
                    b + float(expected @ density.whitening @ density.estimates),
                )
        return float(-np.log((b + np.sqrt(b**2 + 8 * a * self.freedom)) / (4 * a)))
