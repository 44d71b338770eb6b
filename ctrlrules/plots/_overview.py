"""One figure for a set of designs: responses, Nyquist curves, and the fit if there is one."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._support import shortened
from ..analysis import LogResponse
from ..systems import exact
from ..tuning import Design, basis_of
from ._common import grid_of_axes, items, legend_below, literal
from ._nyquist import draw_nyquist
from ._time import draw_responses, draw_spread


def _draw_nyquist_spread(ax: Axes, design: Design, color: str) -> None:
    crossovers = design.margins.gain_crossovers
    omega = np.geomspace(crossovers[0] / 30, crossovers[-1] * 30, 800)
    for plant in basis_of(design).plausible:
        loop = np.exp(LogResponse(exact(design.controller * plant))(omega)[0])
        ax.plot(loop.real, loop.imag, color=color, alpha=0.25, linewidth=0.6, zorder=1)


def overview_plot(
    designs: Sequence[Design], ms: float | None = None, figure: Figure | None = None
) -> Figure:
    shown = items(list(designs), None)
    basis, widths = basis_of(designs[0]), [1, 1, 0.04, 1.25]
    fit = basis.sweep.fit if basis.sweep else basis.fit
    figure = figure or plt.figure(figsize=(13, 9.2 if fit else 6.2), layout="constrained")
    if fit:
        named = figure.subplot_mosaic(
            "ff.i;ff.r;ab.n;cd.n", width_ratios=widths, height_ratios=[0.45, 0.45, 1, 1]
        )
        fit.plot([named[key] for key in "fir"])
        named["f"].set(title="The test and its fit", xlabel=named["r"].get_xlabel())
    else:
        named = figure.subplot_mosaic("ab.n;cd.n", width_ratios=widths)
    panels = grid_of_axes([named[key] for key in "abcdn"], 1, 5, (0, 0))
    lines = draw_responses(panels[:4], shown, None)["y_r"]
    draw_nyquist(panels[4], shown, ms, summaries=False)
    panels[4].set_title("Nyquist curve" + ", as measured" * bool(basis.sweep))
    if panels[4].get_legend_handles_labels()[1]:
        panels[4].legend(loc="lower right", fontsize="small")
    labels = [
        f"{literal(d.rule)} ({d.structure}, "
        + (f"Ms {d.margins.ms:.2f})" if d.margins.stable else "NOT STABLE)")
        for d in designs
    ]
    for design, line in zip(designs, list(lines), strict=True):
        if plants := basis_of(design).plausible:
            loops = [design.loop_with(plant) for plant in plants]
            lines.append(draw_spread(panels[:4], loops, line.get_color()))
            _draw_nyquist_spread(panels[4], design, line.get_color())
            labels.append(f"{literal(design.rule)}, on the {len(plants)} plausible models")
    columns = min(len(labels), 4 if fit else 3)
    legend_below(figure, lines, labels, ncols=columns)
    plant = "Responses of the fitted model" if basis.sweep else "Plant"
    figure.suptitle(literal(shortened(f"{plant}: {designs[0].plant}", 120)))
    return figure
