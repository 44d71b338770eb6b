"""The Nyquist figure, with the exact delay."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._support import Array, check
from ._common import GUIDE, Item, draw_arrow, finish, grid_of_axes, items
from ._curves import (
    Curve,
    chosen_frequencies,
    curve_of,
    dots,
    frequencies,
    measured_points,
    note_reasons,
)


def _default_frequencies(curve: Curve) -> Array:
    response, (low, high) = curve.response, curve.span()
    if curve.is_measured:
        return frequencies([curve], low, high)
    omega = frequencies([curve], min(low, response.corners()[0]) / 1e3, high * 300)
    if delay := response.longest_delay:  # follow the spiral for a few turns past the margins
        top = min(max(high / 4, 14 / delay), 400 / delay)
        omega = np.union1d(omega[omega < top], np.arange(0.03, top * delay, 0.03) / delay)
    return omega


def nyquist_points(curve: Curve, omega: Array | None) -> Array:
    points = curve.at(curve.within(_default_frequencies(curve) if omega is None else omega))
    across_undamped_pole = np.abs(np.angle(points[1:] * points[:-1].conj())) > 2
    points[1:][across_undamped_pole] = np.nan
    return points


def nyquist_frame(curves: list[Curve]) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return a square around -1.

    A crossing to the left of -1 decides stability too, so it is taken in.
    """
    left = -2.0
    for curve in curves:
        crossings = curve.at(np.array(curve.margins.phase_crossovers if curve.margins else ())).real
        left = min([left, *(1.15 * np.sort(crossings[(crossings < -1) & (crossings > -12)])[-1:])])
    half = (1.2 - left) / 2
    return (left, 1.2), (-1.15 * half, 0.85 * half)


def _draw_direction(ax: Axes, points: Array, color: Any) -> None:
    """Draw an arrow towards higher frequencies, a little inside the unit circle."""
    sizes = np.abs(points)
    at = np.nanargmin(np.abs(sizes[:-1] - 0.8 * min(1.0, np.nanmax(sizes))))
    tail, head = ((point.real, point.imag) for point in points[at : at + 2])
    draw_arrow(ax, tail, head, color)


def draw_nyquist(
    ax: Axes, shown: list[Item], ms: float | None, summaries: bool, omega: Array | None = None
) -> dict[str, list[Any]]:
    lines: dict[str, list[Any]] = {"curves": [], "circle": []}
    curves = [curve_of(item) for item in shown]
    for curve in curves:
        points, label = nyquist_points(curve, omega), curve.label if summaries else None
        (line,) = ax.plot(points.real, points.imag, label=label, linewidth=1.3)
        lines["curves"].append(line)
        if points.size > 1:
            _draw_direction(ax, points, line.get_color())
        if curve.is_measured:
            ends = np.array(curve.span()) if omega is None else omega
            values = np.exp(measured_points(curve, ends)[1])
            style = dots(values.size, line.get_color())
            lines.setdefault("points", []).extend(ax.plot(values.real, values.imag, **style))
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 361))
    ax.plot(circle.real, circle.imag, **GUIDE)
    found = [curve.margins for curve in curves if curve.margins]
    peak = ms or max((each.ms for each in found if each.stable), default=None)
    if peak:
        ring = -1 + circle / peak
        lines["circle"] = ax.plot(ring.real, ring.imag, "k--", lw=0.9, label=f"Ms = {peak:.3g}")
    ax.plot(-1, 0, "+", color="red", markersize=10)
    across, upward = nyquist_frame(curves)
    ax.set(xlim=across, ylim=upward, aspect="equal", xlabel="Real axis", ylabel="Imaginary axis")
    if summaries:
        note_reasons(ax, curves)
    return lines


def nyquist_plot(
    data: Any,
    ms: float | None = None,
    ax: Any = None,
    label: str | Iterable[str] | None = None,
    title: str | None = None,
    *,
    omega: ArrayLike | None = None,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
    unstable_poles: int = 0,
) -> dict[str, list[Any]]:
    """Draw the Nyquist curves for positive frequencies, framed around -1, with the Ms circle.

    Parameters
    ----------
    data : system, frequency response, Loop, Design, or a list or mapping of them
        A loop or a design is drawn by its loop gain. The keys of a mapping are the labels.
        Measured data are drawn as "points" and a smoothed curve, over their own range alone.
    ms : float, optional
        The circle's Ms. The default is the largest of the stable loops'.
    ax : matplotlib axes, optional
        Where to draw. The default is a new figure.
    label : str or list of str, optional
        Each item's name in the legend. The default is a design's rule, or else a number.
    title : str, optional
        The text above the figure.
    omega : array_like, optional
        The frequencies, in rad per time unit. The default follows each curve's spiral.
    omega_limits : (low, high), optional
        In place of `omega`: the ends of a logarithmic grid.
    omega_num : int, optional
        The number of points of that grid.
    unstable_poles : int
        How many poles of each measured response lie in the right half-plane.

    Returns
    -------
    dict
        The lines under "curves" and "circle".

    See Also
    --------
    bode_plot : The gain and the phase against frequency.
    margins : The margins as numbers.

    Examples
    --------
    >>> len(cr.nyquist_plot([cr.ipdt(0.5, 1), cr.ipdt(0.8, 1)])["curves"])
    2
    """
    shown = items(data, label, unstable_poles=unstable_poles)
    ms = None if ms is None else check.positive(ms, "ms")
    grid = None
    if any(each is not None for each in (omega, omega_limits, omega_num)):
        curves = [curve_of(item, display_margins=False) for item in shown]
        grid = chosen_frequencies(curves, omega, omega_limits, omega_num)
    (axes,) = grid_of_axes(ax, 1, 1, (6, 6))
    lines = draw_nyquist(axes, shown, ms, summaries=True, omega=grid)
    finish(axes, title, ax is None)
    return lines
