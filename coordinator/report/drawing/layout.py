"""Where everything in a chart goes, at a given width."""

from collections.abc import Sequence
from functools import singledispatch
from itertools import accumulate, chain, pairwise

from coordinator.report.charts import Chart, Flow, Forest, Histograms, Line, Lines, Mark, Stacks
from coordinator.report.drawing.scene import (
    ACCENT,
    COLOURS,
    FAINT,
    INK,
    LEADING,
    MUTED,
    Area,
    Dot,
    Frame,
    Point,
    Scene,
    Stroke,
    box,
    width_of,
    wrap,
)

WIDE, NARROW = 680, 348
"""In pixels: a journal's two columns, 180 mm, and a phone's screen."""

_EDGE = 4
_GAP = 14
_DASHED = (3, 3)
_LEAST_PLOT = 150
_AXIS_ROOM = 44
_ROLE_COLOURS = {"main": ACCENT, "other": MUTED}


@singledispatch
def lay_out(chart: Chart, width: float) -> Scene:
    raise TypeError(f"There is no drawing of a {type(chart).__name__}.")


@lay_out.register
def _forest(chart: Forest, width: float) -> Scene:
    """Labels, further columns, the plot and its figures side by side. Without room, the plot goes below."""
    scene, rows = Scene(width), [mark for mark in chart.marks if mark.role != "heading"]
    labels = min(max((width_of(m.label, m.role == "main") for m in rows), default=0), 0.32 * width)
    figures = max(width_of(text, True) for text in (chart.heading, *(mark.text for mark in rows)))
    columns = {
        heading: max(width_of(heading, True), *(width_of(mark.cells.get(heading, "")) for mark in rows))
        for heading in dict.fromkeys(chain(*(mark.cells for mark in rows)))
    }
    ends = list(accumulate((own + _GAP for own in columns.values()), initial=_EDGE + labels))
    left, right = ends[-1] + _GAP, width - _EDGE - figures - _GAP
    if is_stacked := right - left < _LEAST_PLOT:
        columns, labels, left, right = {}, max(width - figures - _GAP - 2 * _EDGE, 80), 16, width - 16
    for heading, end in zip(columns, ends[1:], strict=False):
        scene.write((end, 10), [heading], "end", bold=True)
    scene.write((width - _EDGE, 10), [chart.heading], "end", bold=True)
    top = y = 22.0 if chart.heading or columns else 2.0
    middles, bands = [], []
    for mark in chart.marks:
        colour, bold = _ROLE_COLOURS.get(mark.role, INK), mark.role in ("main", "heading")
        if mark.role == "heading":
            lines = wrap(mark.label, width - 2 * _EDGE, bold)
            scene.write((_EDGE, y + 14), lines, bold=True)
            y += LEADING * len(lines) + 9
            continue
        lines = wrap(mark.label, labels, bold)
        scene.write((_EDGE, y + 10), lines, colour=colour, bold=bold)
        scene.write((width - _EDGE, y + 10), [mark.text], "end", colour, bold)
        for heading, end in zip(columns, ends[1:], strict=False):
            scene.write((end, y + 10), [mark.cells.get(heading, "")], "end", colour)
        start, y = y, y + LEADING * len(lines) + (21 if is_stacked else 5)
        if is_stacked:
            scene.shapes.append(Stroke([(_EDGE, start), (width - _EDGE, start)], FAINT))
        middles.append(y - 10 if is_stacked else start + 10)
        bands.append((y - 18, y - 2) if is_stacked else (start, y))
    frame = scene.frame = Frame(left, top, right, y + 4, chart.axis, x_name=chart.x_name)
    if chart.reference is not None:
        x = frame.across(chart.reference)
        is_whole = not is_stacked and len(rows) == len(chart.marks)
        parts = [(top, frame.bottom)] if is_whole else bands
        scene.plotted += [Stroke([(x, start), (x, end)], dashes=_DASHED) for start, end in parts]
    for mark, middle in zip(rows, middles, strict=True):
        _draw_mark(scene, frame, mark, middle)
    scene.height = frame.bottom + _AXIS_ROOM
    return scene


