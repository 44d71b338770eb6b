"""Lead the wires of a block diagram between its parts, at right angles on a grid of tracks.

Each wire is the cheapest path that the earlier ones leave, as in Lee's maze router. Two signals
share a point only where they cross, both going straight on.
"""

import heapq
import itertools
from typing import NamedTuple

from .._support import Refusal
from ._layout import Place
from ._parts import Part

# The cost of a corner and of a crossing, in steps along a track.
_CORNER, _CROSSING = 4, 12
# What a step to the left costs more, above the signal's source. So feedback goes below, unless
# there is another line below.
_ABOVE = 1.5
# The free tracks between neighbouring parts, in each attempt. Those left unused take no room.
_TRACKS = 2, 3, 4, 6, 8, 12

Point = tuple[int, int]  # the second track counts downwards
Output = tuple[Part, int]
LEFT, UP, DOWN, RIGHT = SIDES = (-1, 0), (0, -1), (0, 1), (1, 0)


class Wire(NamedTuple):
    """A path from an output, or from an earlier wire of that output, to one input of a part."""

    output: Output
    points: list[Point]
    reader: Part | None = None  # none for a signal that nothing reads
    term: int = 0


class Routes(NamedTuple):
    """The point of each row of a part's ports, and the wires, which start and end at those."""

    points: dict[Part, list[Point]]
    wires: list[Wire]


def step(point: Point, side: Point) -> Point:
    return point[0] + side[0], point[1] + side[1]


