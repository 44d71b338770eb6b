"""Block diagrams: a structure's own drawing, or any diagram as it is laid out."""

from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle, Polygon, Rectangle
from matplotlib.textpath import text_to_path

from .._support import Array
from ..loops import Loop, law_of
from ..structures import Drawing, Structure
from ._common import draw_arrow, grid_of_axes
from ._layout import places_of
from ._parts import Part, number, schematic_of
from ._routing import Output, Point, Routes, Wire, routes_of

_HALF_WIDTH, _HALF_HEIGHT, _RADIUS = 0.8, 0.35, 0.16
# Every structure ends in the plant, with the load before it and the noise after it.
_PLANT = Drawing(
    {(9.6, 0): "Plant"},
    [(8, 0), (11.2, -1.2)],
    [
        ([(8, 1), (8, 0)], "+"),
        ([(8, 0), (9.6, 0)], ""),
        ([(9.6, 0), (12.2, 0)], ""),
        ([(11.2, 0), (11.2, -1.2)], "+"),
        ([(12.2, -1.2), (11.2, -1.2)], "+"),
    ],
    {(8, 1.2): "d", (12.4, 0): "y", (12.4, -1.2): "n", (-0.2, 0): "r", (7.3, 0.22): "u"},
)

# The sizes of a diagram that is laid out, in points. All shrink together where they do not fit.
_FONT, _LINE_HEIGHT, _PADDING, _CIRCLE, _ARROW, _GAP, _SHORT_INPUT = 10, 13, 6, 7, 7, 15, 22
_LARGEST_FIGURE = 24  # in inches
_SHADE = "0.87"


def diagram_plot(loop: Loop, ax: Any) -> list[Any]:
    """Draw a loop's block diagram, and return the artists."""
    law = law_of(loop)
    if isinstance(law, Structure) and (own := law.drawing()):
        return _draw_around_plant(own, ax)
    schematic = schematic_of(loop)
    return _Sheet(routes_of(places_of(schematic)), schematic.vectors).draw(ax)


def _draw_around_plant(own: Drawing, ax: Any) -> list[Any]:
    boxes, sums = _PLANT.boxes | own.boxes, _PLANT.sums + own.sums
    (axes,) = grid_of_axes(ax, 1, 1, (10, 3.7))
    artists: list[Any] = []
    solid: dict[str, Any] = {"facecolor": "white", "edgecolor": "black", "zorder": 3}
    centred: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 4}
    for (x, y), text in boxes.items():
        corner = x - _HALF_WIDTH, y - _HALF_HEIGHT
        box = Rectangle(corner, 2 * _HALF_WIDTH, 2 * _HALF_HEIGHT, **solid)
        artists += [axes.add_patch(box), axes.text(x, y, text, **centred)]
    artists += [axes.add_patch(Circle(centre, _RADIUS, **solid)) for centre in sums]
    for corners, sign in _PLANT.wires + own.wires:
        (x0, y0), (x, y) = corners[-2:]
        dx, dy = np.sign(x - x0), np.sign(y - y0)
        if (x, y) in boxes:
            rim = _HALF_WIDTH if dx else _HALF_HEIGHT
        else:
            rim = _RADIUS if (x, y) in sums else 0.0
        tip = x - dx * rim, y - dy * rim
        artists += axes.plot(*zip(*corners[:-1], tip, strict=True), color="black", linewidth=1)
        artists.append(draw_arrow(axes, (tip[0] - 0.1 * dx, tip[1] - 0.1 * dy), tip, "black"))
        if sign:
            beside = tip[0] - 0.2 * dx - 0.2 * abs(dy), tip[1] - 0.22 * dy + 0.2 * abs(dx)
            artists.append(axes.text(*beside, sign, **centred))
    artists += [
        axes.text(*place, name, style="italic", **centred)
        for place, name in (_PLANT.names | own.names).items()
    ]
    axes.set(xlim=(-0.5, 12.7), ylim=(-2.95, 1.65), aspect="equal")
    axes.set_axis_off()
    return artists


@lru_cache(maxsize=256)
def _size(text: str) -> tuple[float, float]:
    """Return the width and height of a text, in points."""
    font = FontProperties(size=_FONT)
    lines = [
        text_to_path.get_text_width_height_descent(line, font, line.startswith("$"))
        for line in text.splitlines()
    ]
    heights = (max(height, _LINE_HEIGHT) for _, height, _ in lines)
    return max((width for width, _, _ in lines), default=0), sum(heights)


def _sign(wire: Wire) -> str:
    if wire.reader is None or wire.reader.kind != "sum":
        return ""
    weight = wire.reader.terms[wire.term].weight
    return "+−"[weight < 0] + number(abs(weight)) * (abs(weight) != 1)


def _half_size(part: Part) -> Array:
    """Return how far a part reaches from the point of a port, across and up."""
    if part.kind == "box":
        return np.maximum(_size(part.label), _LINE_HEIGHT) / 2 + _PADDING
    return np.full(2, _CIRCLE * (part.kind == "sum"))


def _beside(side: Array) -> Array:
    """Return where the text of a sum's wire goes, so that each wire has a quarter of its own."""
    return np.array([side[1], -side[0]])


def _corners(points: list[Point]) -> list[Point]:
    triples = zip(points, points[1:], points[2:], strict=False)
    return [points[0], *(b for a, b, c in triples if a[0] != c[0] and a[1] != c[1]), points[-1]]


