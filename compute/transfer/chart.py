"""Coordinates θ for the coefficients β, free of the data's units and shared by all sites."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats


@dataclass(frozen=True)
class Chart:
    """β = origin + axes·θ, with origin (p,) and axes (p, d).

    A spherical chart is for a loss that sees only β's direction. Its origin and axes are orthonormal in the
    covariates' covariance, and θ is the stereographic projection of β: ‖θ‖ = 2·tan(angle/2). Of the usual
    projections, that keeps a rank loss closest to quadratic away from the origin.
    """

    origin: Floats
    axes: Floats
    spherical: bool = False

    @property
    def size(self) -> int:
        return int(self.axes.shape[1])

    @property
    def frame(self) -> Floats:
        """The origin and then the axes, as columns (p, d + 1)."""
        return np.column_stack([self.origin, self.axes])

    def weights(self, thetas: Floats) -> Floats:
        """For points (B, d), the weights (B, d + 1) on the frame's columns that give β."""
        if not self.spherical:
            return np.column_stack([np.ones(len(thetas)), thetas])
        shrink = 4 / (4 + (thetas**2).sum(axis=1, keepdims=True))
        return np.hstack([2 * shrink - 1, shrink * thetas])

    def coefficients(self, theta: Floats) -> Floats:
        beta: Floats = self.frame @ self.weights(theta[None])[0]
        return beta

    def jacobian(self, theta: Floats) -> Floats:
        """∂β/∂θ (p, d)."""
        return self.centred_at(theta).axes * (4 / (4 + theta @ theta) if self.spherical else 1)

    def centred_at(self, theta: Floats) -> "Chart":
        """The chart whose origin is at θ. On a sphere the axes turn along with it."""
        axes = self.axes
        if self.spherical:
            axes = axes - np.outer(4 * self.origin + 2 * axes @ theta, theta) / (4 + theta @ theta)
        return Chart(self.coefficients(theta), axes, self.spherical)
