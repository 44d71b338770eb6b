"""The step responses of several loops: a panel for each signal and each step."""

from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis import is_stable
from ..loops import members
from ..simulation import channels_of
from ._common import GUIDE, Item, grid_of_axes
from ._traces import draw_traces, ends_of, frame_without_kicks, shown_time, trace_of

# Up to so many loops the control signals are drawn too; and up to so many, the figure can be read.
_WITH_CONTROL, _MOST_LOOPS = 3, 6


def _signals(shown: list[Item]) -> tuple[list[str], list[str]]:
    """The rows and the columns."""
    found = set()
    for item in shown:
        outputs = members("y", "signal", item.loop.signals)
        if len(outputs) > _MOST_LOOPS:
            raise ValueError(
                f"the figure is limited to {_MOST_LOOPS} loops, and here are {len(outputs)}; draw "
                'a part, as in step_response(loop[["y1", "y2"], ["r1", "r2"]]).plot()'
            )
        if len(outputs) <= _WITH_CONTROL:
            outputs += members("u", "signal", item.loop.signals)
        found.add((tuple(outputs), tuple(members(["r", "d"], "input signal", item.loop.inputs))))
    if len(found) > 1:
        raise ValueError("the items have different numbers of loops; draw them in separate figures")
    rows, columns = found.pop()
    return list(rows), list(columns)


def draw_response_grid(
    ax: Any, shown: list[Item], end: float | None
) -> tuple[list[Axes], dict[str, list[Any]]]:
    rows, columns = _signals(shown)
    size = 1 + 2.1 * len(columns), 1.2 + 1.5 * len(rows)
    panels = grid_of_axes(ax, len(rows), len(columns), size, sharex=True)
    stable, labels = [is_stable(item.loop) for item in shown], [item.label for item in shown]
    channels = [channels_of(item.loop[rows, columns]) for item in shown]
    framed = list(compress(channels, stable)) or channels
    # The slowest of many responses is usually a small one, and must not squeeze the others.
    times = [shown_time(each) for grid in framed for row in grid for each in row if not end]
    last = end or min(max(times), 1.5 * float(np.median(times)))
    own_loops = [[grid[k][k] for grid in channels] for k in range(len(columns) // 2)]
    ends = np.min([ends_of(each, stable, last) for each in own_loops], axis=0)
    lines = {}
    for place, panel in enumerate(panels):
        row, column = divmod(place, len(columns))
        name, source, own = rows[row], columns[column], [grid[row][column] for grid in channels]
        traces = list(map(trace_of, own, ends))
        lines[f"{name}_{source}"] = draw_traces(panel, traces, labels, stable)
        panel.set_xlim(0, last)
        if name.startswith("y"):
            panel.axhline(float(source == f"r{name[1:]}"), **GUIDE)
        elif source.startswith("r"):
            frame_without_kicks(panel, list(compress(traces, stable)) or traces)
        if not row:
            panel.set_title(
                f"{'Set point' if source[0] == 'r' else 'Load'} {source}", size="medium"
            )
        if not column:
            has_impulses = any(each.excess for grid in channels for each in grid[row])
            panel.set_ylabel(name + "\n(impulses left out)" * has_impulses)
        if row == len(rows) - 1:
            panel.set_xlabel("Time")
    return panels, lines
