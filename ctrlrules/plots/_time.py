"""Figures of responses in time."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._support import Array, check
from ..analysis import is_stable
from ..loops import Loop
from ..simulation import Channel, Simulation
from ..systems import exact
from ._common import GUIDE, Item, finish, grid_of_axes, items, literal

_POINTS = 1500
# The frame ends a little after the response has entered this band for good.
_BAND = 0.02


def _horizon(channel: Channel) -> float:
    end = channel.horizon()
    if not channel.stable:
        return end
    _, times, values = channel.step(end).knots
    outside = np.abs(values - channel.ratio.static_gain()) > _BAND * np.abs(values).max()
    later = times[np.flatnonzero(outside)[-1] + 1 :] if outside.any() else times
    return min(end, 1.2 * float(later[0])) or end


def _trace(channel: Channel, end: float) -> tuple[Array, Array]:
    """Even times, with both sides of every jump and each extremum, so that no peak is lost."""
    response = channel.step(end)
    _, times, values = response.knots
    even = np.linspace(0, end, _POINTS)
    times = np.concatenate([response.edges[:1], times, even])
    values = np.concatenate([[0.0], values, response(even)])
    order = np.argsort(times, kind="stable")
    order = order[times[order] <= end]
    return times[order], values[order]


def _ends(outputs: list[Channel], stable: list[bool], last: float) -> list[float]:
    """Beside stable loops, an unstable one is drawn only until it is far outside their frame."""
    ends = [last] * len(outputs)
    if all(stable):
        return ends
    calm = [_trace(channel, last)[1] for channel in compress(outputs, stable)]
    far = 2.5 * np.abs(np.concatenate(calm)).max() if calm else np.inf
    for index in np.flatnonzero(np.logical_not(stable)):
        times, values = _trace(outputs[index], min(last, outputs[index].horizon()))
        ends[index] = times[(np.abs(values) > far) & (times > 0)].min(initial=times[-1])
    return ends


def _frame_without_kicks(ax: Axes, traces: list[tuple[Array, Array]]) -> None:
    """A derivative's kick is brief and would flatten the rest, so it may leave the frame."""
    even = [np.interp(np.linspace(0, t[-1], 2001), t, v) for t, v in traces]
    low, high = min(np.percentile(v, 1) for v in even), max(np.percentile(v, 99) for v in even)
    low, high = np.minimum(low, 0.0), np.maximum(high, 0.0)
    bottom, top = ax.get_ylim()
    if top - bottom > 2.5 * (high - low) > 0:
        ax.set_ylim(max(bottom, low - 0.3 * (high - low)), min(top, high + 0.5 * (high - low)))
        peak = max((v[np.abs(v).argmax()] for _, v in traces), key=abs)
        ax.text(
            0.98,
            0.96,
            f"peak {peak:.3g}, off the scale",
            transform=ax.transAxes,
            ha="right",
            va="top",
            fontsize="small",
            color="0.35",
        )


def draw_responses(
    panels: list[Axes], shown: list[Item], end: float | None
) -> dict[str, list[Any]]:
    """`panels` are y for a set point, y for a load, then u for each."""
    lines: dict[str, list[Any]] = {}
    stable = [is_stable(item.loop) for item in shown]
    for column, (source, heading) in enumerate((("r", "Set-point step"), ("d", "Load step"))):
        channels = {
            name: [Channel(exact(item.loop[name, source])) for item in shown] for name in "yu"
        }
        horizons = list(map(_horizon, list(compress(channels["y"], stable)) or channels["y"]))
        # One sluggish design must not squeeze the others into a corner.
        last = end or min(max(horizons), 2 * float(np.median(horizons)))
        ends = _ends(channels["y"], stable, last)
        for panel, name in ((panels[column], "y"), (panels[2 + column], "u")):
            traces = list(map(_trace, channels[name], ends))
            drawn = lines[f"{name}_{source}"] = []
            for item, trace, calm in zip(shown, traces, stable, strict=True):
                label = (item.label if calm else f"{item.label} NOT STABLE").strip()
                drawn += panel.plot(*trace, label=label, linewidth=1.3)
            panel.set_xlim(0, last)
            if any(stable) and not all(stable):
                kept = np.concatenate([values for _, values in compress(traces, stable)])
                panel.set_ylim(kept.min() - 0.3 * np.ptp(kept), kept.max() + 0.3 * np.ptp(kept))
            if name == "u" and source == "r":
                _frame_without_kicks(panel, list(compress(traces, stable)) or traces)
        panels[column].axhline(float(source == "r"), **GUIDE)
        panels[column].set(title=heading, ylabel="Output y")
        note = "\n(impulses left out)" if any(channel.excess for channel in channels["u"]) else ""
        panels[2 + column].set(xlabel="Time", ylabel=f"Control signal u{note}")
    return lines


def draw_spread(panels: list[Axes], loops: list[Loop], color: str) -> Any:
    """Shade the range of these loops' responses behind `draw_responses`; return one shading."""
    for panel, name, source in zip(panels, "yyuu", "rdrd", strict=True):
        times = np.linspace(*panel.get_xlim(), _POINTS)
        values = [Channel(exact(loop[name, source])).step(times[-1])(times) for loop in loops]
        band = panel.fill_between(
            times, np.min(values, 0), np.max(values, 0), color=color, alpha=0.2, linewidth=0
        )
    return band


def response_plot(
    data: Any,
    final_time: float | None = None,
    ax: Any = None,
    label: str | Iterable[str] | None = None,
    title: str | None = None,
) -> dict[str, list[Any]]:
    """The output and the control signal after a set-point step and after a load step.

    Parameters
    ----------
    data : Loop, Design, or a list or mapping of them
        A system is taken as a plant under unit feedback.
    final_time : float, optional
        The default shows the transients.
    ax : 2 by 2 matplotlib axes, optional
    label : str or list of str, optional
    title : str, optional

    Returns
    -------
    dict
        The lines under "y_r", "u_r", "y_d" and "u_d".

    Examples
    --------
    >>> sorted(cr.response_plot(cr.imc_loop(cr.fopdt(1, 4, 1), lam=1)))
    ['u_d', 'u_r', 'y_d', 'y_r']
    """
    shown = items(data, label)
    end = None if final_time is None else check.positive(final_time, "final_time")
    panels = grid_of_axes(ax, 2, 2, (9, 5.8), sharex="col")
    lines = draw_responses(panels, shown, end)
    finish(panels[0], title, ax is None)
    return lines


def simulation_plot(result: Simulation, ax: Any, label: str | None) -> dict[str, list[Any]]:
    """The control signal goes below, and the other outputs but the error above."""
    upper, lower = grid_of_axes(ax, 2, 1, (7, 5.2), sharex=True)
    lines: dict[str, list[Any]] = {}
    names = [name for name in result.outputs if name != "e"] or ["e"]
    below = [name for name in names if name.startswith(("u", "d_"))]
    if "r" in result.inputs and "r" not in upper.get_legend_handles_labels()[1]:
        lines["r"] = upper.plot(result.time, result["r"], label="r", **{**GUIDE, "linewidth": 1.1})
    for name in names:
        text = f"{name} (impulses left out)" if name in result.impulses else name
        panel = lower if name in below else upper
        lines[name] = panel.plot(
            result.time, result[name], label=f"{literal(label)}: {text}" if label else text
        )
    upper.set_ylabel("Output")
    lower.set(xlabel="Time", ylabel="Control signal")
    for panel in (upper, lower):
        finish(panel, None, False)
    return lines
