"""From a sample in its own units to solvers on standardised columns, and back."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.lasso.columns import Columns
from compute.lasso.cox import CoxLoss
from compute.lasso.losses import BinomialLoss, GaussianLoss, Loss, TiltLoss
from compute.lasso.penalty import Penalty
from compute.lasso.solver import Solver
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample

LOSSES: dict[str, type[Loss]] = {
    "gaussian": GaussianLoss,
    "binomial": BinomialLoss,
    "cox": CoxLoss,
    "tilt": TiltLoss,
}


@dataclass(frozen=True)
class LassoFit:
    """η = intercept + x · coefficients (d,) + offset, in the data's units. Cox has the intercept 0."""

    intercept: float
    coefficients: Floats


@dataclass(frozen=True)
class Training:
    """One set of rows' loss, and its columns' penalties and sizes (p,), as a `Solver` takes them."""

    loss: Loss
    l1: Floats
    l2: Floats
    sizes: Floats


class Problem:
    """One family, sample and penalty. `weights` (n,) sum to one, and `loss` is that of all the rows."""

    def __init__(self, family: str, sample: Sample, penalty: Penalty, weights: Floats | None) -> None:
        if family not in LOSSES:
            raise ValueError(f"the lasso has no family {family!r}")
        weights = np.ones(len(sample.y)) if weights is None else np.asarray(weights, np.float64)
        if weights.shape != sample.y.shape or not np.all(np.isfinite(weights) & (weights >= 0)):
            raise ValueError("expected one finite weight, zero or more, for each row")
        if not weights.any():
            raise FitFailure("no_events" if family == "cox" else "constant_outcome")
        self._family, self._sample, self._mixing = LOSSES[family], sample, penalty.mixing
        self._factors = np.append(0.0, penalty.factors_for(sample.x.shape[1]))
        self.weights: Floats = weights / weights.sum()
        self.loss = self._family(sample, self.weights)
        self._columns = Columns.of(sample.x, self._family.standardising_weights(sample, self.weights))
        self.values = self._columns.values

    def solver(self) -> Solver:
        """A solver for all the rows."""
        whole = self._training(self.loss, np.isfinite(self._columns.scales).astype(np.float64))
        return Solver(self.values, whole.loss, whole.l1, whole.l2, whole.sizes)

    def trainings(self, weights: Floats) -> list[Training]:
        """One for each set of weights (m, n), penalised as if its rows were standardised by themselves."""
        shares = [each / each.sum() for each in weights]
        losses = [self._family(self._sample, each) for each in shares]
        standardising = np.array([self._family.standardising_weights(self._sample, each) for each in shares])
        return list(map(self._training, losses, self._columns.deviations(standardising)))

    def fit(self, loss: Loss, beta: Floats) -> LassoFit:
        """The standardised β (p,) of a `loss`, in the data's units."""
        coefficients = beta[1:] / self._columns.scales
        intercept = loss.origin + beta[0] - self._columns.centres @ coefficients
        return LassoFit(float(intercept) if loss.has_intercept else 0.0, coefficients)

    def _training(self, loss: Loss, deviations: Floats) -> Training:
        deviations = np.concatenate(([float(loss.has_intercept)], deviations))
        usable = np.isfinite(self._factors) & (deviations > 0)
        factors = np.where(usable, self._factors, 0.0)
        l1 = self._mixing * factors * deviations
        # λ carries the outcome's unit and β² carries it twice, so the ridge term is divided by it once.
        l2 = (1 - self._mixing) * factors * deviations**2 / loss.unit
        return Training(loss, l1, l2, np.where(usable, loss.spread * deviations, np.inf))
