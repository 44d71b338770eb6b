"""The Bode figure and the gang of four, with the exact delay."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator
from numpy.typing import ArrayLike

from .._support import TINY, Array
from ..analysis import response_at
from ..loops import Loop, MeasuredLoop, plant_of
from ..systems import DelaySystem, exact
from ._common import GUIDE, Item, finish, grid_of_axes, items
from ._curves import (
    MARGIN,
    Curve,
    chosen_frequencies,
    curve_of,
    dots,
    frequencies,
    frequency_label,
    measured_points,
    note_reasons,
    shared_span,
)
from ._measured import MeasuredTrace

# Each one's output and input in a named structure. S is taken from the loop gain.
_GANG_OF_FOUR = {"T": ("y", "n"), "PS": ("y", "d"), "CS": ("u", "n"), "S": None}
_GANG_RANGE = 3e3  # of each panel's magnitudes


def decibels(size: ArrayLike) -> Array:
    return 20 * np.log10(np.maximum(size, TINY))


def phase_limits(drawn: list[Array], marked: list[float]) -> tuple[float, float]:
    """Return the limits of the phase axis, in degrees.

    A delay's phase falls without end, and would flatten the part that matters.
    """
    lowest, highest = min(phase.min() for phase in drawn), max(phase.max() for phase in drawn)
    bottom = max(lowest - 0.05 * (highest - lowest), min([-180, *marked]) - 200)
    return min(bottom, -190), max(highest, -180) + 20


def _frame_magnitude(ax: Axes, dB: bool) -> None:
    """Limit the magnitude axis, so that an undamped pole or zero does not flatten the rest."""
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
    unstable_poles: int = 0,
) -> dict[str, list[Any]]:
    """Draw the Bode figure. On a loop gain, the margins are marked.

    Parameters
    ----------
    data : system, frequency response, Loop, Design, or a list or mapping of them
        A loop or a design is drawn by its loop gain. The keys of a mapping are the labels.
        Measured data are drawn as "points" and a smoothed curve, over their own range alone.
    omega : array_like, optional
        The frequencies, in rad per time unit. The default surrounds the crossovers.
    ax : pair of matplotlib axes, optional
        Where to draw. The default is a new figure.
    label : str or list of str, optional
        Each item's name in the legend. The default is a design's rule, or else a number.
    title : str, optional
        The text above the figure.
    omega_limits : (low, high), optional
        In place of `omega`: the ends of a logarithmic grid.
    omega_num : int, optional
        The number of points of that grid.
    dB, Hz, deg : bool
        The units on the axes, as in python-control.
    display_margins : bool, optional
        Whether to take the systems as loop gains. By default all are but closed loops.
    unstable_poles : int
        How many poles of each measured response lie in the right half-plane.

    Returns
    -------
    dict
        The lines under "magnitude", "phase" and "margins".

    See Also
    --------
    nyquist_plot : The loop gain in the complex plane.
    nichols_plot : The gain against the phase.
    margins : The margins as numbers.

    Examples
    --------
    >>> list(cr.bode_plot(cr.ipdt(0.5, 1)))
    ['magnitude', 'phase', 'margins']
    """
    shown = items(data, label, unstable_poles=unstable_poles)
    curves = [curve_of(item, display_margins, dB) for item in shown]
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
    phases, marked = [curve.phase(curve.within(grid)) for curve in curves], []
    for curve, phase in zip(curves, phases, strict=True):
        known = curve.within(grid)
        lines["magnitude"] += draw_size(known, np.abs(curve.at(known)), label=curve.label)
        color = lines["magnitude"][-1].get_color()
        lines["phase"] += draw_phase(known, phase, color=color)
        if curve.is_measured:
            at, log = measured_points(curve, grid)
            style, points = dots(at.size, color), lines.setdefault("points", [])
            points += draw_size(at, np.exp(log.real), **style)
            points += draw_phase(at, np.degrees(log.imag), **style)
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
    lower.set(xlabel=frequency_label(curves, Hz))
    lower.set(ylabel="Phase [deg]" if deg else "Phase [rad]")
    lower.set(ylim=(bottom * per_degree, top * per_degree), xlim=grid[[0, -1]] / per_cycle)
    note_reasons(lower, curves)
    finish(upper, title, ax is None)
    return lines


def _gang_member(item: Item, curve: Curve, name: str, omega: Array) -> Array:
    """Return the values of one of the four."""
    loop, channel = item.subject, _GANG_OF_FOUR[name]
    if channel and item.data is None:
        return response_at(exact(loop[channel]).reduced(), omega)
    gain = curve.at(omega)
    if name in ("S", "T") or item.data is None:
        return (gain if channel else 1) / (1 + gain)
    if isinstance(loop, MeasuredLoop):
        controller = loop.controller
    else:  # a design's loop is closed around the model that was fitted to the data
        controller = DelaySystem((exact(loop.open_loop) / exact(plant_of(loop))).reduced())
    plant = np.exp(MeasuredTrace(item.data / controller)(omega)[0])
    return (plant if name == "PS" else gain / plant) / (1 + gain)


def gangof4_plot(
    data: Any,
    ax: Any = None,
    label: str | Iterable[str] | None = None,
    title: str | None = None,
    *,
    dB: bool = False,
    Hz: bool = False,
    unstable_poles: int = 0,
) -> dict[str, list[Any]]:
    """Draw the magnitudes of the gang of four: T, PS, CS and S.

    Parameters
    ----------
    data : Loop, Design, or a list or mapping of them
        Named structures, with the signals y, u, d and n, or ``pid_loop(data, pid)``.
    ax : 2 by 2 matplotlib axes, optional
        Where to draw. The default is a new figure.
    label : str or list of str, optional
        Each item's name in the legend. The default is a design's rule, or else a number.
    title : str, optional
        The text above the figure.
    dB, Hz : bool
        The units on the axes, as in `bode_plot`.
    unstable_poles : int
        How many poles of each measured response lie in the right half-plane.

    Returns
    -------
    dict
        The lines under "T", "PS", "CS" and "S".

    See Also
    --------
    bode_plot : The gain and the phase against frequency.
    response_plot : The closed loop in time.

    Examples
    --------
    >>> list(cr.gangof4_plot(cr.tune(cr.fopdt(1, 4, 1), "amigo")))
    ['T', 'PS', 'CS', 'S']
    """
    shown = items(data, label, unstable_poles=unstable_poles)
    if not all(isinstance(item.subject, Loop | MeasuredLoop) for item in shown):
        raise TypeError(
            "the gang of four needs plant and controller apart; pass pid_loop(plant, pid)"
        )
    curves = [curve_of(item, dB=dB) for item in shown]
    low, high = shared_span(curves)
    omega = frequencies(curves, low, high if all(x.is_measured for x in curves) else 2 * high)
    per_cycle = 2 * math.pi if Hz else 1.0
    axes = grid_of_axes(ax, 2, 2, (8, 5.8), sharex=True)
    lines: dict[str, list[Any]] = {name: [] for name in _GANG_OF_FOUR}
    for panel, name in zip(axes, _GANG_OF_FOUR, strict=True):
        for item, curve in zip(shown, curves, strict=True):
            known = curve.within(omega)
            size = np.abs(_gang_member(item, curve, name, known))
            draw, size = (panel.semilogx, decibels(size)) if dB else (panel.loglog, size)
            lines[name] += draw(known / per_cycle, size, label=curve.label)
        bottom, top = panel.get_ylim()
        bottom = max(bottom, top - float(decibels(_GANG_RANGE)) if dB else top / _GANG_RANGE)
        panel.set(ylabel=f"|{name}|" + " [dB]" * dB, ylim=(bottom, top))
        panel.set(xlim=omega[[0, -1]] / per_cycle)
    for panel in axes[2:]:
        panel.set_xlabel(frequency_label(curves, Hz))
    note_reasons(axes[0], curves)
    finish(axes[0], title, ax is None)
    return lines
