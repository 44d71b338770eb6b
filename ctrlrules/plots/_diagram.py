"""Block diagrams of the named structures."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle, Rectangle

from ..loops import Loop, law_of
from ..structures import Drawing, Structure
from ._common import draw_arrow, grid_of_axes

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


def diagram_plot(loop: Loop, ax: Any) -> list[Any]:
    """Draw a loop's law around the plant, and return the artists."""
    law = law_of(loop)
    if not (isinstance(law, Structure) and (own := law.drawing())):
        raise ValueError(
            "only a named structure with a drawing, such as pid_loop's, can draw its block diagram"
        )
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
