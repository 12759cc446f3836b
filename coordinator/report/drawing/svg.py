"""A scene as SVG. It has no `style`, which the dashboard's content-security policy would refuse."""

from collections.abc import Iterable, Iterator
from html import escape

from coordinator.report.display import printable
from coordinator.report.drawing.scene import (
    FONT_SIZE,
    INK,
    Area,
    Dot,
    Frame,
    Point,
    Scene,
    Shape,
    Stroke,
    Text,
)


def to_svg(scene: Scene, title: str) -> str:
    """It is a file's whole text, and can also stand in a page."""
    width, height = f"{scene.width:.0f}", f"{scene.height:.0f}"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        f'height="{height}" font-family="Helvetica, Arial, sans-serif" font-size="{FONT_SIZE}" fill="{INK}" '
        f'role="img" aria-label="{escape(printable(title))}">',
        '<rect width="100%" height="100%" fill="#fff"/>',
        *map(_shape, [*scene.plotted, *scene.shapes]),
        *(_axes(scene.frame) if scene.frame else ()),
        *map(_text, scene.texts),
        "</svg>",
    ]
    return "\n".join(parts)


def _axes(frame: Frame) -> Iterator[str]:
    left, bottom = frame.left, frame.bottom
    yield _shape(Stroke([(left, bottom), (frame.right, bottom)]))
    for share, text in frame.x_ticks:
        x = left + share * (frame.right - left)
        yield _shape(Stroke([(x, bottom), (x, bottom + 4)])) + _text(Text((x, bottom + 14), text, "middle"))
    if frame.x_name:
        yield _text(Text(((left + frame.right) / 2, bottom + 32), frame.x_name, "middle"))
    if frame.y:
        yield _shape(Stroke([(left, frame.top), (left, bottom)]))
        for share, text in frame.y.ticks:
            y = bottom - share * (bottom - frame.top)
            yield _shape(Stroke([(left - 4, y), (left, y)])) + _text(Text((left - 7, y), text, "end"))
        name = _text(Text((-(frame.top + bottom) / 2, 10), frame.y_name, "middle"))
        yield f'<g transform="rotate(-90)">{name}</g>'


def _shape(shape: Shape) -> str:
    opacity = f' opacity="{shape.opacity:.2f}"' * (shape.opacity < 1)
    if isinstance(shape, Dot):
        paint = f'fill="#fff" stroke="{shape.colour}"' if shape.hollow else f'fill="{shape.colour}"'
        return f'<circle cx="{shape.at[0]:.1f}" cy="{shape.at[1]:.1f}" r="{shape.radius}" {paint}{opacity}/>'
    if isinstance(shape, Area):
        return f'<polygon points="{_points(shape.points)}" fill="{shape.colour}"{opacity}/>'
    dashes = f' stroke-dasharray="{" ".join(map(str, shape.dashes))}"' * bool(shape.dashes)
    paint = f'fill="none" stroke="{shape.colour}" stroke-width="{shape.width:g}"'
    return f'<polyline points="{_points(shape.points)}" {paint}{dashes}{opacity}/>'


def _points(points: Iterable[Point]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _text(text: Text) -> str:
    looks = (
        f' text-anchor="{text.anchor}"' * (text.anchor != "start")
        + f' fill="{text.colour}"' * (text.colour != INK)
        + ' font-weight="bold"' * text.bold
    )
    x, y = text.at
    return f'<text x="{x:.1f}" y="{y + FONT_SIZE / 3:.1f}"{looks}>{escape(printable(text.text))}</text>'
