"""python-control's own figures, drawn from exact responses."""

import math
from typing import Any

import control as ct
import numpy as np

from ..analysis import margins_for_figure
from ._adapter import as_list
from ._delayed import Delayed
from ._frequency import (
    delay_of,
    describing_function_response,
    filled,
    frequency_response,
    gangof4_response,
    nyquist_response,
    singular_values_response,
)
from ._margins import margin
from ._operands import only_channel

# python-control unwraps the phase from samples, which fails at steps of π. This leaves a reserve.
_LARGEST_STEP = 2.0
_GRID = ("omega_limits", "omega_num")
_CONTOUR = (
    *("warn_encirclements", "warn_nyquist", "encirclement_threshold"),
    *("indent_radius", "indent_direction", "indent_points"),
)


def _taken(keywords: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: keywords.pop(name) for name in names if name in keywords}


def _followed(systems: list[Any], responses: list[Any]) -> list[Any]:
    """With enough frequencies added that no turn of the phase is lost."""
    return [
        sys.frequency_response(filled(1j * data.omega, delay_of(sys), _LARGEST_STEP).imag)
        if isinstance(sys, Delayed)
        else data
        for sys, data in zip(systems, responses, strict=True)
    ]


def _bode_data(asked: list[Any], followed: list[Any], keywords: dict[str, Any]) -> tuple[Any, ...]:
    """The magnitudes, phases and frequencies that `plot=` returns, at those that were asked for."""
    found = []
    for wanted, data in zip(asked, followed, strict=True):
        kept = np.searchsorted(data.omega, wanted.omega)
        found.append([each[..., kept] for each in ct.bode_plot(data, plot=False, **keywords)])
    return tuple(found[0]) if len(found) == 1 else tuple(map(list, zip(*found, strict=True)))


def _margins_to_show(sys: Any) -> tuple[float, float, float, float] | None:
    if isinstance(sys, Delayed):
        return margin(sys) if margins_for_figure(only_channel(sys)) else None
    return ct.margin(sys)


def _show_margins(figure: Any, index: int, sys: Any, keywords: dict[str, Any]) -> str:
    """Mark the margins on the curves of one system, and return them in words."""
    margins = _margins_to_show(sys)
    if margins is None:
        return f"{sys.name}: margins not found"
    dB, deg, Hz = (
        keywords.get(name, ct.config.defaults[f"freqplot.{name}"]) for name in ("dB", "deg", "Hz")
    )
    gain, phase, at_gain, at_phase = margins
    at_gain, at_phase = (w / (2 * math.pi) if Hz else w for w in (at_gain, at_phase))
    gain, unity = (ct.mag2db(gain), 0) if dB else (gain, 1)
    phase = phase if deg else math.radians(phase)
    rows = [row[0][index] for row in figure.lines]
    for line in rows:
        line.axes.set_xlim(line.axes.get_xlim())
        for frequency in filter(math.isfinite, (at_gain, at_phase)):
            line.axes.axvline(frequency, color="k", linestyle=":", zorder=-30)
    if keywords.get("plot_magnitude", True):
        rows[0].axes.axhline(unity, color="k", linestyle=":", zorder=-20)
        rows[0].axes.plot([at_gain] * 2, [unity, -gain if dB else 1 / gain], "k", zorder=-20)
    if keywords.get("plot_phase") is not False and math.isfinite(phase):
        drawn, half_turn = np.interp(at_phase, *rows[-1].get_data()), 180 if deg else math.pi
        critical = half_turn * round((drawn - phase) / half_turn)
        rows[-1].axes.axhline(critical, color="k", linestyle=":", zorder=-20)
        rows[-1].axes.plot([at_phase] * 2, [critical, critical + phase], "k", zorder=-20)
    unit = "Hz" if Hz else "rad/s"
    return (
        f"{sys.name}: Gm = {gain:.2f} {'dB ' if dB else ''}(at {at_gain:.2f} {unit}), "
        f"Pm = {phase:.2f} {'deg' if deg else 'rad'} (at {at_phase:.2f} {unit})"
    )


def bode_plot(
    data: Any, omega: Any = None, *fmt: Any, plot: bool | None = None, **keywords: Any
) -> Any:
    systems, limits = as_list(data), keywords.get("omega_limits")
    count = keywords.pop("omega_num", None)
    asked = frequency_response(systems, omega, limits, count, keywords.get("Hz"))
    followed = _followed(systems, asked)
    # python-control would read the margins from the samples, and only within their range.
    shown = keywords.pop("display_margins", None) or keywords.pop("margins", None)
    if shown and not all(sys.issiso() for sys in systems):
        raise ValueError("margins are those of one input and one output")
    if plot is not False:
        figure = ct.bode_plot(followed, None, *fmt, **({"grid": False} if shown else {}) | keywords)
        if shown:
            words = [_show_margins(figure, *each, keywords) for each in enumerate(systems)]
            top, text = figure.axes[0, 0], "\n".join(words)
            if shown == "overlay":
                top.text(0.04, 0.06, text, transform=top.transAxes, fontsize="small")
            else:
                top.set_title(text, fontsize="small")
                if keywords.get("ax") is None:
                    figure.figure.tight_layout()
    return figure if plot is None else _bode_data(asked, followed, keywords)


def nichols_plot(data: Any, omega: Any = None, *fmt: Any, **keywords: Any) -> Any:
    systems = as_list(data)
    responses = _followed(systems, frequency_response(systems, omega))
    return ct.nichols_plot(responses, None, *fmt, **keywords)


def nyquist_plot(data: Any, omega: Any = None, *args: Any, **keywords: Any) -> Any:
    responses = nyquist_response(as_list(data), omega, **_taken(keywords, _GRID + _CONTOUR))
    return ct.nyquist_plot(responses, None, *args, **keywords)


def gangof4_plot(P: Any, C: Any, omega: Any = None, **keywords: Any) -> Any:
    return gangof4_response(P, C, omega, **_taken(keywords, (*_GRID, "Hz"))).plot(**keywords)


def singular_values_plot(data: Any, omega: Any = None, *fmt: Any, **keywords: Any) -> Any:
    responses = singular_values_response(as_list(data), omega, **_taken(keywords, _GRID))
    return ct.singular_values_plot(responses, None, *fmt, **keywords)


def describing_function_plot(*sysdata: Any, **keywords: Any) -> Any:
    options = _taken(keywords, ("refine", "warn_nyquist"))
    response = describing_function_response(*sysdata, **options)
    return ct.describing_function_plot(response, **keywords)
