"""The result's seven figures, empty. They all draw from two tables, which `_curves.py` fills."""

from typing import Any

from bokeh.models import ColumnDataSource, CustomJSTickFormatter, DataRange1d, Range1d
from bokeh.plotting import figure

from ._curves import AXES, NOTHING

_GREY, _GREEN, _RED = "#8791a0", "#1e7e34", "#c62828"
_GUIDE: dict[str, Any] = {"line_color": _GREY, "line_dash": "dotted"}
_MARGIN: dict[str, Any] = {"line_color": _GREEN, "line_width": 3, "line_alpha": 0.7}
# Bokeh's own 2.000e-5 would run into its neighbours, and a converter's times are that short.
_SHORT_TICKS = """const short = Number(tick.toPrecision(6));
return short && Math.abs(short) < 1e-3 ? short.toExponential() : String(short)"""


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


def _figure(name: str, curves: Any, guides: Any) -> Any:
    """Return one empty figure.

    page.js sets the ranges. That of the Nyquist curve follows two unseen points instead, since only
    such a range keeps a circle round.
    """
    x, y = AXES[name]
    plot = plain_figure(
        name, tools="box_zoom,reset", x_axis_type="log" if x == "omega" else "linear"
    )
    if name == "nyquist":
        frame = plot.scatter("nyquist_x", "nyquist_y", source=guides, size=0, color=None)
        ranges = (DataRange1d(renderers=[frame], range_padding=0, syncable=False) for _ in "xy")
        plot.match_aspect = True
    else:
        ranges = (Range1d(0.1, 1, name=f"{name}_{axis}", syncable=False) for axis in "xy")
    plot.x_range, plot.y_range = ranges
    plot.multi_line(x, y, source=curves, line_color="colour", line_width="width", line_join="round")
    return plot


def _add_guides(plots: dict[str, Any], guides: Any) -> None:
    plots["y_r"].hspan(y="set_point", source=guides, **_GUIDE)
    for name in ("u_r", "u_d"):
        plots[name].hspan(y="limits", source=guides, line_color=_RED, line_dash="dashed")
    for name, levels in (("y_d", [0]), ("magnitude", [0]), ("phase", [180, -180, -540])):
        plots[name].hspan(y=levels, **_GUIDE)
    for name in ("magnitude", "phase"):
        at, start, end = (f"{name}_{part}" for part in ("at", "from", "to"))
        plots[name].segment(at, start, at, end, source=guides, **_MARGIN)
    nyquist = plots["nyquist"]
    nyquist.circle([0], [0], radius=1, fill_color=None, **_GUIDE)
    nyquist.circle(-1, 0, radius="ms_radius", source=guides, color=_GREEN, alpha=0.15)
    nyquist.scatter([-1], [0], marker="cross", size=12, line_width=2, color=_RED)


def result_figures() -> list[Any]:
    """Return the figures. page.js fills their tables, and must not send them back."""
    curves, guides = (
        ColumnDataSource(dict(NOTHING[name]), name=name, syncable=False)
        for name in ("curves", "guides")
    )
    plots = {name: _figure(name, curves, guides) for name in AXES}
    for follower, leader in (("u_r", "y_r"), ("u_d", "y_d"), ("phase", "magnitude")):
        plots[follower].x_range = plots[leader].x_range
        plots[leader].xaxis.visible = False
    for name in ("u_r", "u_d"):
        plots[name].xaxis.formatter = CustomJSTickFormatter(code=_SHORT_TICKS)
    _add_guides(plots, guides)
    return list(plots.values())
