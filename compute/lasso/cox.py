"""Cox's partial likelihood as a function of η, with row weights and Efron's correction for ties.

Rows are sorted latest first, so a risk set is a prefix. With S(j) = Σ_{i≤j} wᵢ exp ηᵢ, the l-th of d tied
events has the denominator D = (1 − l/d) · S(last of the tie) + (l/d) · S(row before the tie), and the loss
is Σ (w̄ log D − wη) over events, where w̄ is the tie's mean weight, as in R's `coxph`.
"""

import numpy as np

from compute.arrays import Floats
from compute.lasso.losses import Curvature, Loss, Score
from compute.regression.cox import RiskSets, events_of
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample


class CoxLoss(Loss):
    """If η spans so much that a whole risk set underflows, the residuals are NaN and the path ends."""

    has_intercept = False

    def __init__(self, sample: Sample, weights: Floats) -> None:
        # Only the outcome is kept, so that taking rows never copies the columns.
        self._outcome = Sample(sample.x[:, :0], sample.y, sample.offset, events_of(sample))
        sets = RiskSets.of(self._outcome.rows(weights > 0))
        if not len(sets.events):
            raise FitFailure("no_events")
        self._order = np.flatnonzero(weights > 0)[sets.order]
        self._weights, self._offset = weights[self._order], sample.offsets[self._order]
        self._observed = self._weights * events_of(sample)[self._order]
        self.spread = float(self._observed.sum())
        self._mean_weights = np.bincount(sets.first, self._weights[sets.events])[sets.first] / sets.tied
        self._last = sets.last
        self._last_share, self._before, self._before_share = sets.efron

    def value(self, eta: Floats) -> float:
        """Minus the log partial likelihood."""
        centred = self._centred(eta)
        denominators = self._over_risk_sets(self._weights * np.exp(centred))
        return float(self._mean_weights @ np.log(denominators) - self._observed @ centred)

    def residuals(self, eta: Floats) -> Floats:
        risk = self._weights * np.exp(self._centred(eta))
        hazard = self._over_events(self._mean_weights / self._over_risk_sets(risk))
        residuals = np.zeros(len(eta))
        residuals[self._order] = self._observed - risk * hazard
        return residuals

    def curvature(self, eta: Floats) -> Curvature:
        risk = self._weights * np.exp(self._centred(eta))
        denominators = self._over_risk_sets(risk)
        jumps = self._mean_weights / denominators
        hazard = self._over_events(jumps)

        def multiply(vectors: Floats) -> Floats:
            products = np.zeros_like(vectors)
            for product, vector in zip(products, vectors, strict=True):
                values = vector[self._order]
                means = self._over_risk_sets(risk * values) / denominators
                product[self._order] = risk * (hazard * values - self._over_events(jumps * means))
            return products

        return multiply

    def held_out(self, training: Floats, test: Floats) -> Score:
        """What the test rows add to the training rows' deviance: a small fold has too few risk sets alone."""
        whole, part = CoxLoss(self._outcome, training + test), CoxLoss(self._outcome, training)
        total = float(test.sum())
        return lambda eta: 2 * (whole.value(eta) - part.value(eta)) / total

    def _centred(self, eta: Floats) -> Floats:
        ordered = eta[self._order] + self._offset
        centred: Floats = ordered - ordered.max()
        return centred

    def _over_risk_sets(self, values: Floats) -> Floats:
        """Each event's sum over its risk set, with Efron's shares: sorted rows to events."""
        sums = values.cumsum()
        totals: Floats = self._last_share * sums[self._last] + self._before_share * sums[self._before]
        return totals

    def _over_events(self, values: Floats) -> Floats:
        """The transpose of `_over_risk_sets`: events to sorted rows."""
        n = len(self._order)
        steps = np.bincount(self._last, self._last_share * values, n)
        steps += np.bincount(self._before, self._before_share * values, n)
        return steps[::-1].cumsum(dtype=np.float64)[::-1]
