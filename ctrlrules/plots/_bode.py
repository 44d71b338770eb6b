"""The Bode figure, with the exact delay."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator
from numpy.typing import ArrayLike

from .._support import Array
from ._common import FREQUENCY, GUIDE, finish, grid_of_axes, items
from ._curves import (
    MARGIN,
    chosen_frequencies,
    curve_of,
    note_reasons,
)


def phase_limits(drawn: list[Array], marked: list[float]) -> tuple[float, float]:
    """In degrees. A delay's phase falls without end, and would flatten the part that matters."""
    lowest, highest = min(phase.min() for phase in drawn), max(phase.max() for phase in drawn)
    bottom = max(lowest - 0.05 * (highest - lowest), min([-180, *marked]) - 200)
    return min(bottom, -190), max(highest, -180) + 20


def _frame_magnitude(ax: Axes, dB: bool) -> None:
    """A pole or a zero on the axis must not flatten the rest."""
    low, high = (10 ** (end / 20) if dB else end for end in ax.get_ylim())
    ends = max(low, min(1e-4, high / 1e3)), min(high, max(1e4, low * 1e3))
    ax.set_ylim(*(20 * math.log10(end) if dB else end for end in ends))
    ax.set_ylabel("Magnitude [dB]" if dB else "Magnitude")


def bode_plot(
    data: Any,
    omega: ArrayLike | None = None,
    ax: Any = None,
    label: str | Iterable[str] | None = None,
    title: str | None = None,
    *,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
    dB: bool = False,
    Hz: bool = False,
    deg: bool = True,
    display_margins: bool | None = None,
) -> dict[str, list[Any]]:
    """The Bode figure. On a loop gain, the margins are marked.

    Parameters
    ----------
    data : system, Loop, Design, or a list or mapping of them
    omega : array_like, optional
        The frequencies, in rad per time unit. The default surrounds the crossovers.
    ax : pair of matplotlib axes, optional
    label : str or list of str, optional
    title : str, optional
    omega_limits, omega_num : pair of float and int, optional
        In place of `omega`: the ends of a logarithmic grid, and its number of points.
    dB, Hz, deg : bool
        The units on the axes, as in python-control.
    display_margins : bool, optional
        Whether to take the systems as loop gains. By default all are but closed loops.

    Returns
    -------
    dict
        The lines under "magnitude", "phase" and "margins".

    Examples
    --------
    >>> list(cr.bode_plot(cr.ipdt(0.5, 1)))
    ['magnitude', 'phase', 'margins']
    """
    curves = [curve_of(item, display_margins) for item in items(data, label)]
    grid = chosen_frequencies(curves, omega, omega_limits, omega_num)
    upper, lower = grid_of_axes(ax, 2, 1, (7, 5.6), sharex=True)
    per_cycle, per_degree = 2 * math.pi if Hz else 1.0, 1.0 if deg else math.pi / 180

    def draw_size(omega: ArrayLike, size: ArrayLike, **style: Any) -> list[Any]:
        if not dB:
            return upper.loglog(np.divide(omega, per_cycle), size, **style)
        with np.errstate(divide="ignore"):
            return upper.semilogx(np.divide(omega, per_cycle), 20 * np.log10(size), **style)

    def draw_phase(omega: ArrayLike, phase: ArrayLike, **style: Any) -> list[Any]:
        return lower.semilogx(np.divide(omega, per_cycle), np.multiply(phase, per_degree), **style)

    lines: dict[str, list[Any]] = {"magnitude": [], "phase": [], "margins": []}
    phases, marked = [curve.phase(grid) for curve in curves], []
    for curve, phase in zip(curves, phases, strict=True):
        lines["magnitude"] += draw_size(grid, np.abs(curve.at(grid)), label=curve.label)
        color = lines["magnitude"][-1].get_color()
        lines["phase"] += draw_phase(grid, phase, color=color)
        for w, size in curve.at_gain_margins():
            lines["margins"] += draw_size([w, w], [size, 1], color=color, **MARGIN)
        for w, *ends in curve.at_phase_margin():
            lines["margins"] += draw_phase([w, w], ends, color=color, **MARGIN)
            marked += ends
    upper.axhline(0 if dB else 1, **GUIDE)
    _frame_magnitude(upper, dB)
    bottom, top = (end / per_degree for end in lower.get_ylim())
    if omega is None and omega_limits is None:
        bottom, top = phase_limits(phases, marked)
    for level in range(-180, max(int(bottom), -2000), -360):
        lower.axhline(level * per_degree, **GUIDE)
    if deg and top - bottom < 800:
        lower.yaxis.set_major_locator(MultipleLocator(45 if top - bottom < 300 else 90))
    lower.set(xlabel="Frequency [cycles per time unit]" if Hz else FREQUENCY)
    lower.set(ylabel="Phase [deg]" if deg else "Phase [rad]")
    lower.set(ylim=(bottom * per_degree, top * per_degree), xlim=grid[[0, -1]] / per_cycle)
    note_reasons(lower, curves)
    finish(upper, title, ax is None)
    return lines
