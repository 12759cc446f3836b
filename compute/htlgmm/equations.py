"""The main rows and the external studies, from which the moments of any training set follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compute.arrays import Bools, Floats
from compute.htlgmm.calibration import Calibration, joint_calibration, profiled_calibration
from compute.htlgmm.externals import Reduced
from compute.htlgmm.moments import Moments, moments_at
from compute.htlgmm.standard import Standard
from compute.regression.sample import Sample


@dataclass(frozen=True)
class Equations:
    """`sample` has the full model's columns, and `standard` every column, as the reduced models need.

    `shares` (n,) and `dispersion` are as in `moments_at`. `joint` asks for the paper's θ̂_A.
    """

    family: str
    standard: Standard
    sample: Sample
    reduced: Sequence[Reduced]
    shares: Floats
    dispersion: float
    joint: bool

    def at(self, beta: Floats) -> Moments:
        """On all the rows."""
        parts = [self._calibration(reduced) for reduced in self.reduced]
        calibration = Calibration.stacked(parts, len(self.shares))
        return moments_at(self.family, self.sample, beta, calibration, self.shares, self.dispersion)

    def in_fold(self, beta: Floats, rows: Bools) -> Moments:
        """On these rows alone."""
        parts = [profiled_calibration(self.family, self.standard.sample, each, rows) for each in self.reduced]
        calibration, shares = Calibration.stacked(parts, int(rows.sum())), self.shares[rows]
        return moments_at(self.family, self.sample.rows(rows), beta, calibration, shares, self.dispersion)

    def _calibration(self, reduced: Reduced) -> Calibration:
        sample = self.standard.sample
        joint = joint_calibration(self.family, sample, reduced, self.standard.means) if self.joint else None
        return joint or profiled_calibration(self.family, sample, reduced, np.ones(len(sample.y), np.bool_))
