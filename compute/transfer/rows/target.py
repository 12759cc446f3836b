"""Inference from the target's rows alone (section 2.1)."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.regression.failure import FitFailure
from compute.regression.sample import Sample
from compute.transfer.chart import Chart
from compute.transfer.quadratic import Quadratic
from compute.transfer.rows.local_fit import fit_quadratic, row_scores
from compute.transfer.rows.loss import Loss
from compute.transfer.sampler import Posterior, sample


@dataclass(frozen=True)
class TargetFit:
    chart: Chart
    """Centred on the estimate (4)."""
    posterior: Posterior
    quadratic: Quadratic
    lumpy: bool


def temperature(loss: Loss, covariance: Floats, rng: np.random.Generator) -> float:
    """The T for which exp(−n·M/T) spreads as far as the estimate does, whatever the units of M.

    If Σ = T·A, the density's covariance T(nA)⁻¹ is the sandwich, and equals T²(nΣ)⁻¹.
    """
    variance = row_scores(loss, np.zeros(len(covariance)), np.linalg.cholesky(covariance), rng).variance
    return float(np.sqrt(loss.rows * np.trace(covariance @ variance) / len(covariance)))


def fit_target(
    kind: type[Loss], rows: Sample, tau: float, effective_size: int, rng: np.random.Generator
) -> TargetFit:
    pilot = kind.pilot(rows, tau)
    loss = kind(rows, pilot.chart, tau)
    heat = temperature(loss, pilot.covariance, rng)
    if heat == 0:
        raise FitFailure("flat_objective")

    def energy(thetas: Floats) -> Floats:
        values = loss.objective(thetas) * (loss.rows / heat)
        if pilot.chart.spherical:
            # The ball of (3) is the pilot's half of the sphere.
            values[(thetas**2).sum(axis=1) > 4] = np.inf
        return values

    posterior = sample(energy, pilot.covariance, effective_size, rng)
    centred = kind(rows, pilot.chart.centred_at(posterior.mean), tau)
    quadratic = fit_quadratic(
        centred, np.zeros(pilot.chart.size), np.linalg.cholesky(posterior.covariance), rng
    )
    if not quadratic.is_convex:
        raise FitFailure("flat_objective")
    return TargetFit(centred.chart, posterior, quadratic, centred.is_lumpy())
