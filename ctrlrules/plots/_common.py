"""What all figures share: their items, labels and axes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._support import advice
from ..loops import Loop, MeasuredLoop
from ..structures import pid_loop
from ..systems import MeasuredResponse, as_matrix, as_measured, as_system, is_matrix, is_measured
from ..tuning import Comparison, Design, LoopDesign, MultiloopDesign, measured_loop_gain

FREQUENCY = "Frequency [rad per time unit]"
S_PLANE: dict[str, Any] = {
    "xlabel": "Real part [1 per time unit]",
    "ylabel": "Imaginary part [rad per time unit]",
}
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": ":"}


class Item(NamedTuple):
    """A loop or a system, with its name in the legend.

    `data` stand for it in a figure of frequency: its loop gain, or the response that it is.
    """

    subject: Any
    label: str
    data: MeasuredResponse | None = None

    @property
    def loop(self) -> Loop:
        """The loop; a system is taken as a loop gain."""
        if isinstance(self.subject, Loop):
            return self.subject
        return pid_loop(self.subject, [1] * self.subject.ninputs if is_matrix(self.subject) else 1)


def literal(text: object) -> str:
    """Return text that matplotlib shows as it is."""
    return str(text).replace("$", r"\$")


def _data_of(each: Any, unstable_poles: int) -> MeasuredResponse | None:
    data = each.open_loop if isinstance(each, MeasuredLoop) else each
    return as_measured(data, unstable_poles) if is_measured(data) else measured_loop_gain(each)


def items(
    data: Any,
    label: str | Iterable[str] | None,
    matrices: bool = False,
    unstable_poles: int | None = None,
) -> list[Item]:
    """Return the items to draw, from one system, loop or design, or a list or mapping of them.

    A figure that can draw measured responses gives their `unstable_poles`.
    """
    if isinstance(data, Mapping):
        data, label = list(data.values()), label or [str(name) for name in data]
    listed = list(data) if isinstance(data, list | tuple | Comparison) else [data]
    if not listed:
        raise ValueError("there is nothing to plot; give at least one system, loop or design")
    numbers = [str(k + 1) for k in range(len(listed))] if len(listed) > 1 else [""]
    default = [
        each.rule if isinstance(each, Design | MultiloopDesign) else number
        for each, number in zip(listed, numbers, strict=True)
    ]
    labels = default if label is None else [label] if isinstance(label, str) else list(label)
    if len(labels) != len(listed):
        raise ValueError(f"there are {len(listed)} items and {len(labels)} labels; give one each")

    def subject_of(each: Any) -> Any:
        if isinstance(each, Design | MultiloopDesign | LoopDesign):
            return each.loop
        if isinstance(each, Loop):
            return each
        if isinstance(each, MeasuredLoop) or is_measured(each):
            if unstable_poles is None:
                raise TypeError("this figure needs a model; for data, draw fit(data).plant")
            return each
        return (as_matrix if matrices and is_matrix(each) else as_system)(each, "an item to plot")

    subjects = list(map(subject_of, listed))
    if unstable_poles and not any(isinstance(x, MeasuredLoop) or is_measured(x) for x in subjects):
        raise ValueError(advice("{unstable_poles} is for measured data; a model needs none"))
    measured = [_data_of(each, unstable_poles or 0) for each in listed]
    return list(map(Item, subjects, map(literal, labels), measured))


def grid_of_axes(
    ax: Any, rows: int, columns: int, size: tuple[float, float], **options: Any
) -> list[Axes]:
    if ax is None:
        ax = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]
    found = list(np.ravel(ax))
    if len(found) != rows * columns or not all(isinstance(each, Axes) for each in found):
        raise ValueError(
            f"this figure needs {rows * columns} axes; pass plt.subplots({rows}, {columns})[1]"
        )
    for each in found:
        each.grid(True, color="0.9")
        each.set_axisbelow(True)
    return found


def draw_arrow(ax: Axes, tail: tuple[float, float], head: tuple[float, float], color: Any) -> Any:
    style = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0}
    return ax.annotate("", head, tail, arrowprops=style)


def legend_below(figure: Any, handles: list[Any], labels: list[str], **style: Any) -> None:
    """Put a legend under all the axes, where it covers nothing."""
    figure.legend(handles, labels, loc="outside lower center", frameon=False, **style)


def finish(ax: Axes, title: str | None, own_figure: bool) -> None:
    """Add the title and the legend: to the figure if it is our own, and else to the axes."""
    figure = ax.figure
    if title:
        (figure.suptitle if own_figure else ax.set_title)(literal(title))
    handles, labels = ax.get_legend_handles_labels()
    if labels and own_figure:
        inches = 0.7 + 0.075 * max(map(len, labels))  # of the widest entry
        columns = max(1, min(len(labels), int(figure.bbox.width / figure.dpi / inches)))
        legend_below(figure, handles, labels, ncols=columns, fontsize="small")
    elif labels:
        ax.legend(fontsize="small")