def _draw_mark(scene: Scene, frame: Frame, mark: Mark, y: float) -> None:
    colour, opacity = _ROLE_COLOURS.get(mark.role, INK), 0.3 + 0.7 * mark.shade
    is_main = mark.role == "main"
    for lower, upper in mark.spans:
        ends = [(frame.across(lower), y), (frame.across(upper), y)]
        scene.plotted.append(Stroke(ends, colour, 2.5 if is_main else 1.4, opacity=opacity))
        for (x, _), is_cut, back in ((ends[0], lower < frame.x.low, 6), (ends[1], upper > frame.x.high, -6)):
            if is_cut:
                scene.plotted.append(
                    Area([(x, y), (x + back, y - 3.5), (x + back, y + 3.5)], colour, opacity)
                )
    if mark.estimate is not None:
        at = (frame.across(mark.estimate), y)
        if mark.earlier is not None:
            before = (frame.across(mark.earlier), y)
            scene.plotted += [Stroke([before, at], colour), Dot(before, 4, colour, hollow=True)]
        scene.plotted.append(Dot(at, 4 if is_main else 3, colour, opacity=opacity))


@lay_out.register
def _lines(chart: Lines, width: float) -> Scene:
    scene, counted = Scene(width), any(line.at_risk for line in chart.lines)
    top = _legend(scene, [line.label for line in chart.lines]) if len(chart.lines) > 1 else 0
    left = 32 + max((width_of(text) for _, text in chart.y.ticks), default=0)
    height = min(0.62 * width, 320)
    # So that a long name stays within the figure.
    x_name, y_name = wrap(chart.x_name, width - left, most=1)[0], wrap(chart.y_name, height, most=1)[0]
    frame = Frame(left, top + 8, width - 16, top + 8 + height, chart.x, chart.y, x_name, y_name)
    scene.frame, scene.height = frame, frame.bottom + _AXIS_ROOM
    scene.plotted += [Stroke([frame.place(*end) for end in ends], dashes=_DASHED) for ends in chart.guides]

    def path(points: Sequence[Point]) -> list[Point]:
        if chart.stepped:
            corners = (((x, before), (x, y)) for (_, before), (x, y) in pairwise(points))
            points = [*points[:1], *chain(*corners)]
        return [frame.place(*point) for point in points]

    for k, line in enumerate(chart.lines):
        colour = COLOURS[k % len(COLOURS)]
        if line.band:
            lower, upper = (
                path([(x, ends[side]) for (x, _), ends in zip(line.points, line.band, strict=True)])
                for side in (0, 1)
            )
            scene.plotted.append(Area(lower + upper[::-1], colour, 0.15))
        scene.plotted.append(Stroke(path(line.points), colour, 2, (6, 3) if k >= len(COLOURS) else ()))
        if not chart.stepped and len(line.points) < 25:
            scene.plotted += [Dot(at, 3, colour) for at in path(line.points)]
    if counted:
        _at_risk(scene, frame, chart.lines)
    return scene


def _at_risk(scene: Scene, frame: Frame, lines: Sequence[Line]) -> None:
    """Each group's name has a line of its own, so that a long one takes nothing from the plot."""
    room, times = max(width_of(f"{n:,}") for line in lines for n in line.at_risk.values()) + 6, list[float]()
    for time in sorted(lines[0].at_risk):
        if not times or frame.across(time) - frame.across(times[-1]) >= room:
            times.append(time)
    y = scene.height + 6
    scene.write((_EDGE, y), ["Number at risk"], bold=True)
    for k, line in enumerate(lines):
        if len(lines) > 1:
            y += LEADING + 3
            scene.shapes.append(Area(box(_EDGE, y - 5, _EDGE + 10, y + 5), COLOURS[k % len(COLOURS)]))
            scene.write((_EDGE + 15, y), wrap(line.label, scene.width - 24, most=1), colour=MUTED)
        y += LEADING
        for time in times:
            scene.write((frame.across(time), y), [f"{line.at_risk[time]:,}"], "middle")
    scene.height = y + 12


def _legend(scene: Scene, labels: Sequence[str]) -> float:
    """At the top. Gives its height."""
    x, y = float(_EDGE), 9.0
    for k, label in enumerate(labels):
        (text,) = wrap(label, scene.width - 24, most=1)
        if x > _EDGE and x + 15 + width_of(text) > scene.width:
            x, y = _EDGE, y + LEADING + 2
        scene.shapes.append(Area(box(x, y - 5, x + 10, y + 5), COLOURS[k % len(COLOURS)]))
        scene.write((x + 15, y), [text])
        x += 15 + width_of(text) + _GAP
    return y + 12 if labels else 0


