"""Figures of a fit and of a relay test."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._support import Array, shortened
from ..identification import Fit, MatrixFit, RelayTest
from ..logs import Log, column_name, logged_input
from ._common import GUIDE, finish, grid_of_axes, literal

# In inches: an output has a curve to judge, and an input only its steps.
_OUTPUT_HEIGHT, _INPUT_HEIGHT = 2.0, 1.1
# A longer label runs into that of the next axes.
_LONGEST_NAME = 26
# The input is drawn from this share of the rows' length before them.
_EARLIER = 0.25


def _name(fit: Fit, role: str) -> str:
    """Return the column's own name if it has one, else its role."""
    return literal(shortened(column_name(fit.log, role), _LONGEST_NAME)) or role.capitalize()


def _data_and_model(
    ax: Axes, log: Log, predicted: Array, outliers: Array, label: str
) -> dict[str, list[Any]]:
    time, good = log.time, ~outliers
    lines = {
        "data": ax.plot(time[good], log.output[good], color="0.6", linewidth=0.9, label="data"),
        "model": ax.plot(time, predicted, color="C3", label=label),
    }
    if outliers.any():
        frame = ax.get_ylim()
        held = np.clip(log.output[outliers], *frame)
        lines["outliers"] = ax.plot(time[outliers], held, "C1x", label="left out", clip_on=False)
        ax.set_ylim(frame)
    return lines


def _draw_input(ax: Axes, log: Log) -> list[Any]:
    """Draw the input. Its moves shortly before a window, which drive the model too, are dotted."""
    lines = ax.plot(log.time, log.input, drawstyle="steps-post")
    times, levels = logged_input(log)
    shown = (times <= 0) & (times >= -_EARLIER * np.ptp(log.time))
    if times[0] < 0 and np.unique(levels[shown]).size > 1:
        time, u = np.append(times[shown], 0.0) + log.time[0], np.append(levels[shown], log.input[0])
        ax.plot(time, u, ":", color="C0", drawstyle="steps-post")
    return lines


def _time_label(log: Log) -> str:
    return "Time [s]" if log.time_unit else "Time"


def _matrix_plot(fit: MatrixFit, ax: Any) -> dict[str, list[Any]]:
    """Draw a fit of several signals, with the lines in the order of the outputs or inputs."""
    heights = [_OUTPUT_HEIGHT] * len(fit.outputs) + [_INPUT_HEIGHT] * len(fit.inputs)
    size = (8, sum(heights) + 1)
    axes = grid_of_axes(ax, len(heights), 1, size, sharex=True, height_ratios=heights)
    lines: dict[str, list[Any]] = {"data": [], "model": [], "input": []}
    for i, each in enumerate(axes[: len(fit.outputs)]):
        label = f"model, rms {fit.rms[i]:.3g}"
        drawn = _data_and_model(each, fit.logs[i][0], fit.predicted[i], fit.outliers[i], label)
        for key, found in drawn.items():
            lines.setdefault(key, []).extend(found)
        finish(each, None, own_figure=False)
    for each, log in zip(axes[len(fit.outputs) :], fit.logs[0], strict=True):
        lines["input"] += _draw_input(each, log)
    for each, name in zip(axes, fit.outputs + fit.inputs, strict=True):
        each.set_ylabel(literal(shortened(name, _LONGEST_NAME)))
    axes[-1].set_xlabel(_time_label(fit.logs[0][0]))
    return lines


def fit_plot(fit: Fit | MatrixFit, ax: Any) -> dict[str, list[Any]]:
    if isinstance(fit, MatrixFit):
        return _matrix_plot(fit, ax)
    top, middle, bottom = grid_of_axes(ax, 3, 1, (8, 6.6), sharex=True, height_ratios=[2.2, 1, 1])
    log, good = fit.log, ~fit.outliers
    lines = _data_and_model(top, log, fit.predicted, fit.outliers, f"{fit.kind}, rms {fit.rms:.3g}")
    lines["input"] = _draw_input(middle, log)
    residual = log.output - fit.predicted
    lines["residual"] = bottom.plot(log.time[good], residual[good], color="0.4", linewidth=0.8)
    bottom.axhline(0, **GUIDE)
    top.set_ylabel(_name(fit, "output"))
    middle.set_ylabel(_name(fit, "input"))
    bottom.set(xlabel=_time_label(log), ylabel="Residual")
    finish(top, str(fit.plant), ax is None)
    return lines


def relay_plot(test: RelayTest, ax: Any) -> dict[str, list[Any]]:
    upper, lower = grid_of_axes(ax, 2, 1, (7, 5), sharex=True, height_ratios=[2, 1])
    lines = {
        "output": upper.plot(test.time, test.output),
        "input": lower.plot(test.time, test.input, drawstyle="steps-post"),
    }
    for level in {test.hysteresis, -test.hysteresis}:
        upper.axhline(level, **GUIDE)
    upper.set_ylabel("Output y")
    lower.set(xlabel="Time", ylabel="Relay u")
    title = f"Relay test: period {test.period:.4g}, amplitude {test.amplitude:.4g}"
    finish(upper, title, ax is None)
    return lines
