"""The geometry of the charts. Places are percentages, so that a chart fits any width."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, pairwise
from typing import ClassVar

_MARGIN = 0.07
_TICKS = 4
_MOST_DECADES = 300


@dataclass(frozen=True)
class Axis:
    """With `logs`, positions are natural logarithms and the ticks show the numbers themselves."""

    low: float
    high: float
    logs: bool = False

    @classmethod
    def over(cls, values: Iterable[float], logs: bool = False) -> "Axis":
        found = list(values) or [0.0]
        low, high = min(found), max(found)
        margin = _MARGIN * (high - low) if high - low > 1e-9 * abs(high) else abs(high) / 10 or 1.0
        return cls(low - margin, high + margin, logs)

    def place(self, value: float) -> float:
        """From 0 to 100. What lies beyond the axis is put at its end."""
        return round(100 * min(max((value - self.low) / (self.high - self.low), 0), 1), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        if not self.logs:
            marks = [(value, value) for value in _round_values(self.low, self.high)]
        else:
            marks = [(math.log(value), value) for value in _round_ratios(self.low, self.high)]
        return [(self.place(at), f"{value + 0:.13g}") for at, value in marks if 4 < self.place(at) < 96]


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
class Mark:
    """One row of a forest plot."""

    label: str
    text: str
    estimate: float | None = None
    spans: Sequence[Sequence[float]] = ()
    role: str = "other"
    """`main` for the method's own answer, `site`, or `other`."""
    shade: float = 1.0
    earlier: float | None = None
    """Drawn hollow, as a value before weighting is."""


@dataclass(frozen=True)
class Forest:
    kind: ClassVar[str] = "forest"
    title: str
    caption: str
    marks: Sequence[Mark]
    logs: bool = False
    reference: float | None = 0.0

    @property
    def axis(self) -> Axis:
        """One very wide interval does not squeeze the rest: it runs off the edge."""
        widths = sorted(mark.spans[-1][1] - mark.spans[0][0] for mark in self.marks if mark.spans)
        widest = 4 * widths[len(widths) // 2] if widths else 0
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
class Shares:
    kind: ClassVar[str] = "shares"
    title: str
    caption: str
    shares: dict[str, float]


@dataclass(frozen=True)
class Curve:
    kind: ClassVar[str] = "curve"
    title: str
    caption: str
    x_name: str
    y_name: str
    points: Sequence[tuple[float, float]]
    x: Axis
    y: Axis
    chosen: float | None = None
    """An x to mark."""
    band: Sequence[tuple[float, float]] = ()
    """For each point, the ends of its interval."""

    @property
    def outline(self) -> str:
        """Of the band in a box of 100 by 100, as the points of an SVG polygon."""
        ends = [
            [(x, span[side]) for (x, _), span in zip(self.points, self.band, strict=True)] for side in (0, 1)
        ]
        return " ".join(
            f"{self.x.place(x)},{100 - self.y.place(y):.2f}" for x, y in (*ends[0], *ends[1][::-1])
        )

    @property
    def places(self) -> list[tuple[float, float]]:
        return [(self.x.place(x), round(100 - self.y.place(y), 2)) for x, y in self.points]


@dataclass(frozen=True)
class Line:
    label: str
    points: Sequence[tuple[float, float]]
    band: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True)
class Lines:
    """Several curves on the same axes."""

    kind: ClassVar[str] = "lines"
    title: str
    caption: str
    x_name: str
    y_name: str
    lines: Sequence[Line]
    x: Axis
    y: Axis
    stepped: bool = False
    """Whether a curve keeps its height up to the next point."""
    diagonal: bool = False

    def path(self, points: Sequence[tuple[float, float]]) -> list[str]:
        """In a box of 100 by 100, as the points of an SVG polyline."""
        if self.stepped:
            corners = (((x, before), (x, y)) for (_, before), (x, y) in pairwise(points))
            points = [*points[:1], *chain(*corners)]
        return [f"{self.x.place(x)},{100 - self.y.place(y):.2f}" for x, y in points]

    def outline(self, line: Line) -> list[str]:
        lower, upper = (
            self.path([(x, span[side]) for (x, _), span in zip(line.points, line.band, strict=True)])
            for side in (0, 1)
        )
        return lower + upper[::-1]


@dataclass(frozen=True)
class Strip:
    """One row of a chart that shows a distribution for each site."""

    label: str
    text: str
    shares: Sequence[float]
    role: str = "site"

    @property
    def outline(self) -> str:
        """Of the shares as a histogram that fills a box of 100 by 100, as an SVG path."""
        top, width = max(self.shares), 100 / len(self.shares)
        steps = (f"V{100 - 100 * share / top:.0f}H{width * k:.1f}" for k, share in enumerate(self.shares, 1))
        return f"M0 100{''.join(steps)}V100Z"

    @property
    def stacked(self) -> list[tuple[float, float]]:
        """Where each share starts, and its width."""
        starts = accumulate(self.shares, initial=0.0)
        return [
            (round(100 * start, 1), round(100 * own, 1))
            for start, own in zip(starts, self.shares, strict=False)
        ]


@dataclass(frozen=True)
class Histograms:
    kind: ClassVar[str] = "histograms"
    title: str
    caption: str
    strips: Sequence[Strip]
    axis: Axis


@dataclass(frozen=True)
class Stacks:
    kind: ClassVar[str] = "stacks"
    title: str
    caption: str
    strips: Sequence[Strip]
    levels: Sequence[str]


Chart = Forest | Shares | Curve | Lines | Histograms | Stacks
