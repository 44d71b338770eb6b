"""Figures of responses in time."""

import re
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .._support import Array, Refusal, check
from ..analysis import is_stable
from ..loops import Loop, members
from ..simulation import Channel, Responder, Simulation, channels_of
from ..systems import exact
from ._common import GUIDE, Item, finish, grid_of_axes, items, literal

_POINTS = 1500
# The frame ends a little after the response has entered this band for good.
_BAND = 0.02
_FOLLOWER = {"alpha": 0.35, "linewidth": 3.0, "zorder": 1.9}
# Up to so many loops the control signals are drawn too; and up to so many, the figure can be read.
_WITH_CONTROL, _MOST_LOOPS = 3, 6
_LEAST_SIZE = 8.0, 5.0  # in inches


# The outputs and the control signals are the rows, and the set points and the loads the columns.
Signals = tuple[Sequence[str], Sequence[str], Sequence[str], Sequence[str]]


def _shown_time(channel: Responder) -> float:
    end = channel.horizon()
    if not channel.stable:
        return end
    _, times, values = channel.step(end).knots
    outside = np.abs(values - channel.static_gain()) > _BAND * np.abs(values).max()
    later = times[np.flatnonzero(outside)[-1] + 1 :] if outside.any() else times
    return min(end, 1.2 * float(later[0])) or end


def _trace_of(channel: Responder, end: float) -> tuple[Array, Array]:
    """Return the times and values of a step response.

    The times are even, with both sides of every jump and each extremum, so that no peak is lost.
    """
    response = channel.step(end)
    _, times, values = response.knots
    even = np.linspace(0, end, _POINTS)
    times = np.concatenate([response.edges[:1], times, even])
    values = np.concatenate([[0.0], values, response(even)])
    order = np.argsort(times, kind="stable")
    order = order[times[order] <= end]
    return times[order], values[order]


def _end_times(outputs: Sequence[Responder], stable: list[bool], last: float) -> list[float]:
    """Return the time up to which each loop is drawn.

    Beside stable loops, an unstable one is drawn only until it is far outside their frame.
    """
    ends = [last] * len(outputs)
    if all(stable):
        return ends
    bounded = [_trace_of(channel, last)[1] for channel in compress(outputs, stable)]
    far = 2.5 * np.abs(np.concatenate(bounded)).max() if bounded else np.inf
    for index in np.flatnonzero(np.logical_not(stable)).tolist():
        times, values = _trace_of(outputs[index], min(last, outputs[index].horizon()))
        ends[index] = times[(np.abs(values) > far) & (times > 0)].min(initial=times[-1])
    return ends


def _frame_without_kicks(ax: Axes, traces: list[tuple[Array, Array]]) -> None:
    """Narrow the frame where a derivative's brief kick would flatten the rest."""
    even = [np.interp(np.linspace(0, t[-1], 2001), t, v) for t, v in traces]
    low, high = min(np.percentile(v, 1) for v in even), max(np.percentile(v, 99) for v in even)
    low, high = np.minimum(low, 0.0), np.maximum(high, 0.0)
    bottom, top = ax.get_ylim()
    if top - bottom > 2.5 * (high - low) > 0:
        ax.set_ylim(max(bottom, low - 0.3 * (high - low)), min(top, high + 0.5 * (high - low)))
        peak = max((v[np.abs(v).argmax()] for _, v in traces), key=abs)
        note = f"peak {peak:.3g}, off the scale"
        style: dict[str, Any] = {"ha": "right", "va": "top", "fontsize": "small", "color": "0.35"}
        ax.text(0.98, 0.96, note, transform=ax.transAxes, **style)


class _StepPanels(NamedTuple):
    """What the panels of several loops' step responses share. The frame is for the stable ones."""

    labels: list[str]
    stable: list[bool]
    ends: Sequence[float]  # the time up to which each loop is drawn
    last: float

    def draw(self, panel: Axes, channels: Sequence[Responder], may_kick: bool) -> list[Any]:
        """Draw the step response of one channel of each loop, and return the lines."""
        traces, drawn = list(map(_trace_of, channels, self.ends)), []
        for label, trace, stable in zip(self.labels, traces, self.stable, strict=True):
            name = label if stable else f"{label} NOT STABLE".strip()
            drawn += panel.plot(*trace, label=name, linewidth=1.3)
        framed = _of_stable_loops(traces, self.stable)
        if len(framed) < len(traces):
            kept = np.concatenate([values for _, values in framed])
            if padding := 0.3 * np.ptp(kept):
                panel.set_ylim(kept.min() - padding, kept.max() + padding)
        panel.set_xlim(0, self.last)
        if may_kick:
            _frame_without_kicks(panel, framed)
        return drawn


