"""The points of a step response in a figure, and the frame around them."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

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


def trace_of(channel: Responder, end: float) -> tuple[Array, Array]:
    """Even times, with both sides of every jump and each extremum, so that no peak is lost."""
    response = channel.step(end)
    _, times, values = response.knots
    even = np.linspace(0, end, POINTS)
    times = np.concatenate([response.edges[:1], times, even])
    values = np.concatenate([[0.0], values, response(even)])
    order = np.argsort(times, kind="stable")
    order = order[times[order] <= end]
    return times[order], values[order]


def ends_of(outputs: Sequence[Responder], stable: list[bool], last: float) -> list[float]:
    """Beside stable loops, an unstable one is drawn only until it is far outside their frame."""
    ends = [last] * len(outputs)
    if all(stable):
        return ends
    calm = [trace_of(channel, last)[1] for channel in compress(outputs, stable)]
    far = 2.5 * np.abs(np.concatenate(calm)).max() if calm else np.inf
    for index in np.flatnonzero(np.logical_not(stable)).tolist():
        times, values = trace_of(outputs[index], min(last, outputs[index].horizon()))
        ends[index] = times[(np.abs(values) > far) & (times > 0)].min(initial=times[-1])
    return ends


def frame_without_kicks(ax: Axes, traces: list[tuple[Array, Array]]) -> None:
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


def draw_traces(
    panel: Axes, traces: list[tuple[Array, Array]], labels: list[str], stable: list[bool]
) -> list[Any]:
    """One for each design. The frame is that of the stable ones."""
    drawn = []
    for label, trace, calm in zip(labels, traces, stable, strict=True):
        drawn += panel.plot(*trace, label=label if calm else f"{label} NOT STABLE".strip(), lw=1.3)
    if any(stable) and not all(stable):
        kept = np.concatenate([values for _, values in compress(traces, stable)])
        if room := 0.3 * np.ptp(kept):
            panel.set_ylim(kept.min() - room, kept.max() + room)
    return drawn
