"""A drawing as plain shapes. Places are in pixels, from the top left."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from coordinator.report.charts import Axis
from coordinator.report.display import printable

Point = tuple[float, float]
Anchor = Literal["start", "middle", "end"]

FONT_SIZE = 12
LEADING = 15
INK, MUTED, FAINT, ACCENT = "#1c2733", "#55616d", "#e6eaee", "#0b5cad"
# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = (ACCENT, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#66727e", "#f0e442")


@dataclass(frozen=True)
class Text:
    at: Point
    """The height is that of the letters' middle."""
    text: str
    anchor: Anchor = "start"
    colour: str = INK
    bold: bool = False


@dataclass(frozen=True)
class Stroke:
    points: Sequence[Point]
    colour: str = MUTED
    width: float = 1.0
    dashes: Sequence[float] = ()
    opacity: float = 1.0


@dataclass(frozen=True)
class Area:
    points: Sequence[Point]
    colour: str
    opacity: float = 1.0


@dataclass(frozen=True)
class Dot:
    at: Point
    radius: float
    colour: str
    hollow: bool = False
    opacity: float = 1.0


Shape = Stroke | Area | Dot


@dataclass(frozen=True)
class Frame:
    """The part of a scene that has axes."""

    left: float
    top: float
    right: float
    bottom: float
    x: Axis
    y: Axis | None = None
    x_name: str = ""
    y_name: str = ""

    def across(self, value: float) -> float:
        return self.left + self.x.share(value) * (self.right - self.left)

    def place(self, x: float, y: float) -> Point:
        assert self.y
        return self.across(x), self.bottom - self.y.share(y) * (self.bottom - self.top)

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        """Every second or third of the axis's, if they would touch."""
        ticks = self.x.ticks
        for step in range(1, len(ticks)):
            kept = ticks[::step]
            if all(
                (after - before) * (self.right - self.left) > (width_of(one) + width_of(other)) / 2 + 6
                for (before, one), (after, other) in pairwise(kept)
            ):
                return kept
        return ticks[:1]


@dataclass
class Scene:
    width: float
    height: float = 0.0
    frame: Frame | None = None
    plotted: list[Shape] = field(default_factory=list)
    """Those within the frame."""
    shapes: list[Shape] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def write(
        self, at: Point, lines: Sequence[str], anchor: Anchor = "start", colour: str = INK, bold: bool = False
    ) -> None:
        """`at` is the middle of the first line."""
        self.texts += [
            Text((at[0], at[1] + k * LEADING), printable(line), anchor, colour, bold)
            for k, line in enumerate(lines)
            if line
        ]


def box(left: float, top: float, right: float, bottom: float) -> list[Point]:
    return [(left, top), (right, top), (right, bottom), (left, bottom)]


def width_of(text: str, bold: bool = False) -> float:
    """About that in DejaVu Sans, which is as wide as a reader's font is likely to be."""
    return FONT_SIZE * (1.13 if bold else 1) * sum(map(_letter_width, text))


def _letter_width(letter: str) -> float:
    if letter in " .,:;'|!ijlI":
        return 0.32
    if letter in "()[]-/frt":
        return 0.4
    if letter in "mwMW%@" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    return 0.84 if letter in "<>=+~^#&" else 0.74 if letter.isupper() else 0.635


def wrap(text: str, room: float, bold: bool = False, most: int = 4) -> list[str]:
    """Broken at spaces where there are any. What does not fit in `most` lines is cut."""
    lines, used = [""], 0.0
    for letter in printable(text):
        used += width_of(letter, bold)
        if used > room + 0.01 and lines[-1]:
            head, space, tail = (lines[-1] + letter).rpartition(" ")
            lines[-1:] = [head, tail] if space and head else [lines[-1], letter]
            used = width_of(lines[-1], bold)
        else:
            lines[-1] += letter
    return lines if len(lines) <= most else [*lines[: most - 1], f"{lines[most - 1][:-2]}…"]