def _of_stable_loops(values: Sequence[Any], stable: list[bool]) -> list[Any]:
    """Return the values of the stable loops, or of all if none is stable."""
    return list(compress(values, stable)) or list(values)


def transient_time(loop: Loop, source: str) -> float:
    """Return how long `response_plot` would show the step in "r" or "d"."""
    return _shown_time(Channel(exact(loop["y", source])))


def draw_responses(
    panels: list[Axes], shown: list[Item], end: float | None
) -> dict[str, list[Any]]:
    """Draw four step responses. `panels` are y for a set point, y for a load, then u for each."""
    lines: dict[str, list[Any]] = {}
    stable, labels = [is_stable(item.loop) for item in shown], [item.label for item in shown]
    for column, (source, heading) in enumerate((("r", "Set-point step"), ("d", "Load step"))):
        channels = {
            name: [Channel(exact(item.loop[name, source])) for item in shown] for name in "yu"
        }
        horizons = list(map(_shown_time, _of_stable_loops(channels["y"], stable)))
        # One sluggish design must not squeeze the others into a corner.
        last = end or min(max(horizons), 2 * float(np.median(horizons)))
        steps = _StepPanels(labels, stable, _end_times(channels["y"], stable, last), last)
        lines[f"y_{source}"] = steps.draw(panels[column], channels["y"], may_kick=False)
        lines[f"u_{source}"] = steps.draw(panels[2 + column], channels["u"], source == "r")
        panels[column].axhline(float(source == "r"), **GUIDE)
        panels[column].set(title=heading, ylabel="Output y")
        note = "\n(impulses left out)" if any(channel.excess for channel in channels["u"]) else ""
        panels[2 + column].set(xlabel="Time", ylabel=f"Control signal u{note}")
        # Written out, a converter's microseconds would run into each other.
        for panel in panels[column::2]:
            panel.ticklabel_format(axis="x", scilimits=(-3, 6))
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
    """Draw the output and the control signal after a set-point step and after a load step.

    Parameters
    ----------
    data : Loop, Design, or a list or mapping of them
        A system is taken as a plant under unit feedback. For a plant's own step responses, use
        ``step_response(G).plot()``.
    final_time : float, optional
        Where the time axis ends. The default shows the transients.
    ax : 2 by 2 matplotlib axes, optional
        Where to draw. The default is a new figure.
        Several loops have a column for each set point and each load, and a row for each output.
        Up to three loops have a row for each control signal too.
    label : str or list of str, optional
        Each item's name in the legend. The default is a design's rule, or else a number.
    title : str, optional
        The text above the figure.

    Returns
    -------
    dict
        The lines under "y_r", "u_r", "y_d" and "u_d"; for several loops "y1_r2" and so on.

    See Also
    --------
    simulate : The response to any set point and load.
    step_info : Overshoot and settling time as numbers.

    Examples
    --------
    >>> sorted(cr.response_plot(cr.imc_loop(cr.fopdt(1, 4, 1), lam=1)))
    ['u_d', 'u_r', 'y_d', 'y_r']
    """
    shown = items(data, label, matrices=True)
    end = None if final_time is None else check.positive(final_time, "final_time")
    if any("y1" in item.loop.signals and "y" not in item.loop.signals for item in shown):
        panels, lines = _draw_grid(ax, shown, end)
    else:
        panels = grid_of_axes(ax, 2, 2, (9, 5.8), sharex="col")
        lines = draw_responses(panels, shown, end)
    finish(panels[0], title, ax is None)
    return lines


def signals_plot(loop: Loop, signals: Signals, final_time: float | None) -> dict[str, list[Any]]:
    """Draw `response_plot` for a diagram with its own names for its signals."""
    end = None if final_time is None else check.positive(final_time, "final_time")
    return _draw_grid(None, items(loop, None), end, signals)[1]


def _draw_each_output(result: Simulation, ax: Any, label: str | None) -> dict[str, list[Any]]:
    """Draw each output in its own panel, since their names do not tell which share a unit."""
    count, lines = len(result.outputs), {}
    panels = grid_of_axes(ax, count, 1, (7, 1.8 + 1.5 * count), sharex=True)
    for panel, name in zip(panels, result.outputs, strict=True):
        lines[name] = panel.plot(result.time, result[name], label=label and literal(label))
        panel.set_ylabel(name + "\n(impulses left out)" * (name in result.impulses))
    panels[-1].set_xlabel("Time")
    finish(panels[0], None, False)
    return lines


