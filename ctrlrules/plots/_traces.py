"""The points of a step response in a figure, and the frame around them."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .._support import Array
from ..simulation import Responder

POINTS = 1500
# The frame ends a little after the response has entered this band for good.
_BAND = 0.02


def shown_time(channel: Responder) -> float:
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
    even = np.linspace(0, end, POINTS)
    times = np.concatenate([response.edges[:1], times, even])
    values = np.concatenate([[0.0], values, response(even)])
    order = np.argsort(times, kind="stable")
    order = order[times[order] <= end]
    return times[order], values[order]


def end_times(outputs: Sequence[Responder], stable: list[bool], last: float) -> list[float]:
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


class StepPanels(NamedTuple):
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
        framed = of_stable_loops(traces, self.stable)
        if len(framed) < len(traces):
            kept = np.concatenate([values for _, values in framed])
            if padding := 0.3 * np.ptp(kept):
                panel.set_ylim(kept.min() - padding, kept.max() + padding)
        panel.set_xlim(0, self.last)
        if may_kick:
            _frame_without_kicks(panel, framed)
        return drawn


def of_stable_loops(values: Sequence[Any], stable: list[bool]) -> list[Any]:
    """Return the values of the stable loops, or of all if none is stable."""
    return list(compress(values, stable)) or list(values)
