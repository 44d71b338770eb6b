"""One figure for a set of designs: responses and Nyquist curves."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ._common import grid_of_axes, items, literal
from ._frequency import draw_nyquist
from ._time import draw_responses


def overview_plot(
    designs: Sequence[Any], ms: float | None = None, figure: Figure | None = None
) -> Figure:
    shown = items(list(designs), None)
    figure = figure or plt.figure(figsize=(13, 6.2), layout="constrained")
    named = figure.subplot_mosaic("ab.n;cd.n", width_ratios=[1, 1, 0.04, 1.25])
    panels = grid_of_axes([named[key] for key in "abcdn"], 1, 5, (0, 0))
    lines = draw_responses(panels[:4], shown, None)["y_r"]
    draw_nyquist(panels[4], shown, ms, summaries=False)
    panels[4].set_title("Nyquist curve")
    if panels[4].get_legend_handles_labels()[1]:
        panels[4].legend(loc="lower right", fontsize="small")
    labels = [
        f"{literal(d.rule)} ({d.structure}, "
        + (f"Ms {d.margins.ms:.2f})" if d.margins.stable else "NOT STABLE)")
        for d in designs
    ]
    figure.legend(
        lines, labels, loc="outside lower center", ncols=min(len(labels), 3), frameon=False
    )
    text = f"Plant: {designs[0].plant}"
    figure.suptitle(literal(text if len(text) < 120 else text[:117] + "..."))
    return figure
