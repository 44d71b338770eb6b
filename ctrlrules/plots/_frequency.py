"""Bode, Nyquist and gang-of-four figures, with the exact delay."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator
from numpy.typing import ArrayLike

from .._support import Array, check
from ..analysis import LogResponse, Margins, loop_gain_and_hidden_modes, margins, response_at
from ..loops import Loop
from ..systems import Ratio, exact
from ._common import FREQUENCY, GUIDE, Item, finish, grid_of_axes, items

_POINTS = 1200


def _gain(item: Item) -> Ratio:
    gain, _ = loop_gain_and_hidden_modes(item.subject)
    if gain.is_zero:
        raise ValueError("the loop gain is zero, so there is no curve to draw")
    return gain


def _span(gain: Ratio, found: Margins) -> tuple[float, float]:
    """The frequencies around the crossovers, where the margins are decided."""
    curve = LogResponse(gain)
    crossings = [w for w in found.phase_crossovers if w > 0]
    nearest = max(crossings, key=lambda w: -abs(curve(np.array([w]))[0].real[0]), default=None)
    marks = [
        *found.gain_crossovers[:6],
        *crossings[:1],
        *([nearest] if nearest and nearest < 30 * crossings[0] else []),
    ]
    low, high = (min(marks), max(marks)) if marks else curve.corners()
    beyond = 5 if curve.longest_delay else 30
    return max(min(low, curve.corners()[0]) / 10, low / 300), high * beyond


def _frequencies(gains: list[Ratio], low: float, high: float) -> Array:
    grids = [
        np.geomspace(low, high, _POINTS),
        *(LogResponse(gain).grid(low, high) for gain in gains),
    ]
    omega = np.unique(np.concatenate(grids))
    return omega[(omega >= low) & (omega <= high)]


def _phase(gain: Ratio, omega: Array) -> Array:
    """In degrees, continuous from zero frequency, however coarse `omega` is."""
    return np.degrees(LogResponse(gain).continuous_phase(omega))


def _summary(label: str, found: Margins) -> str:
    text = (
        f"GM {found.gain_margin:.3g}, PM {found.phase_margin:.3g}°, Ms {found.ms:.3g}"
        if found.stable
        else "closed loop NOT STABLE"
    )
    return f"{label}: {text}" if label else text


def bode_plot(
    data: Any,
    omega: ArrayLike | None = None,
    ax: Any = None,
    label: str | Iterable[str] | None = None,
    title: str | None = None,
) -> dict[str, list[Any]]:
    """The Bode figure of loop gains, with the margins marked.

    Parameters
    ----------
    data : system, Loop, Design, or a list or mapping of them
    omega : array_like, optional
        The frequencies. The default surrounds the crossovers.
    ax : pair of matplotlib axes, optional
    label : str or list of str, optional
    title : str, optional

    Returns
    -------
    dict
        The lines under "magnitude", "phase" and "margins".

    Examples
    --------
    >>> list(cr.bode_plot(cr.ipdt(0.5, 1)))
    ['magnitude', 'phase', 'margins']
    """
    shown = items(data, label)
    gains, found = [_gain(item) for item in shown], [margins(item.subject) for item in shown]
    if omega is None:
        lows, highs = zip(*map(_span, gains, found), strict=True)
        grid = _frequencies(gains, min(lows), max(highs))
    else:
        grid = np.sort(check.vector(omega, "omega"))
        check.positive(grid[0], "every frequency")
    upper, lower = grid_of_axes(ax, 2, 1, (7, 5.6), sharex=True)
    lines: dict[str, list[Any]] = {"magnitude": [], "phase": [], "margins": []}
    for item, gain, each in zip(shown, gains, found, strict=True):
        (line,) = upper.loglog(
            grid, np.abs(response_at(gain, grid)), label=_summary(item.label, each)
        )
        style: dict[str, Any] = {
            "color": line.get_color(),
            "linewidth": 2.5,
            "alpha": 0.55,
            "solid_capstyle": "butt",
        }
        lines["magnitude"].append(line)
        lines["phase"] += lower.semilogx(grid, _phase(gain, grid), color=line.get_color())
        for w in each.phase_crossovers if each.stable else ():
            size = abs(response_at(gain, np.array([w]))[0])
            if w and any(
                math.isclose(size * end, 1, rel_tol=1e-6)
                for end in (each.gain_margin, each.gain_margin_low)
            ):
                lines["margins"] += upper.plot([w, w], [size, 1], **style)
        for w in each.gain_crossovers if each.stable else ():
            phase = _phase(gain, np.array([w]))[0]
            critical = 360 * round((phase + 180) / 360) - 180
            if math.isclose(abs(phase - critical), each.phase_margin, rel_tol=1e-6):
                lines["margins"] += lower.plot([w, w], [critical, phase], **style)
    upper.axhline(1, **GUIDE)
    bottom, top = lower.get_ylim()
    if omega is None:  # a delay's phase falls without end, and would flatten the part that matters
        marked = [
            value for line in lines["margins"] if line.axes is lower for value in line.get_ydata()
        ]
        highest = max(line.get_ydata().max() for line in lines["phase"])
        bottom, top = min(max(bottom, min([-180, *marked]) - 200), -190), max(highest, -180) + 20
    for level in range(-180, max(int(bottom), -2000), -360):
        lower.axhline(level, **GUIDE)
    if top - bottom < 800:
        lower.yaxis.set_major_locator(MultipleLocator(45 if top - bottom < 300 else 90))
    low, high = upper.get_ylim()
    upper.set(
        ylabel="Magnitude", ylim=(max(low, min(1e-4, high / 1e3)), min(high, max(1e4, low * 1e3)))
    )
    lower.set(xlabel=FREQUENCY, ylabel="Phase [deg]", ylim=(bottom, top), xlim=(grid[0], grid[-1]))
    finish(upper, title, ax is None)
    return lines


def _nyquist_curve(gain: Ratio, found: Margins) -> Array:
    curve = LogResponse(gain)
    low, high = _span(gain, found)
    omega = _frequencies([gain], min(low, curve.corners()[0]) / 1e3, high * 300)
    if delay := curve.longest_delay:  # follow the spiral smoothly, for a few turns past the margins
        top = min(max(high / 4, 14 / delay), 400 / delay)
        omega = np.union1d(omega[omega < top], np.arange(0.03, top * delay, 0.03) / delay)
    points = response_at(gain, omega)
    across_undamped_pole = np.abs(np.angle(points[1:] * points[:-1].conj())) > 2
    points[1:][across_undamped_pole] = np.nan
    return points


def draw_nyquist(
    ax: Axes, shown: list[Item], ms: float | None, summaries: bool
) -> dict[str, list[Any]]:
    lines: dict[str, list[Any]] = {"curves": [], "circle": []}
    found, left = [margins(item.subject) for item in shown], -2.0
    for item, each in zip(shown, found, strict=True):
        gain = _gain(item)
        points = _nyquist_curve(gain, each)
        label = _summary(item.label, each) if summaries else None
        (line,) = ax.plot(points.real, points.imag, label=label, linewidth=1.3)
        lines["curves"].append(line)
        # A crossing to the left of -1 decides stability too, so the frame takes it in.
        crossings = response_at(gain, np.array(each.phase_crossovers)).real
        left = min([left, *(1.15 * np.sort(crossings[(crossings < -1) & (crossings > -12)])[-1:])])
        at = int(
            np.nanargmin(np.abs(np.abs(points[:-1]) - 0.8 * min(1.0, np.nanmax(np.abs(points)))))
        )
        ends = [(point.real, point.imag) for point in points[at : at + 2]]
        ax.annotate(
            "",
            ends[1],
            ends[0],
            arrowprops={"arrowstyle": "-|>", "color": line.get_color(), "shrinkA": 0, "shrinkB": 0},
        )
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 361))
    ax.plot(circle.real, circle.imag, **GUIDE)
    peak = ms or max((each.ms for each in found if each.stable), default=None)
    if peak:
        ring = -1 + circle / peak
        lines["circle"] = ax.plot(
            ring.real, ring.imag, "k--", linewidth=0.9, label=f"Ms = {peak:.3g}"
        )
    ax.plot(-1, 0, "+", color="red", markersize=10)
    half = (1.2 - left) / 2
    ax.set(xlim=(left, 1.2), ylim=(-1.15 * half, 0.85 * half), aspect="equal")
    ax.set(xlabel="Real axis", ylabel="Imaginary axis")
    return lines


def nyquist_plot(
    data: Any,
    ms: float | None = None,
    ax: Any = None,
    label: str | Iterable[str] | None = None,
    title: str | None = None,
) -> dict[str, list[Any]]:
    """The Nyquist curves for positive frequencies, framed around -1, with the Ms circle.

    Parameters
    ----------
    data : system, Loop, Design, or a list or mapping of them
    ms : float, optional
        The circle's Ms. The default is the largest of the stable loops'.
    ax : matplotlib axes, optional
    label : str or list of str, optional
    title : str, optional

    Returns
    -------
    dict
        The lines under "curves" and "circle".

    Examples
    --------
    >>> len(cr.nyquist_plot([cr.ipdt(0.5, 1), cr.ipdt(0.8, 1)])["curves"])
    2
    """
    shown, ms = items(data, label), None if ms is None else check.positive(ms, "ms")
    (axes,) = grid_of_axes(ax, 1, 1, (6, 6))
    lines = draw_nyquist(axes, shown, ms, summaries=True)
    finish(axes, title, ax is None)
    return lines


def gangof4_plot(
    data: Any, ax: Any = None, label: str | Iterable[str] | None = None, title: str | None = None
) -> dict[str, list[Any]]:
    """The magnitudes of the gang of four: T, PS, CS and S.

    Parameters
    ----------
    data : Loop, Design, or a list or mapping of them
        Named structures, with the signals y, u, d and n.
    ax : 2 by 2 matplotlib axes, optional
    label : str or list of str, optional
    title : str, optional

    Returns
    -------
    dict
        The lines under "T", "PS", "CS" and "S".

    Examples
    --------
    >>> list(cr.gangof4_plot(cr.tune(cr.fopdt(1, 4, 1), "amigo")))
    ['T', 'PS', 'CS', 'S']
    """
    shown = items(data, label)
    if not all(isinstance(item.subject, Loop) for item in shown):
        raise TypeError(
            "the gang of four needs plant and controller apart; pass pid_loop(plant, pid)"
        )
    gains, found = [_gain(item) for item in shown], [margins(item.subject) for item in shown]
    lows, highs = zip(*map(_span, gains, found), strict=True)
    omega = _frequencies(gains, min(lows), 2 * max(highs))
    panels = dict(
        zip(("T", "PS", "CS", "S"), grid_of_axes(ax, 2, 2, (8, 5.8), sharex=True), strict=True)
    )
    lines: dict[str, list[Any]] = {name: [] for name in panels}
    for item, gain, each in zip(shown, gains, found, strict=True):
        channels = {"T": ("y", "n"), "PS": ("y", "d"), "CS": ("u", "n")}
        sizes = {
            name: response_at(exact(item.loop[key]).reduced(), omega)
            for name, key in channels.items()
        }
        sizes["S"] = 1 / (1 + response_at(gain, omega))
        for name, panel in panels.items():
            lines[name] += panel.loglog(
                omega, np.abs(sizes[name]), label=_summary(item.label, each)
            )
    for name, panel in panels.items():
        high = panel.get_ylim()[1]
        panel.set(
            ylabel=f"|{name}|",
            xlim=omega[[0, -1]],
            ylim=(max(panel.get_ylim()[0], high / 3e3), high),
        )
    for name in ("CS", "S"):
        panels[name].set_xlabel(FREQUENCY)
    finish(panels["T"], title, ax is None)
    return lines