def simulation_plot(result: Simulation, ax: Any, label: str | None) -> dict[str, list[Any]]:
    """Draw a simulation, with the control signal below and the other outputs but e above."""
    has_y = any(name.rstrip("0123456789") == "y" for name in result.outputs)
    if not has_y and (ax is None or np.size(ax) == len(result.outputs)):
        return _draw_each_output(result, ax, label)
    upper, lower = grid_of_axes(ax, 2, 1, (7, 5.2), sharex=True)
    lines: dict[str, list[Any]] = {}
    names = [name for name in result.outputs if name.rstrip("0123456789") != "e"]
    names = names or list(result.outputs)
    below = [name for name in names if re.match(r"u\d*($|_)|d_", name)]
    drawn = upper.get_legend_handles_labels()[1]
    for name in result.inputs:
        if name.rstrip("0123456789") == "r" and "r" not in drawn:
            style = {**GUIDE, "linewidth": 1.1, "label": "r" if name in ("r", "r1") else None}
            lines[name] = upper.plot(result.time, result[name], **style)
    for name in names:
        text = f"{name} (impulses left out)" if name in result.impulses else name
        panel = lower if name in below else upper
        # A valve's position and a sensor's reading go, paler, behind the signal that they follow.
        followed = name.replace("_valve", "").replace("_measured", "")
        style = {**_FOLLOWER, "color": lines[followed][0].get_color()} if followed in lines else {}
        lines[name] = panel.plot(
            result.time, result[name], label=f"{literal(label)}: {text}" if label else text, **style
        )
    upper.set_ylabel("Output")
    lower.set(xlabel="Time", ylabel="Control signal")
    for panel in (upper, lower):
        finish(panel, None, False)
    return lines


def _numbered_signals(shown: list[Item]) -> Signals:
    found = set()
    for item in shown:
        outputs = members("y", "signal", item.loop.signals)
        if len(outputs) > _MOST_LOOPS:
            raise Refusal(
                f"the figure is limited to {_MOST_LOOPS} loops, and here are {len(outputs)}; draw "
                'a part, as in step_response(loop[["y1", "y2"], ["r1", "r2"]]).plot()',
                code="too-large",
            )
        is_small = len(outputs) <= _WITH_CONTROL
        controls = members("u", "signal", item.loop.signals) if is_small else []
        set_points, loads = (members(name, "input signal", item.loop.inputs) for name in "rd")
        found.add((tuple(outputs), tuple(controls), tuple(set_points), tuple(loads)))
    if len(found) > 1:
        raise ValueError("the items have different numbers of loops; draw them in separate figures")
    return found.pop()


def _draw_grid(
    ax: Any, shown: list[Item], end: float | None, signals: Signals | None = None
) -> tuple[list[Axes], dict[str, list[Any]]]:
    outputs, controls, set_points, loads = signals or _numbered_signals(shown)
    rows, columns = [*outputs, *controls], [*set_points, *loads]
    size = max(1 + 2.1 * len(columns), _LEAST_SIZE[0]), max(1.2 + 1.5 * len(rows), _LEAST_SIZE[1])
    panels = grid_of_axes(ax, len(rows), len(columns), size, sharex=True)
    stable, labels = [is_stable(item.loop) for item in shown], [item.label for item in shown]
    channels = [channels_of(item.loop[rows, columns]) for item in shown]
    framed = _of_stable_loops(channels, stable)
    # The slowest of many responses is usually a small one, and must not squeeze the others.
    times = [_shown_time(each) for grid in framed for row in grid for each in row if not end]
    last = end or min(max(times), 1.5 * float(np.median(times)))
    own_loops = [[grid[k][k] for grid in channels] for k in range(min(len(outputs), len(columns)))]
    ends = np.min([_end_times(each, stable, last) for each in own_loops], axis=0)
    lines, steps = {}, _StepPanels(labels, stable, ends, last)
    for place, panel in enumerate(panels):
        row, column = divmod(place, len(columns))
        name, source, own = rows[row], columns[column], [grid[row][column] for grid in channels]
        is_output, is_set_point = row < len(outputs), source in set_points
        lines[f"{name}_{source}"] = steps.draw(panel, own, is_set_point and not is_output)
        if is_output:
            panel.axhline(float(is_set_point and row == column), **GUIDE)
        if not row:
            panel.set_title(f"{'Set point' if is_set_point else 'Load'} {source}", size="medium")
        if not column:
            has_impulses = any(each.excess for grid in channels for each in grid[row])
            panel.set_ylabel(name + "\n(impulses left out)" * has_impulses)
        if row == len(rows) - 1:
            panel.set_xlabel("Time")
    return panels, lines