@lay_out.register
def _strips(chart: Histograms | Stacks, width: float) -> Scene:
    scene = Scene(width)
    top = y = _legend(scene, chart.levels) if isinstance(chart, Stacks) else 0
    labels = min(max(width_of(strip.label, strip.role == "main") for strip in chart.strips), 0.25 * width)
    figures = min(max(width_of(strip.text, strip.role == "main") for strip in chart.strips), 0.33 * width)
    left, right = _EDGE + labels + 8, width - _EDGE - figures - 8
    least = 30 if isinstance(chart, Histograms) and len(chart.strips) < 10 else 18
    for strip in chart.strips:
        colour, bold = _ROLE_COLOURS.get(strip.role, INK), strip.role == "main"
        label, text = wrap(strip.label, labels, bold), wrap(strip.text, figures, bold)
        if len(text) > 1:
            text = [line for part in strip.text.split(", ") for line in wrap(part, figures, bold)]
        height = max(least, LEADING * max(len(label), len(text)) + 3)
        middle = y + height / 2
        scene.write((_EDGE, middle - LEADING * (len(label) - 1) / 2), label, colour=colour, bold=bold)
        scene.write((width - _EDGE, middle - LEADING * (len(text) - 1) / 2), text, "end", colour, bold)
        y += height
        if isinstance(chart, Histograms) and any(strip.shares):
            floor, step = middle + least / 2 - 1, (right - left) / len(strip.shares)
            tops = (floor - (least - 4) * share / max(strip.shares) for share in strip.shares)
            steps = [(left + step * (k + side), at) for k, at in enumerate(tops) for side in (0, 1)]
            scene.plotted.append(Area([(left, floor), *steps, (right, floor)], ACCENT if bold else MUTED))
        elif strip.shares:
            scene.shapes.append(Area(box(left, middle - 6, right, middle + 6), FAINT))
            shares = accumulate((max(share, 0) for share in strip.shares), initial=0.0)
            edges = pairwise(left + (right - left) * min(share, 1) for share in shares)
            scene.shapes += [
                Area(box(start, middle - 6, end, middle + 6), COLOURS[k % len(COLOURS)])
                for k, (start, end) in enumerate(edges)
                if end > start
            ]
    scene.height = y + 4
    if isinstance(chart, Histograms):
        scene.frame, scene.height = Frame(left, top, right, y + 2, chart.axis), y + 28
    if width >= WIDE:
        # At this width it is a file of its own, with no caption to say what it is of.
        scene.write(((left + right) / 2, scene.height + 6), wrap(chart.title, right - left, most=1), "middle")
        scene.height += LEADING + 2
    return scene


@lay_out.register
def _flow(chart: Flow, width: float) -> Scene:
    """Boxes down the left, and those who are left out to the right of each arrow."""
    scene, y = Scene(width), 2.0
    is_wide = width >= WIDE
    right = 0.5 * width if is_wide else width - 2
    spine, aside = (right / 2, 0.42 * width) if is_wide else (24, 56)

    def boxed(left: float, right: float, top: float, texts: Sequence[str], is_stage: bool) -> float:
        lines = [line for text in texts for line in wrap(text, right - left - 20, most=8)]
        corners = box(left, top, right, bottom := top + LEADING * len(lines) + 16)
        scene.shapes += [Area(corners, "#eef5fc" if is_stage else "#ffffff"), Stroke([*corners, corners[0]])]
        x = (left + right) / 2 if is_stage else left + 10
        scene.write((x, top + 8 + LEADING / 2), lines, "middle" if is_stage else "start")
        return bottom

    for stage in chart.stages:
        y = start = boxed(2, right, y, [stage.text], is_stage=True)
        if stage is chart.stages[-1]:
            break
        if stage.losses:
            y = boxed(aside, width - 2, start + 12, stage.losses, is_stage=False)
            middle = (start + 12 + y) / 2
            scene.shapes += [
                Stroke([(spine, middle), (aside, middle)]),
                Area([(aside, middle), (aside - 7, middle - 4), (aside - 7, middle + 4)], MUTED),
            ]
        y += 16 if stage.losses else 24
        scene.shapes += [
            Stroke([(spine, start), (spine, y)]),
            Area([(spine, y), (spine - 4, y - 7), (spine + 4, y - 7)], MUTED),
        ]
    scene.height = y + 2
    return scene
