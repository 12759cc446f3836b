"""What a chart shows. `drawing` lays it out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

_MARGIN = 0.07
_TICKS = 4
_MOST_DECADES = 300


@dataclass(frozen=True)
class Axis:
    """With `logs`, positions are natural logarithms and the ticks show the numbers themselves."""

    low: float
    high: float
    logs: bool = False
    marked: Sequence[float] = ()
    """Where the ticks are. By default at round numbers."""

    @classmethod
    def over(cls, values: Iterable[float], logs: bool = False) -> "Axis":
        found = list(values) or [0.0]
        if logs:
            most = _MOST_DECADES * math.log(10) / (1 + 2 * _MARGIN)
            found = [min(max(value, -most), most) for value in found]
        low, high = min(found), max(found)
        margin = _MARGIN * (high - low) if high - low > 1e-9 * abs(high) else abs(high) / 10 or 1.0
        return cls(low - margin, high + margin, logs)

    def share(self, value: float) -> float:
        """From 0 to 1. What lies beyond the axis is put at its end."""
        return min(max((value - self.low) / (self.high - self.low), 0), 1)

    def value(self, share: float) -> float:
        """The number that is shown at this share of the axis."""
        at = self.low + share * (self.high - self.low)
        return math.exp(at) if self.logs else at

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Each one's share of the axis, and its text."""
        if not self.logs:
            marks = [(value, value) for value in self.marked or _round_values(self.low, self.high)]
        else:
            marks = [(math.log(value), value) for value in _round_ratios(self.low, self.high)]
        return [(self.share(at), f"{value + 0:.13g}") for at, value in marks if self.low <= at <= self.high]


def _round_values(low: float, high: float, least_step: float = 0.0) -> list[float]:
    rough = max((high - low) / (_TICKS + 1), least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _round_ratios(low: float, high: float) -> list[float]:
    first, last = (min(max(end / math.log(10), -_MOST_DECADES), _MOST_DECADES) for end in (low, high))
    if first == last:
        return []
    if last - first < 0.8:
        return _round_values(10**first, 10**last)
    if last - first < 2.5:
        factors = (1, 2, 5) if last - first < 1.6 else (1, 3)
        return [
            factor * 10.0**power for power in range(math.floor(first), math.ceil(last)) for factor in factors
        ]
    return [10.0**power for power in _round_values(first, last, least_step=1)]


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    name: str = field(default="", kw_only=True)
    """A word for it in `Result.plot` and in a file's name. By default its title serves."""


@dataclass(frozen=True)
class Mark:
    """One row of a forest plot."""

    label: str
    text: str = ""
    estimate: float | None = None
    spans: Sequence[Sequence[float]] = ()
    role: str = "other"
    """`main` for what the plot is about, `term`, `site`, `other`, or `heading` for a row of words alone."""
    shade: float = 1.0
    earlier: float | None = None
    """Drawn hollow, as a value before weighting is."""
    cells: Mapping[str, str] = field(default_factory=dict)
    """Further columns, by their headings."""


@dataclass(frozen=True)
class Forest(Chart):
    marks: Sequence[Mark]
    logs: bool = False
    reference: float | None = 0.0
    x_name: str = ""
    heading: str = ""
    """Of the column of the marks' `text`."""

    @property
    def axis(self) -> Axis:
        """A site's very wide interval does not squeeze the rest: it runs off the edge."""
        widths = sorted(mark.spans[-1][1] - mark.spans[0][0] for mark in self.marks if mark.spans)
        widest = 2.5 * widths[len(widths) // 2] if widths else 0
        values = [self.reference, *(value for mark in self.marks for value in (mark.estimate, mark.earlier))]
        values += [
            end
            for mark in self.marks
            for span in mark.spans
            for end in span
            if mark.role != "site" or span[1] - span[0] <= widest
        ]
        return Axis.over((value for value in values if value is not None), self.logs)


@dataclass(frozen=True)
class Line:
    label: str
    points: Sequence[tuple[float, float]]
    band: Sequence[tuple[float, float]] = ()
    """For each point, the ends of its interval."""
    at_risk: Mapping[float, int] = field(default_factory=dict)
    """By time."""


@dataclass(frozen=True)
class Lines(Chart):
    """One curve, or several on the same axes."""

    x_name: str
    y_name: str
    lines: Sequence[Line]
    x: Axis
    y: Axis
    stepped: bool = False
    """Whether a curve keeps its height up to the next point."""
    guides: Sequence[tuple[tuple[float, float], tuple[float, float]]] = ()
    """The ends of dashed lines. An infinite number is the edge."""


def upright(x: float) -> tuple[tuple[float, float], tuple[float, float]]:
    return (x, -math.inf), (x, math.inf)


def level(y: float) -> tuple[tuple[float, float], tuple[float, float]]:
    return (-math.inf, y), (math.inf, y)


@dataclass(frozen=True)
class Strip:
    """One row of a chart that shows a distribution for each site."""

    label: str
    text: str
    shares: Sequence[float]
    role: str = "site"


@dataclass(frozen=True)
class Histograms(Chart):
    strips: Sequence[Strip]
    axis: Axis


@dataclass(frozen=True)
class Stacks(Chart):
    strips: Sequence[Strip]
    levels: Sequence[str] = ()


@dataclass(frozen=True)
class Stage:
    text: str
    losses: Sequence[str] = ()
    """Who is left out on the way to the next."""


@dataclass(frozen=True)
class Flow(Chart):
    stages: Sequence[Stage]
