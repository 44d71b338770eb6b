"""The result's seven figures. A redraw replaces their data and nothing else, which is quick."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, DataRange1d
from bokeh.plotting import figure

from ..._support import Array
from ..work import KINDS, SOURCES, Responses, Result

# page.css repeats these, for the table that serves as the legend.
_COLOURS = dict(zip(KINDS, ("#1f5fbf", "#e07b00", "#7d8795", "#b02fb0"), strict=True))
_GREY = "#8791a0"
_GUIDE: dict[str, Any] = {"line_color": _GREY, "line_dash": "dotted"}
_MARGIN: dict[str, Any] = {"line_color": "#1e7e34", "line_width": 3, "line_alpha": 0.7}
# A point this many frames away is left out: a canvas is slow to draw a line that long.
_FAR = 30.0
# A derivative's kick may leave the frame, if it would shrink the rest by more than this factor.
_KICK = 2.5
# The Bode gain's frame, in dB, is at least the first of these and at most the second.
_LEAST_DECIBELS, _MOST_DECIBELS = 6.0, 60.0
# For each figure: which data it draws, and their columns for x and y.
_COLUMNS = {
    **{f"{y}_{x}": ("time", f"t_{x}", f"{y}_{x}") for x in SOURCES for y in "yu"},
    "nyquist": ("nyquist", "real", "imaginary"),
    "magnitude": ("bode", "omega", "magnitude"),
    "phase": ("bode", "omega", "phase"),
}
_FRAMES = [f"{name}_{axis}" for name in _COLUMNS for axis in "xy"]
_STROKES = [f"{name}_{part}" for name in ("magnitude", "phase") for part in ("at", "from", "to")]
_NO_GUIDES = {
    **{name: [np.nan, np.nan] for name in ("set_point", "limits", "ms_radius", *_STROKES)},
    **{name: [0.1, 1.0] for name in _FRAMES},
}
Span = tuple[float, float]


def style_axis(axis: Any) -> None:
    axis.update(axis_line_color=_GREY, major_tick_line_color=_GREY, minor_tick_line_color=None)
    axis.update(major_tick_in=0, major_tick_out=3, major_label_standoff=2)
    axis.major_label_text_font_size, axis.ticker.desired_num_ticks = "10px", 4


def plain_figure(name: str, **options: Any) -> Any:
    plot = figure(name=name, sizing_mode="stretch_both", toolbar_inner=True, **options)
    plot.update(min_border=4, min_border_left=38, min_border_right=10)
    plot.toolbar.update(logo=None, autohide=True)
    for axis in plot.axis:
        style_axis(axis)
    plot.grid.grid_line_color = "#eef1f4"
    return plot


def _empty(data: str) -> dict[str, Any]:
    return {
        column: [] for each, *columns in _COLUMNS.values() if each == data for column in columns
    }


def _near(values: Array, frame: Span) -> Array:
    reach = _FAR * (frame[1] - frame[0])
    return np.clip(values, frame[0] - reach, frame[1] + reach).astype(np.float32)


def _frame(traces: list[Array], rest: float, room: float, kicks: bool) -> tuple[Span, bool]:
    """The range to show, and whether a kick was left out of it."""
    low, high = min(rest, *map(np.min, traces)), max(rest, *map(np.max, traces))
    inner = np.percentile(traces, [1, 99], axis=1)
    calm = min(rest, inner.min()), max(rest, inner.max())
    is_cut = kicks and high - low > _KICK * (calm[1] - calm[0]) > 0
    if is_cut:
        spread = (calm[1] - calm[0]) / 2
        low, high = max(low, calm[0] - spread), min(high, calm[1] + spread)
    margin = room * (high - low) or 1.0
    return (low - margin, high + margin), bool(is_cut)


def _pair(values: list[float]) -> list[float]:
    return [*values, np.nan, np.nan][:2]


class Figures:
    """Every guide and every frame is a column of one table with two rows."""

    def __init__(self) -> None:
        self._guides = ColumnDataSource(_NO_GUIDES)
        self._data = {
            (kind, data): ColumnDataSource(_empty(data), name=f"{kind}_{data}")
            for kind in KINDS
            for data in ("time", "nyquist", "bode")
        }
        self.plots = {name: self._figure(name) for name in _COLUMNS}
        for follower, leader in (("u_r", "y_r"), ("u_d", "y_d"), ("phase", "magnitude")):
            self.plots[follower].x_range = self.plots[leader].x_range
            self.plots[leader].xaxis.visible = False
        self._add_guides()

    def _figure(self, name: str) -> Any:
        data, x, y = _COLUMNS[name]
        plot = plain_figure(
            name,
            tools="box_zoom,reset",
            x_axis_type="log" if data == "bode" else "linear",
            match_aspect=name == "nyquist",
        )
        frame = plot.scatter(f"{name}_x", f"{name}_y", source=self._guides, size=0, alpha=0)
        plot.x_range, plot.y_range = (DataRange1d(renderers=[frame], range_padding=0) for _ in "xy")
        for kind in (*KINDS[2:0:-1], KINDS[0], KINDS[3]):
            style = {"line_width": 2 if kind == KINDS[0] else 1.5, "line_color": _COLOURS[kind]}
            plot.line(x, y, source=self._data[kind, data], line_join="round", **style)
        return plot

    def _add_guides(self) -> None:
        plots, guides = self.plots, self._guides
        plots["y_r"].hspan(y="set_point", source=guides, **_GUIDE)
        for name in ("u_r", "u_d"):
            plots[name].hspan(y="limits", source=guides, line_color="#c62828", line_dash="dashed")
        for name, levels in (("y_d", [0]), ("magnitude", [0]), ("phase", [180, -180, -540])):
            plots[name].hspan(y=levels, **_GUIDE)
        for name in ("magnitude", "phase"):
            at, start, end = (f"{name}_{part}" for part in ("at", "from", "to"))
            plots[name].segment(at, start, at, end, source=guides, **_MARGIN)
        nyquist = plots["nyquist"]
        nyquist.circle([0], [0], radius=1, fill_color=None, **_GUIDE)
        nyquist.circle(-1, 0, radius="ms_radius", source=guides, color="#1e7e34", alpha=0.15)
        nyquist.scatter([-1], [0], marker="cross", size=12, line_width=2, color="#c62828")

    def clear(self, kinds: Any = KINDS) -> None:
        for (kind, data), source in self._data.items():
            if kind in kinds and len(next(iter(source.data.values()))):
                source.data = _empty(data)
        if kinds is KINDS:
            self._guides.data = _NO_GUIDES

    def draw(self, result: Result) -> list[str]:
        """Return the figures whose frame leaves out a kick."""
        self.clear(set(KINDS) - {trial.kind for trial in result.trials})
        frames, cut = self._draw_responses(result)
        guides = {**frames, **self._draw_frequency(result)}
        found, rig = result.trials[0].design.margins, result.rig
        guides["set_point"] = _pair([rig.set_point_step])
        guides["limits"] = _pair([end for end in (rig.low, rig.high) if np.isfinite(end)])
        guides["ms_radius"] = _pair([1 / found.ms] if found.stable else [])
        self._guides.data = {name: [float(v) for v in pair] for name, pair in guides.items()}
        return cut

    def _draw_responses(self, result: Result) -> tuple[dict[str, Any], list[str]]:
        """The frames are those of the stable loops, with room to see an unstable one leave."""
        pairs = list(zip(result.trials, result.responses, strict=True))
        framed: list[Responses] = [found for trial, found in pairs if trial.stable]
        room = 0.06 if len(framed) in (0, len(pairs)) else 0.5
        framed, frames, cut = framed or result.responses, {}, []
        for source in SOURCES:
            runs = [getattr(found, source) for found in framed]
            for signal, rest in (("y", 0.0), ("u", result.rig.rest)):
                name, traces = f"{signal}_{source}", [getattr(run, signal) for run in runs]
                frames[f"{name}_y"], is_cut = _frame(traces, rest, room, name == "u_r")
                frames[f"{name}_x"] = 0.0, max(run.time[-1] for run in runs)
                cut += [name] if is_cut else []
        for trial, found in pairs:
            data = {}
            for source in SOURCES:
                run = getattr(found, source)
                data[f"t_{source}"] = np.append(0.0, run.time).astype(np.float32)
                for name, values in (
                    ("y", np.append(0, run.y)),
                    ("u", np.append(result.rig.rest, run.u)),
                ):
                    data[f"{name}_{source}"] = _near(values, frames[f"{name}_{source}_y"])
            self._data[trial.kind, "time"].data = data
        return frames, cut

    def _draw_frequency(self, result: Result) -> dict[str, Any]:
        found = result.frequency
        sizes = np.concatenate([curve.magnitude for curve in found.curves])
        ends = np.clip([-np.nanmin(sizes), np.nanmax(sizes)], _LEAST_DECIBELS, _MOST_DECIBELS)
        gains = -ends[0], ends[1]
        for trial, curve in zip(result.trials, found.curves, strict=True):
            points = np.where(np.abs(curve.nyquist) < _FAR * -found.real[0], curve.nyquist, np.nan)
            self._data[trial.kind, "nyquist"].data = {
                "real": points.real.astype(np.float32),
                "imaginary": points.imag.astype(np.float32),
            }
            self._data[trial.kind, "bode"].data = {
                "omega": curve.omega.astype(np.float32),
                "magnitude": _near(curve.magnitude, gains),
                "phase": _near(curve.phase, found.phase),
            }
        guides: dict[str, Any] = {
            "nyquist_x": found.real,
            "nyquist_y": found.imaginary,
            "magnitude_x": found.omega,
            "magnitude_y": gains,
            "phase_x": found.omega,
            "phase_y": found.phase,
        }
        main = found.curves[0]
        for name, strokes in (("magnitude", main.gain_margins), ("phase", main.phase_margins)):
            for place, part in enumerate(("at", "from", "to")):
                guides[f"{name}_{part}"] = _pair([stroke[place] for stroke in strokes])
        return guides