class _Grid:
    """The tracks. The point on each side of a part, its door, is kept for that part's own wire."""

    def __init__(self, places: dict[Part, Place], tracks: int) -> None:
        pitch = tracks + 3
        columns = sorted({place.column for place in places.values()})
        rows = sorted({row for place in places.values() for row in place.rows})
        self.places, self.wires = places, list[Wire]()
        self.points = {
            part: [(pitch * columns.index(place.column), pitch * rows.index(y)) for y in place.rows]
            for part, place in places.items()
        }
        self.xs, self.ys = (range(1 - pitch, pitch * len(each)) for each in (columns, rows))
        self.has_one_line = sum(part.kind == "output" for part in places) < 2
        self.blocked: set[Point] = set()  # to every wire
        self.straight: dict[Point, bool] = {}  # whether the wire that passes is horizontal
        self.crossings: set[Point] = set()
        self.entered: set[Point] = set()  # the doors that have their wire
        for part, points in self.points.items():
            (x, top), (_, bottom) = points[0], points[-1]
            self.blocked |= {(x, y) for y in range(top, bottom + 1)}
            sides = SIDES if part.kind == "sum" else (LEFT, RIGHT)
            self.blocked |= {step(point, side) for point in points for side in sides}

    def _doors(self, part: Part, port: int, is_output: bool) -> dict[Point, Point]:
        """Return the free points by which a wire may enter or leave, each with the part's point."""
        place = self.places[part]
        sides = [(place.direction if is_output else -place.direction, 0)]
        if part.kind == "sum":
            port = 0
            if not place.is_on_line:
                sides = list(SIDES)
            elif not is_output:
                sides = [LEFT, UP, DOWN]
        point = self.points[part][port]
        return {door: point for side in sides if (door := step(point, side)) not in self.entered}

    def _cheapest(
        self, starts: dict[Point, Point | None], ends: dict[Point, Point], level: int
    ) -> list[Point] | None:
        """Return the cheapest path by A*. A start has the point that it comes from, if any."""
        goal_x, goal_y = next(iter(ends.values()))
        queue: list[tuple[float, int, float, Point, Point | None, tuple]] = []
        count, seen = itertools.count(), set()

        def push(cost: float, point: Point, heading: Point | None, trail: tuple) -> None:
            estimate = abs(point[0] - goal_x) + abs(point[1] - goal_y)
            heapq.heappush(queue, (cost + estimate, next(count), cost, point, heading, trail))

        for point, origin in starts.items():
            if origin is None:
                push(0, point, None, ())
            else:
                push(0, point, (point[0] - origin[0], point[1] - origin[1]), (origin, ()))
        while queue:
            *_, cost, point, heading, trail = heapq.heappop(queue)
            if point == (goal_x, goal_y):
                path = [point]
                while trail:
                    path.append(trail[0])
                    trail = trail[1]
                return path[::-1]
            if (point, heading) in seen:
                continue
            seen.add((point, heading))
            for side in SIDES:
                ahead = step(point, side)
                extra = 1 + _CORNER * (heading not in (side, None))
                if point in ends:
                    if ahead != ends[point]:
                        continue
                elif point in self.straight and heading not in (side, None):
                    continue
                elif ahead in self.straight:
                    if self.straight[ahead] == bool(side[0]) or ahead in starts:
                        continue
                    extra += _CROSSING
                elif ahead in self.blocked and ahead not in ends:
                    continue
                if ahead[0] in self.xs and ahead[1] in self.ys:
                    is_above = side == LEFT and ahead[1] < level
                    push(cost + extra + _ABOVE * is_above, ahead, side, (point, trail))
        return None

    def connect(self, output: Output, reader: Part | None, term: int) -> bool:
        """Add a wire, which branches from any earlier one of its signal; False if none fits."""
        own = [point for wire in self.wires if wire.output == output for point in wire.points[1:-2]]
        starts: dict[Point, Point | None] = dict(self._doors(*output, True))
        if own:
            starts = {point: None for point in own if point not in self.crossings}
        if reader is None:
            door = max(starts, key=lambda door: door[0] * self.places[output[0]].direction)
            path: list[Point] | None = [self.points[output[0]][output[1]], door]
        else:
            ends = self._doors(reader, term, False)
            if reader is output[0] and not own:  # a part that reads itself needs two doors
                starts = dict([starts.popitem()])
                ends = {door: point for door, point in ends.items() if door not in starts}
            level = self.points[output[0]][0][1] if self.has_one_line else self.ys.start
            path = self._cheapest(starts, ends, level)
        if path is None:
            return False
        self.entered |= {path[1], path[-2]}
        self.straight.pop(path[0], None)
        self.blocked.update(path)
        inner = path[0 if own else 1 : -1]
        for before, point, after in zip(inner, inner[1:], inner[2:], strict=False):
            if self.straight.pop(point, None) is not None:
                self.crossings.add(point)
            elif step(before, after) == step(point, point):
                self.straight[point] = before[1] == point[1]
        self.wires.append(Wire(output, path, reader, term))
        return True

    def short_inputs(self) -> list[Wire]:
        """Return a wire from a free door of its sum, for each input that has no place."""
        wires = []
        for part, (point, *_) in self.points.items():
            free = (
                door
                for side in (UP, RIGHT, LEFT, DOWN)
                if (door := step(point, side)) not in self.entered
            )
            wires += [
                Wire((source, 0), [next(free), point], part, term)
                for term, source in enumerate(part.feeders)
                if source not in self.places
            ]
        return wires


def routes_of(places: dict[Part, Place]) -> Routes:
    """Return the wires between the parts. The short ones come first, so that loops nest."""

    def length(link: tuple[Output, Part | None, int]) -> tuple[bool, float]:
        (source, port), reader, _ = link
        if reader is None:
            return True, 0
        a, b = places[source], places[reader]
        rise = min(abs(a.rows[port] - row) for row in b.rows)
        return bool(rise) or (b.column - a.column) * a.direction <= 0, abs(
            b.column - a.column
        ) + rise

    links: list[tuple[Output, Part | None, int]] = [
        ((term.source, term.port), part, index)
        for part in places
        for index, term in enumerate(part.terms)
        if term.source in places
    ]
    outputs = ((part, port) for part in places for port in range(len(part.names)))
    read = {link[0] for link in links}
    links = sorted([*links, *((each, None, 0) for each in outputs if each not in read)], key=length)
    for tracks in _TRACKS:
        grid = _Grid(places, tracks)
        stuck = next((link for link in links if not grid.connect(*link)), None)
        if stuck is None:
            return Routes(grid.points, grid.wires + grid.short_inputs())
        links.sort(key=lambda link: link is not stuck)
    raise Refusal(
        "this diagram has too many wires to draw; join some of its blocks into a matrix",
        code="too-large",
    )
