"""A structure's block diagram as data, and the wires that several of them share.

The set point enters at (0, 0). The plant is drawn for every structure: u ends in the sum at (8, 0),
the plant's box is at (9.6, 0), and the measurement y + n leaves the sum at (11.2, -1.2).
"""

from typing import NamedTuple

Point = tuple[float, float]
Line = tuple[list[Point], str]  # a wire's corners, and its sign at a sum


class Drawing(NamedTuple):
    """Boxes, sums, wires and names of signals. A wire to the centre of a shape stops at its rim."""

    boxes: dict[Point, str]
    sums: list[Point]
    wires: list[Line]
    names: dict[Point, str] = {}  # noqa: RUF012


# From r through the sum at (1, 0) to a controller at (2.8, 0); and from there on to the plant.
ERROR: list[Line] = [([(0, 0), (1, 0)], "+"), ([(1, 0), (2.8, 0)], "")]
FORWARD: list[Line] = [*ERROR, ([(2.8, 0), (8, 0)], "+")]
# From u through a model at (9, -1.2) to the sum at (10.3, -2.4), which takes it from y + n.
MODEL_BESIDE: list[Line] = [
    ([(6.9, 0), (6.9, -1.2), (9, -1.2)], ""),
    ([(9, -1.2), (10.3, -1.2), (10.3, -2.4)], "−"),
    ([(11.2, -1.2), (11.2, -2.4), (10.3, -2.4)], "+"),
]
