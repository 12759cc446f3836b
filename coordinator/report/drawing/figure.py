"""A scene as a matplotlib figure. It never touches pyplot, and so needs no display."""

import io
from collections.abc import Callable
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from coordinator.report.display import printable
from coordinator.report.drawing.scene import FONT_SIZE, INK, MUTED, Area, Dot, Frame, Point, Scene, Shape

_PIXELS_PER_INCH = 96
_POINTS = 72 / _PIXELS_PER_INCH
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}
# The first comes with matplotlib. The others, where installed, have the scripts that it lacks.
_FONTS = ("DejaVu Sans", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")


class NotebookFigure(Figure):
    """A notebook shows it even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=144)
        return image.getvalue()


def to_figure(scene: Scene) -> Figure:
    """The frame becomes axes in the data's own units, so that a user can draw more on them."""
    size = (scene.width / _PIXELS_PER_INCH, scene.height / _PIXELS_PER_INCH)
    figure = NotebookFigure(size, facecolor="white")
    figure.set_layout_engine("none")
    installed = {font.name for font in font_manager.fontManager.ttflist}
    # Neither mathtext nor TeX may read a user's name.
    font: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": FONT_SIZE * _POINTS}
    font["fontfamily"] = [name for name in _FONTS if name in installed]

    def on_page(at: Point) -> Point:
        return at[0] / scene.width, 1 - at[1] / scene.height

    if frame := scene.frame:
        (left, bottom), (right, top) = on_page((frame.left, frame.bottom)), on_page((frame.right, frame.top))
        axes = figure.add_axes((left, bottom, right - left, top - bottom))
        _set_axes(axes, frame, font)
    else:
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
    for shape in scene.plotted if frame else ():
        _draw(axes, shape, lambda at: _in_units(scene.frame, at), axes.transData)
    for shape in scene.shapes:
        _draw(axes, shape, on_page, figure.transFigure)
    for text in scene.texts:
        axes.text(
            *on_page((text.at[0], text.at[1] + FONT_SIZE / 3)),
            text.text,
            transform=figure.transFigure,
            ha=_ALIGNMENTS[text.anchor],
            color=text.colour,
            fontweight="bold" if text.bold else "normal",
            **font,
        )
    return figure


def _in_units(frame: Frame | None, at: Point) -> Point:
    assert frame
    up = (frame.bottom - at[1]) / (frame.bottom - frame.top)
    return frame.x.value((at[0] - frame.left) / (frame.right - frame.left)), frame.y.value(
        up
    ) if frame.y else up


def _set_axes(axes: Axes, frame: Frame, font: dict[str, Any]) -> None:
    x, y = frame.x, frame.y
    axes.set(xscale="log" if x.logs else "linear", yscale="log" if y and y.logs else "linear")
    axes.set_xticks([x.value(at) for at, _ in frame.x_ticks], [text for _, text in frame.x_ticks], **font)
    if y:
        axes.set_yticks([y.value(at) for at, _ in y.ticks], [text for _, text in y.ticks], **font)
    else:
        axes.set_yticks([])
    axes.set(xlim=(x.value(0), x.value(1)), ylim=(y.value(0), y.value(1)) if y else (0, 1))
    axes.set_xlabel(printable(frame.x_name), color=INK, **font)
    axes.set_ylabel(printable(frame.y_name), color=INK, **font)
    axes.minorticks_off()
    axes.grid(False)
    axes.patch.set_visible(False)
    axes.tick_params(color=MUTED, labelcolor=INK, length=4 * _POINTS)
    for side, spine in axes.spines.items():
        spine.set(visible=side == "bottom" or (side == "left" and y is not None), edgecolor=MUTED)


def _draw(axes: Axes, shape: Shape, convert: Callable[[Point], Point], transform: Any) -> None:
    looks: dict[str, Any] = {"color": shape.colour, "alpha": shape.opacity, "zorder": 2}
    looks |= {"transform": transform, "clip_on": False}
    points = list(map(convert, [shape.at] if isinstance(shape, Dot) else shape.points))
    if not points:
        return
    if isinstance(shape, Area):
        axes.add_artist(Polygon(points, linewidth=0, **looks))
        return
    if isinstance(shape, Dot):
        looks |= {"marker": "o", "markersize": 2 * shape.radius * _POINTS, "linestyle": "none"}
        looks |= {"markerfacecolor": "white"} if shape.hollow else {"markeredgewidth": 0}
    else:
        looks |= {"linewidth": shape.width * _POINTS, "solid_capstyle": "butt"}
        looks |= {"dashes": [dash / shape.width for dash in shape.dashes]} if shape.dashes else {}
    axes.add_line(Line2D([x for x, _ in points], [y for _, y in points], **looks))
