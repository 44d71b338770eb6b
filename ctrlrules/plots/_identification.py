"""Figures of a fit and of a relay test."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._support import Array, shortened
from ..identification import Fit, FrequencyFit, MatrixFit, RelayTest, evidence_of
from ..logs import Log, column_name, logged_input
from ._common import FREQUENCY, GUIDE, finish, grid_of_axes, literal

# In inches: an output has a curve to judge, and an input only its steps.
_OUTPUT_HEIGHT, _INPUT_HEIGHT = 2.0, 1.1
# A longer label runs into that of the next axes.
_LONGEST_NAME = 26
# A longer formula does not fit above the figure.
_LONGEST_TITLE = 80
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


def _model_curve(fit: FrequencyFit, omega: Array) -> tuple[Array, Array]:
    """Return frequencies that resolve the model's modes, and its logarithm with its whole phase."""
    model = evidence_of(fit).models[0]
    modes = [1 / each for each in model.lags + model.leads if each.imag > 0]
    near = [abs(mode) + mode.real * np.sinh(np.linspace(-4, 4, 41)) for mode in modes]
    grid = np.concatenate([np.geomspace(omega[0], omega[-1], 600), *near, omega])
    s = 1j * np.unique(np.clip(grid, omega[0], omega[-1]))
    log = np.log(complex(model.gain)).conjugate() - model.delay * s - model.integrators * np.log(s)
    for power, constants in ((1, model.leads), (-1, model.lags)):
        log += power * sum(np.log(1 + each * s) for each in constants)
    return s.imag, log


def frequency_fit_plot(fit: FrequencyFit, ax: Any, hz: bool) -> dict[str, list[Any]]:
    """Draw a sweep with its model. Each point's phase is on the turn nearest to the model's."""
    axes = grid_of_axes(ax, 3, 1, (8, 7.2), sharex=True, height_ratios=[2, 2, 1.3])
    omega, values = fit.data.omega, fit.data.frdata[0, 0]
    shown = np.flatnonzero(
        np.isfinite([values, fit.predicted]).all(0) & (omega > 0) & (values != 0)
    )
    shown = shown[np.argsort(omega[shown])]
    omega, bad, unit = omega[shown], fit.outliers[shown], 2 * np.pi if hz else 1.0
    grid, model = _model_curve(fit, omega)
    errors = np.log(values[shown] / fit.predicted[shown])
    measured, x = model[np.searchsorted(grid, omega)] + errors, omega / unit
    dots: dict[str, Any] = {
        "markersize": 4 if omega.size < 500 else 1.5,
        "rasterized": omega.size > 5000,
    }
    lines: dict[str, list[Any]] = {"data": [], "model": [], "residual": []}
    for each, factor in zip(axes, (20 / np.log(10), -180j / np.pi), strict=False):
        points, label = (factor * measured).real, f"{fit.kind}, rms {100 * fit.rms:.3g} %"
        lines["data"] += each.semilogx(
            x[~bad], points[~bad], ".", color="0.5", label="data", **dots
        )
        lines["model"] += each.plot(grid / unit, (factor * model).real, color="C3", label=label)
        if bad.any():
            crosses = each.plot(x[bad], points[bad], "C1x", label="left out", **dots)
            lines.setdefault("outliers", []).extend(crosses)
    for part, label in ((100 * errors.real, "gain [%]"), (np.degrees(errors.imag), "phase [°]")):
        lines["residual"] += axes[2].semilogx(x[~bad], part[~bad], ".", label=label, **dots)
    axes[2].axhline(0, **GUIDE)
    axes[2].legend(fontsize="small", ncols=2)
    for each, label in zip(axes, ("Gain [dB]", "Phase [°]", "Residual"), strict=True):
        each.set_ylabel(label)
    axes[2].set_xlabel("Frequency [Hz]" if hz else FREQUENCY)
    if len(title := str(fit.plant)) > _LONGEST_TITLE or "\n" in title:
        form = evidence_of(fit).models[0]
        poles = len(form.lags) + max(form.integrators, 0)
        zeros = len(form.leads) + max(-form.integrators, 0)
        title = f"{poles} poles, {zeros} zeros and a delay of {form.delay:.4g}"
    finish(axes[0], title, ax is None)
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
