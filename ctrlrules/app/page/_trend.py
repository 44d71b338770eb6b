"""The test with its fit: a log's `Trend`, on which the user drags the window, or a sweep."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.events import SelectionGeometry
from bokeh.models import BoxSelectTool, ColumnDataSource, DataRange1d, LinearAxis

from ..._support import Array
from ...identification import Fit
from ...logs import Log
from ...plots import sweep_points
from ...systems import MeasuredResponse
from ._figures import plain_figure, style_axis

# A longer log is drawn as the least and the largest value in each of this many bins.
_BINS = 1000
# page.css repeats these, for the legend.
_OUTPUT, _MODEL, _INPUT = "#7d8795", "#c62828", "#1f5fbf"
_SHADE = {"fill_color": "#5a6575", "fill_alpha": 0.25, "line_color": None}
# A drag over less than this share of the log is taken for an accident.
_LEAST_DRAG = 0.005


def _decimated(time: Array, values: Array) -> dict[str, Array]:
    """Return at most two points for each bin, so that no step and no spike is lost."""
    if time.size <= 2 * _BINS:
        return {"time": time, "value": values}
    parts = np.array_split(np.arange(time.size), _BINS)
    ends = [part[[values[part].argmin(), values[part].argmax()]] for part in parts]
    rows = np.unique(np.concatenate([[0, time.size - 1], *ends]))
    return {"time": time[rows], "value": values[rows]}


class Trend:
    """The log's figure. `on_drag` gets the window's ends as text; empty beyond the log's."""

    def __init__(self, on_drag: Callable[[str, str], None]) -> None:
        self._on_drag = on_drag
        self._log: Log | None = None
        self._fit: Fit | None = None
        self._lines = {
            name: ColumnDataSource({"time": [], "value": []}) for name in ("u", "y", "model")
        }
        self._outside = ColumnDataSource({"start": [], "end": []})
        self.plot = plot = plain_figure("trend", tools="", toolbar_location=None)
        plot.extra_y_ranges = {"u": DataRange1d(range_padding=0.3)}
        u = plot.step(
            "time", "value", source=self._lines["u"], mode="after", color=_INPUT, y_range_name="u"
        )
        y = plot.line("time", "value", source=self._lines["y"], color=_OUTPUT)
        model = plot.line("time", "value", source=self._lines["model"], color=_MODEL, width=2)
        plot.vstrip("start", "end", source=self._outside, **_SHADE)
        plot.x_range.update(renderers=[y], range_padding=0.04)
        plot.y_range.renderers, plot.extra_y_ranges["u"].renderers = [y, model], [u]
        right = LinearAxis(y_range_name="u", major_label_text_color=_INPUT)
        style_axis(right)
        plot.add_layout(right, "right")
        drag = BoxSelectTool(dimensions="width", renderers=[])
        plot.add_tools(drag)
        plot.toolbar.active_drag = drag
        plot.on_event(SelectionGeometry, self._dragged)

    def _dragged(self, event: Any) -> None:
        if self._log is None or not event.final:
            return
        first, last = self._log.time[[0, -1]].tolist()
        start, end = sorted(float(event.geometry[key]) for key in ("x0", "x1"))
        if end - start < _LEAST_DRAG * (last - first):
            return
        decimals = max(0, 3 - int(np.floor(np.log10(last - first))))  # finer than a pixel
        self._on_drag(*(f"{t:.{decimals}f}" if first < t < last else "" for t in (start, end)))

    def show(self, log: Log | None, fit: Fit | None) -> None:
        empty = np.empty(0)
        if log is not self._log:
            time, u, y = (log.time, log.input, log.output) if log else (empty,) * 3
            self._lines["u"].data, self._lines["y"].data = _decimated(time, u), _decimated(time, y)
        if fit is not self._fit:
            model = (fit.log.time, fit.predicted) if fit else (empty, empty)
            self._lines["model"].data = _decimated(*model)
        self._log, self._fit = log, fit

    def shade_outside(self, start: float | None, end: float | None) -> None:
        spans = []
        if self._log is not None:
            first, last = self._log.time[[0, -1]].tolist()
            spans += [] if start is None else [(first, max(start, first))]
            spans += [] if end is None else [(min(end, last), last)]
        data = {"start": [span[0] for span in spans], "end": [span[1] for span in spans]}
        if data != dict(self._outside.data):
            self._outside.data = data


class SweepFigure:
    """A sweep's gain in dB and its phase in degrees over Hz, with those of the fitted model."""

    def __init__(self) -> None:
        self._shown: tuple[object, object] = None, None
        self.plot = plot = plain_figure("sweep", tools="", toolbar_location=None, x_axis_type="log")
        plot.extra_y_ranges = {"phase": DataRange1d()}
        self._lines = [ColumnDataSource({"time": [], "value": []}) for _ in range(4)]
        sides = ("default", plot.y_range, _OUTPUT), ("phase", plot.extra_y_ranges["phase"], _INPUT)
        for place, (name, scale, color) in enumerate(sides):
            data, model = ({"source": each, "y_range_name": name} for each in self._lines[place::2])
            scale.renderers = [
                plot.scatter("time", "value", size=5, color=color, alpha=0.25, **data)
            ]
            plot.line("time", "value", color=_MODEL, width=1.5, **model)
        right = LinearAxis(y_range_name="phase", major_label_text_color=_INPUT)
        style_axis(right)
        plot.add_layout(right, "right")

    def show(self, data: MeasuredResponse | None, fit: Fit | None) -> None:
        if self._shown[0] is not data or self._shown[1] is not fit:
            self._shown, empty = (data, fit), np.empty(0)
            curves = [] if data is None else sweep_points(data, fit.plant if fit else None)
            for line, curve in zip(self._lines, [*curves, *[(empty, empty)] * 4], strict=False):
                line.data = _decimated(*curve)
