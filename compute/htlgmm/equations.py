"""The main rows and the external studies, from which the moments of any training set follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compute.arrays import Bools, Floats
from compute.htlgmm.calibration import Calibration, joint_calibration, profiled_calibration
from compute.htlgmm.cox import cox_calibration, cox_moments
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
        return self._moments(self.sample, beta, self._calibrations, self.shares)

    def robust_at(self, beta: Floats, shares: Floats) -> Moments:
        """On all the rows, with other `shares` (n,)."""
        return self._moments(self.sample, beta, self._calibrations, shares)

    def in_fold(self, beta: Floats, rows: Bools) -> Moments:
        """On these rows alone."""
        parts = [self._profiled(reduced, rows) for reduced in self.reduced]
        return self._moments(self.sample.rows(rows), beta, parts, self.shares[rows])

    @cached_property
    def _calibrations(self) -> list[Calibration]:
        return [self._calibration(reduced) for reduced in self.reduced]

    def _moments(self, sample: Sample, beta: Floats, parts: Sequence[Calibration], shares: Floats) -> Moments:
        calibration = Calibration.stacked(parts, len(shares))
        if self.family == "cox":
            return cox_moments(sample, beta, calibration, shares)
        return moments_at(self.family, sample, beta, calibration, shares, self.dispersion)

    def _profiled(self, reduced: Reduced, rows: Bools) -> Calibration:
        if self.family == "cox":
            return cox_calibration(self.standard.sample, reduced, rows)
        return profiled_calibration(self.family, self.standard.sample, reduced, rows)

    def _calibration(self, reduced: Reduced) -> Calibration:
        sample = self.standard.sample
        joint = joint_calibration(self.family, sample, reduced, self.standard.means) if self.joint else None
        return joint or self._profiled(reduced, np.ones(len(sample.y), np.bool_))