class _Sheet:
    """A routed diagram on paper. Each track gets the room that its boxes and texts need."""

    def __init__(self, routes: Routes, vectors: set[Output]) -> None:
        self.points, self.wires, self.vectors = *routes, vectors
        # How far the things on each track reach before and after it, for both kinds of track.
        self.reach: list[dict[int, list[float]]] = [defaultdict(lambda: [0, 0]) for _ in "xy"]
        self.texts: list[tuple[Point, Array, str, str]] = []
        for part, points in self.points.items():
            for point in points:
                self._keep(point, np.zeros(2), _half_size(part))
        self.ends = [self._annotate(wire) for wire in self.wires]
        self.tracks: list[dict[int, float]] = [{}, {}]
        self.size = np.zeros(2)
        for axis, reach in enumerate(self.reach):
            for track, (before, after) in sorted(reach.items()):
                self.tracks[axis][track] = self.size[axis] + _GAP + before
                self.size[axis] += _GAP + before + after
        self.size += _GAP

    def _keep(self, point: Point, offset: Array, half_size: Array) -> None:
        """Keep a rectangle free, whose centre is offset from a point of the grid."""
        for reach, track, centre, half in zip(self.reach, point, offset, half_size, strict=True):
            reach[track] = [
                max(reach[track][0], half - centre),
                max(reach[track][1], half + centre),
            ]

    def _write(self, point: Point, anchor: Array, towards: Array, text: str, style: str) -> None:
        """Put a text on that side of an anchor, which is offset from a point of the grid."""
        if text:
            half = np.array(_size(text)) / 2
            centre = anchor + towards * (half + np.array([2, 0]))
            self._keep(point, centre, half)
            self.texts.append((point, centre, text, style))

    def _annotate(self, wire: Wire) -> tuple[list[Point], Array, Array]:
        """Write a wire's name and sign. Return its corners, and the offsets of both its ends."""
        (source, port), reader, points = wire.output, wire.reader, wire.points
        leaving, back = np.subtract(points[1], points[0]), np.subtract(points[-2], points[-1])
        corners, name, start = _corners(points), source.names[port], np.zeros(2)
        end = back * _half_size(reader) if reader else start
        if source not in self.points:
            length = _SHORT_INPUT + abs(back[0]) * _size(_sign(wire))[0]
            corners, start = [points[-1]] * 2, back * (_CIRCLE + length)
            self._write(points[-1], start, back, name, "italic")
        elif reader is None:
            corners, start = [points[0]] * 2, leaving * _half_size(source)
            end = start + leaving * _SHORT_INPUT
            self._keep(points[0], end, np.zeros(2))
            self._write(points[0], end, leaving, name, "italic")
        elif source.kind == "input" and points[0] in self.points[source]:
            self._write(points[0], start, -leaving, name, "italic")
        elif points[0] in self.points[source]:
            start = leaving * _half_size(source)
            if not any(part.kind == "output" and part.label == name for part in self.points):
                beside = _beside(leaving) if source.kind == "sum" else np.array([0, -1])
                self._write(
                    points[0], start + 2 * (leaving + beside), leaving + beside, name, "italic"
                )
        if reader and reader.kind == "output":
            self._write(points[-1], end, -back, reader.label, "italic")
        beside = _beside(back)
        self._write(points[-1], end + 2 * beside, back + beside, _sign(wire), "normal")
        for point in corners:
            self._keep(point, np.zeros(2), np.zeros(2))
        return corners, start, end

    def _at(self, point: Point) -> Array:
        return np.array([self.tracks[0][point[0]], self.tracks[1][point[1]]])

    def draw(self, ax: Any) -> list[Any]:
        inches = self.size / 72 * min(1, 72 * _LARGEST_FIGURE / self.size.max())
        (axes,) = grid_of_axes(ax, 1, 1, tuple(inches))
        if ax is None:
            axes.figure.set_layout_engine("none")  # type: ignore[union-attr]
            axes.set_position((0, 0, 1, 1))
        pixels = np.multiply(axes.get_position(original=True).size, axes.figure.bbox.size)
        scale = min(pixels / self.size) * 72 / axes.figure.dpi
        axes.set(xlim=(0, self.size[0]), ylim=(self.size[1], 0), aspect="equal")
        axes.set_axis_off()
        font: dict[str, Any] = {"ha": "center", "va": "center", "size": _FONT * scale}
        artists: list[Any] = []
        for part, points in self.points.items():
            first, last, half = self._at(points[0]), self._at(points[-1]), _half_size(part)
            style: dict[str, Any] = {"edgecolor": "black", "linewidth": scale}
            style["facecolor"] = _SHADE if part.is_plant else "white"
            if part.kind == "sum":
                artists.append(axes.add_patch(Circle(tuple(first), _CIRCLE, **style)))
            elif part.kind == "box":
                box = Rectangle(tuple(first - half), *(last - first + 2 * half), **style)
                x, y = (first + last) / 2
                artists += [axes.add_patch(box), axes.text(x, y, part.label, **font)]
        for wire, (corners, start, end) in zip(self.wires, self.ends, strict=True):
            path = np.array([self._at(point) for point in corners])
            path[[0, -1]] += start, end
            width = scale * (2.2 if wire.output in self.vectors else 1)
            is_branch = wire.points[0] not in self.points.get(wire.output[0], wire.points)
            dot = {"marker": "o", "markevery": [0], "markersize": 3 * scale + width}
            line = {"linewidth": width, "solid_capstyle": "butt", **(dot if is_branch else {})}
            artists += axes.plot(*path.T, color="black", **line)
            back = _ARROW * np.sign(path[-2] - path[-1])
            barb = 0.4 * back[::-1]
            head = Polygon(path[-1] + [(0, 0), back + barb, back - barb], color="black", lw=0)
            artists.append(axes.add_patch(head))
        for point, offset, text, slant in self.texts:
            x, y = self._at(point) + offset
            artists.append(axes.text(x, y, text, style=slant, **font))
        return artists
