"""Normal-theory estimates and intervals, which every method reports."""

from dataclasses import dataclass

from scipy.special import expit, logit, ndtr, ndtri, stdtr, stdtrit


def critical_value(alpha: float, freedom: float | None = None) -> float:
    """z at α/2, or t with so many degrees of `freedom`."""
    return float(-ndtri(alpha / 2) if freedom is None else -stdtrit(freedom, alpha / 2))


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
    freedom: float | None = None
    """Of the t distribution, where `se` rests on few clusters."""

    @property
    def p_value(self) -> float | None:
        """Two-sided, against zero."""
        if not self.se > 0:
            return None
        score = -abs(self.estimate) / self.se
        return float(2 * (ndtr(score) if self.freedom is None else stdtr(self.freedom, score)))

    def interval(self, alpha: float) -> Interval:
        margin = critical_value(alpha, self.freedom) * self.se
        return Interval(self.estimate - margin, self.estimate + margin)

    def logit_interval(self, alpha: float) -> Interval:
        """For a share strictly between 0 and 1, which is skewed near either."""
        share = self.estimate
        ends = NormalEstimate(logit(share), self.se / (share * (1 - share)), self.freedom).interval(alpha)
        return Interval(float(expit(ends.lower)), float(expit(ends.upper)))
