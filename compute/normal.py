"""Normal-theory estimates and intervals, which every method reports."""

from dataclasses import dataclass

from scipy.special import ndtr, ndtri


def critical_value(alpha: float) -> float:
    """z at α/2."""
    return float(-ndtri(alpha / 2))


@dataclass(frozen=True)
class Interval:
    lower: float
    upper: float

    def __contains__(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    @property
    def width(self) -> float:
        return self.upper - self.lower


@dataclass(frozen=True)
class NormalEstimate:
    estimate: float
    se: float

    @property
    def p_value(self) -> float | None:
        """Two-sided, against zero."""
        return float(2 * ndtr(-abs(self.estimate) / self.se)) if self.se > 0 else None

    def interval(self, alpha: float) -> Interval:
        margin = critical_value(alpha) * self.se
        return Interval(self.estimate - margin, self.estimate + margin)
