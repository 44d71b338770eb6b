"""A PID's gains in the forms that control systems use."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from .._support import Refusal, advice, check

if TYPE_CHECKING:
    from ._pid import PID

# Each form's control law, for a table's caption.
PID_FORMS = {
    "ideal": "kc (1 + 1/(ti s) + td s/(tf s + 1))",
    "parallel": "kp + ki/s + kd s/(tf s + 1)",
    "series": "kc (1 + 1/(ti s)) (td s + 1)/(tf s + 1)",
    "band": "the ideal form with band = 100/kc, repeats = 1/ti and td in minutes",
}
# The units of time that models and controllers use.
SECONDS_IN = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
# A discriminant this far below zero, relatively, is a double root and its rounding.
_DOUBLE_ROOT = 1e-12


def _series(pid: PID) -> dict[str, float]:
    lag = pid.filter_time if pid.kd else 0.0
    if not pid.ki:
        return {"kc": pid.kc, "ti": math.inf, "td": pid.td + lag}
    total, product = pid.ti + lag, pid.ti * (pid.td + lag)
    if total**2 < 4 * product * (1 - _DOUBLE_ROOT):
        raise Refusal(
            f"this PID has no series form: its zeros are complex (ti = {pid.ti:.4g} is too short "
            f"beside 4 td = {4 * pid.td:.4g}). Use the ideal or parallel form, or retune",
            code="no-such-form",
        )
    ti = (total + math.sqrt(max(total**2 - 4 * product, 0.0))) / 2
    return {"kc": pid.ki * ti, "ti": ti, "td": product / ti}


def gains(pid: PID, form: str, time_unit: str | None) -> dict[str, float]:
    if form == "parallel":
        return {"kp": pid.kp, "ki": pid.ki, "kd": pid.kd}
    if pid.kp == 0:
        raise Refusal(
            f"a controller with no proportional gain has no {form} form; use parallel",
            code="no-such-form",
        )
    if form == "series":
        return _series(pid)
    if form == "ideal":
        return {"kc": pid.kc, "ti": pid.ti, "td": pid.td}
    if time_unit is None:
        raise ValueError(advice("repeats per minute need the plant's time unit; give {time_unit}"))
    minutes = SECONDS_IN[check.choice(time_unit, "time_unit", SECONDS_IN)] / SECONDS_IN["min"]
    repeats = 1 / (pid.ti * minutes)
    return {"band": 100 / pid.kc, "repeats_per_minute": repeats, "td_minutes": pid.td * minutes}
