"""How well Markov chains have mixed. Draws are (steps, chains, d)."""

from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats

_GOOD_R_HAT = 1.05


@dataclass(frozen=True)
class Mixing:
    """Each figure is the worst over the d coordinates."""

    r_hat: float
    effective_size: float

    def reaches(self, effective_size: int) -> bool:
        return self.effective_size >= effective_size and self.r_hat <= _GOOD_R_HAT


def diagnose(draws: Floats) -> Mixing:
    """Split R-hat, and the effective sample size by Geyer's initial monotone sequence."""
    length = len(draws) // 2
    halves = np.concatenate([draws[:length], draws[-length:]], axis=1)
    means = halves.mean(axis=0)
    power = np.abs(np.fft.rfft(halves - means, 2 * length, axis=0)) ** 2
    autocovariance = np.fft.irfft(power.mean(axis=1), axis=0)[:length] / (length - 1)
    within = np.maximum(autocovariance[0], 1e-100)
    total = within * (length - 1) / length + means.var(axis=0, ddof=1)
    correlation = 1 - (within - autocovariance) / total
    pairs = correlation[0 : length - 1 : 2] + correlation[1:length:2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return Mixing(
        float(np.sqrt(total / within).max()), length * halves.shape[1] / max(float(time.max()), 1.0)
    )
