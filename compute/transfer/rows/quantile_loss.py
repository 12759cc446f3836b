"""The check loss of quantile regression (26)."""

from functools import cached_property

import numpy as np

from compute.arrays import Floats
from compute.jit import kernel
from compute.regression.fit import continuous_outcome, fit_quantile, net_of_offset
from compute.regression.quantile_covariance import require_rows_beyond
from compute.regression.sample import Sample
from compute.transfer.chart import Chart
from compute.transfer.rows.loss import Loss, Pilot

_LUMP = 1 / 3


class QuantileLoss(Loss):
    degree = 1
    window = 2.0
    lumpiness = "tied_quantile"

    def __init__(self, sample: Sample, chart: Chart, tau: float, is_part: bool = False) -> None:
        """A part of a site's rows may be too few, or too alike, to stand alone."""
        super().__init__(sample, chart, tau)
        if not is_part:
            require_rows_beyond(self.rows, chart.size, tau)
        self._tau, self._y = tau, net_of_offset(sample.y, sample) if is_part else continuous_outcome(sample)
        self._residuals, self._z = self._y - sample.x @ chart.origin, sample.x @ chart.axes

    @staticmethod
    def pilot(sample: Sample, tau: float) -> Pilot:
        fit = fit_quantile(sample, tau)
        # Orthogonalising the columns in their order gives the same chart whatever their units and origins.
        triangle = np.linalg.qr(sample.x, mode="r")
        axes = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
        axes *= np.sqrt(fit.model_covariance[-1, -1]) / axes[-1, -1]
        return Pilot(Chart(fit.coefficients, axes), np.eye(len(axes)))

    def by_row(self, thetas: Floats) -> Floats:
        values: Floats = thetas @ self._z.T
        _check_loss_change(values, self._residuals, self._tau)
        return values

    def objective(self, thetas: Floats) -> Floats:
        """A row's loss is linear until its residual changes sign, so only the nearest rows need a visit."""
        return _folded_objective(thetas, *self._by_reach) / self.rows

    def is_lumpy(self) -> bool:
        count = min(self.rows, max(30, self.rows // 10))
        nearest = np.argpartition(np.abs(self._residuals), count - 1)[:count]
        return bool(np.unique(self._y[nearest], return_counts=True)[1].max() > _LUMP * count)

    @cached_property
    def _by_reach(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The linear term; then for each row the least ‖θ‖ that can change its sign (rising), ±z and |r|."""
        signs, sizes = np.where(self._residuals < 0, -1.0, 1.0), np.abs(self._residuals)
        reach = sizes / np.maximum(np.linalg.norm(self._z, axis=1), 1e-150)
        order = np.argsort(reach)
        slope = ((self._residuals < 0) - self._tau) @ self._z
        return slope, reach[order], (signs[:, None] * self._z)[order], sizes[order]


@kernel
def _check_loss_change(shifts: Floats, residuals: Floats, tau: float) -> None:
    """Replace each shift s by ξ(r − s) − ξ(r), in a form that a huge residual cannot blur."""
    for b in range(shifts.shape[0]):
        for i in range(shifts.shape[1]):
            s, r = shifts[b, i], residuals[i]
            shifts[b, i] = (1 - tau) * s + max(r - s, 0.0) if r < 0 else max(s - r, 0.0) - tau * s


@kernel
def _folded_objective(thetas: Floats, slope: Floats, reach: Floats, z: Floats, sizes: Floats) -> Floats:
    totals = np.zeros(thetas.shape[0])
    for b in range(thetas.shape[0]):
        total, square = 0.0, 0.0
        for j in range(slope.size):
            total += slope[j] * thetas[b, j]
            square += thetas[b, j] ** 2
        for i in range(reach.size):
            if reach[i] ** 2 > square:
                break
            overshoot = -sizes[i]
            for j in range(slope.size):
                overshoot += z[i, j] * thetas[b, j]
            total += max(overshoot, 0.0)
        totals[b] = total
    return totals
