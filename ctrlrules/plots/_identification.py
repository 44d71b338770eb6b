"""Figures of a fit and of a relay test."""

from typing import Any

import numpy as np

from .._support import shortened
from ..identification import Fit, RelayTest
from ..logs import column_name
from ._common import GUIDE, finish, grid_of_axes, literal


def _name(fit: Fit, role: str) -> str:
    """The column's own name if it has one, else its role."""
    return literal(shortened(column_name(fit.log, role), 26)) or role.capitalize()


def fit_plot(fit: Fit, ax: Any) -> dict[str, list[Any]]:
    top, middle, bottom = grid_of_axes(ax, 3, 1, (8, 6.6), sharex=True, height_ratios=[2.2, 1, 1])
    log, good = fit.log, ~fit.outliers
    lines = {
        "data": top.plot(
            log.time[good], log.output[good], color="0.6", linewidth=0.9, label="data"
        ),
        "model": top.plot(
            log.time, fit.predicted, color="C3", label=f"{fit.kind}, rms {fit.rms:.3g}"
        ),
        "input": middle.plot(log.time, log.input, drawstyle="steps-post"),
        "residual": bottom.plot(
            log.time[good], (log.output - fit.predicted)[good], color="0.4", linewidth=0.8
        ),
    }
    if fit.outliers.any():
        frame = top.get_ylim()
        held = np.clip(log.output[fit.outliers], *frame)
        lines["outliers"] = top.plot(
            log.time[fit.outliers], held, "x", color="C1", label="left out", clip_on=False
        )
        top.set_ylim(frame)
    bottom.axhline(0, **GUIDE)
    top.set_ylabel(_name(fit, "output"))
    middle.set_ylabel(_name(fit, "input"))
    bottom.set(xlabel="Time [s]" if log.time_unit else "Time", ylabel="Residual")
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
    finish(
        upper, f"Relay test: period {test.period:.4g}, amplitude {test.amplitude:.4g}", ax is None
    )
    return lines
