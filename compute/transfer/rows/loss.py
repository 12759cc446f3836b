"""What the method needs of a loss. A new loss is one subclass, and a line in `losses.py`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from compute.arrays import Floats
from compute.regression.failure import FailureCause
from compute.regression.sample import Sample
from compute.transfer.chart import Chart


@dataclass(frozen=True)
class Pilot:
    """A chart centred on a rough estimate, and that estimate's covariance in the chart."""

    chart: Chart
    covariance: Floats


class Loss(ABC):
    """A U-statistic objective (1) on one site's rows, as a function of a chart's coordinates."""

    degree: ClassVar[int]
    """D of (1)."""
    window: ClassVar[float]
    """How far out the curvature is measured. A rougher objective needs a wider window."""
    lumpiness: ClassVar[FailureCause]
    """What it means if `is_lumpy`."""

    def __init__(self, sample: Sample, chart: Chart, tau: float) -> None:
        """Raises FitFailure if these rows cannot support the loss. Only the quantile loss uses `tau`."""
        self.rows, self.chart = len(sample.y), chart

    @staticmethod
    @abstractmethod
    def pilot(sample: Sample, tau: float) -> Pilot: ...

    @abstractmethod
    def by_row(self, thetas: Floats) -> Floats:
        """(B, d) to (B, n): each row's mean kernel value, up to a constant. The objective is their mean."""

    def objective(self, thetas: Floats) -> Floats:
        """(B, d) to (B,), up to a constant."""
        values: Floats = self.by_row(thetas).mean(axis=1)
        return values

    @abstractmethod
    def is_lumpy(self) -> bool:
        """Whether ties keep the objective from being smooth near the origin, however many rows there are."""
