"""Sums of a model's predictions over some rows, with what the delta method and their own variance need."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.regression import links
from compute.regression.sample import Sample
from compute.scatter import Scatter


@dataclass(frozen=True)
class Predicted:
    """At K points. Those of disjoint clusters add up."""

    totals: Scatter
    """Over the clusters, or rows: of their weight, and then their K weighted predictions."""
    gradients: Floats
    """(K, p)."""

    @classmethod
    def of(cls, family: str, points: Floats, sample: Sample) -> "Predicted":
        eta = points @ sample.x.T + sample.offsets
        weights = np.ones(len(sample.y)) if sample.weights is None else sample.weights
        totals = np.vstack([weights, weights * links.mean(family, eta)])
        if sample.clusters is not None:
            codes = np.unique(sample.clusters, return_inverse=True)[1]
            totals = np.array([np.bincount(codes, row) for row in totals])
        return cls(Scatter.of(totals), (weights * links.slope(family, eta)) @ sample.x)

    def __add__(self, other: "Predicted") -> "Predicted":
        return Predicted(self.totals + other.totals, self.gradients + other.gradients)

    @property
    def sums(self) -> Floats:
        """The weight, and then the predictions."""
        return self.totals.rows * self.totals.mean

    def covariance(self) -> Floats:
        """(K, K): of the sums of predictions, at a fixed total weight."""
        units, means = self.totals.rows, self.totals.mean[1:] / self.totals.mean[0]
        centring = np.column_stack([-means, np.eye(means.size)])
        found: Floats = centring @ self.totals.products @ centring.T * units / max(units - 1, 1)
        return found
