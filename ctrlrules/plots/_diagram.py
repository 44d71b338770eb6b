"""Block diagrams of the named structures."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.patches import Circle, Rectangle

from ._common import grid_of_axes

Point = tuple[float, float]
Wire = tuple[list[Point], str]  # its corners, and its sign at a sum
_HALF_WIDTH, _HALF_HEIGHT, _RADIUS = 0.8, 0.35, 0.16


class _Drawing(NamedTuple):
    """A wire that ends at the centre of a box or a sum stops at its rim."""

    boxes: dict[Point, str]
    sums: list[Point]
    wires: list[Wire]
    names: dict[Point, str]


# Every structure ends in the plant, with the load before it and the noise after it.
_PLANT = _Drawing(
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
_ERROR: list[Wire] = [([(0, 0), (1, 0)], "+"), ([(1, 0), (2.8, 0)], "")]
_DIRECT: list[Wire] = [*_ERROR, ([(2.8, 0), (8, 0)], "+")]
_RETURN = ([(11.2, -1.2), (11.2, -2.4), (1, -2.4), (1, 0)], "−")
_MODEL_BESIDE: list[Wire] = [
    ([(6.9, 0), (6.9, -1.2), (9, -1.2)], ""),
    ([(9, -1.2), (10.3, -1.2), (10.3, -2.4)], "−"),
    ([(11.2, -1.2), (11.2, -2.4), (10.3, -2.4)], "+"),
]
_DRAWINGS = {
    "pid": _Drawing({(2.8, 0): "Controller"}, [(1, 0)], [*_DIRECT, _RETURN], {}),
    "weighted": _Drawing(
        {(2.8, 0): "PID", (2.8, 1.1): "Weights\nb − 1, c − 1"},
        [(1, 0), (5, 0)],
        [
            *_ERROR,
            _RETURN,
            ([(2.8, 0), (5, 0)], "+"),
            ([(5, 0), (8, 0)], "+"),
            ([(0.4, 0), (0.4, 1.1), (2.8, 1.1)], ""),
            ([(2.8, 1.1), (5, 1.1), (5, 0)], "+"),
        ],
        {},
    ),
    "ipd": _Drawing(
        {(2.8, 0): "I", (5, -1.2): "PD"},
        [(1, 0), (5, 0)],
        [
            *_ERROR,
            _RETURN,
            ([(2.8, 0), (5, 0)], "+"),
            ([(5, 0), (8, 0)], "+"),
            ([(5, -2.4), (5, -1.2)], ""),
            ([(5, -1.2), (5, 0)], "−"),
        ],
        {},
    ),
    "dob": _Drawing(
        {(2.8, 0): "PD", (4.3, -1.2): "Model", (6.6, -1): "Observer\ngain"},
        [(1, 0), (6.6, 0), (6.6, -1.95)],
        [
            *_ERROR,
            ([(11.2, -1.2), (11.2, -2.7), (1, -2.7), (1, 0)], "−"),
            ([(2.8, 0), (6.6, 0)], "+"),
            ([(6.6, 0), (8, 0)], "+"),
            ([(4.3, 0), (4.3, -1.2)], ""),
            ([(4.3, -1.2), (4.3, -1.95), (6.6, -1.95)], "−"),
            ([(11.2, -1.95), (6.6, -1.95)], "+"),
            ([(6.6, -1.95), (6.6, -1)], ""),
            ([(6.6, -1), (6.6, 0)], "−"),
        ],
        {(4.9, 0.22): "u_pd", (7.1, -0.45): "d_hat"},
    ),
    "imc": _Drawing(
        {(2.8, 0): "Filtered\ninverse", (9, -1.2): "Model"},
        [(1, 0), (10.3, -2.4)],
        [*_DIRECT, *_MODEL_BESIDE, ([(10.3, -2.4), (1, -2.4), (1, 0)], "−")],
        {},
    ),
    "smith": _Drawing(
        {
            (2.8, 0): "Controller",
            (9, -1.2): "Model",
            (4.6, -1.2): "Model with\nno delay",
            (6.9, -2.4): "Filter",
        },
        [(1, 0), (10.3, -2.4), (2.8, -2.4)],
        [
            *_DIRECT,
            *_MODEL_BESIDE,
            ([(6.9, -1.2), (4.6, -1.2)], ""),
            ([(4.6, -1.2), (2.8, -1.2), (2.8, -2.4)], "+"),
            ([(10.3, -2.4), (6.9, -2.4)], ""),
            ([(6.9, -2.4), (2.8, -2.4)], "+"),
            ([(2.8, -2.4), (1, -2.4), (1, 0)], "−"),
        ],
        {},
    ),
}


def diagram_plot(structure: str, ax: Any) -> list[Any]:
    if structure not in _DRAWINGS:
        raise ValueError("only a named structure, such as pid_loop's, can draw its block diagram")
    own = _DRAWINGS[structure]
    boxes, sums = _PLANT.boxes | own.boxes, _PLANT.sums + own.sums
    (axes,) = grid_of_axes(ax, 1, 1, (10, 3.7))
    artists: list[Any] = []
    solid: dict[str, Any] = {"facecolor": "white", "edgecolor": "black", "zorder": 3}
    centred: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 4}
    for (x, y), text in boxes.items():
        box = Rectangle(
            (x - _HALF_WIDTH, y - _HALF_HEIGHT), 2 * _HALF_WIDTH, 2 * _HALF_HEIGHT, **solid
        )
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
        arrow = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0}
        artists.append(
            axes.annotate("", tip, (tip[0] - 0.1 * dx, tip[1] - 0.1 * dy), arrowprops=arrow)
        )
        if sign:
            artists.append(
                axes.text(
                    tip[0] - 0.2 * dx - 0.2 * abs(dy),
                    tip[1] - 0.22 * dy + 0.2 * abs(dx),
                    sign,
                    **centred,
                )
            )
    artists += [
        axes.text(*place, name, style="italic", **centred)
        for place, name in (_PLANT.names | own.names).items()
    ]
    axes.set(xlim=(-0.5, 12.7), ylim=(-2.95, 1.65), aspect="equal")
    axes.set_axis_off()
    return artists
