"""The Python package simple-pid, 2.0.

u = Kp e + Ki ∫e dt + Kd de/dt, with e = SP - PV, in the user's units and seconds, with no filter.
"""

import math

from ..._support import Finding
from ...loops import PID
from .._running import Running
from .._setup import Setup
from .._target import Given, Sheet, Target, sign_of
from ._checks import WINDS_UP, require_unscaled
from ._gains import GainSettings, acts_on, derivative_on_pv, gain_units, signed_gains

_GAINS = GainSettings(("Kp", "Ki", "Kd"), gain_units("output units"), signed=True)
_P_ON_PV, _D_ON_PV = "proportional_on_measurement", "differential_on_measurement"
# With P on the measurement, the integral must cancel the P term, but is clamped without it.
_CLAMPED = Finding(
    "with P on the measurement, simple-pid may NEVER REACH the set point: its integral must hold "
    "the output plus Kp times the change of PV since the start, and is clamped to output_limits. "
    "For a larger change, put P on the error and ramp the set point, or export to python",
    "stall",
    "caution",
)


def _write(pid: PID, setup: Setup) -> Sheet:
    # Only for b = 0 itself, because of `_CLAMPED`.
    p_on_pv, d_on_pv = bool(pid.kp) and pid.b == 0, derivative_on_pv(pid)
    limits = tuple(None if math.isinf(end) else end for end in setup.clamp or (-math.inf, math.inf))
    rows = {
        **_GAINS.write(pid, setup, 1),
        "sample_time": (None, "so that no call is skipped"),
        "dt": (setup.seconds(setup.step()), "s; not for the constructor, but for each call"),
        "output_limits": (limits, "output units"),
        _P_ON_PV: (p_on_pv, acts_on("P", p_on_pv)),
        _D_ON_PV: (d_on_pv, acts_on("D", d_on_pv)),
    }
    sheet = Sheet(rows, action=signed_gains(pid), keeps_error=True)
    sheet.instructions.append("call pid(measurement, dt=dt) once in each dt")
    if pid.ki and not setup.clamp:
        sheet.instructions.append(WINDS_UP)
    return sheet


def _read(given: Given, setup: Setup) -> Running:
    kp, ki, kd = _GAINS.read(given, setup, 1)
    p_on_pv = given.switch(_P_ON_PV, "true or false; false if it is never set", kp)
    d_on_pv = given.switch(_D_ON_PV, "true or false; true if it is never set", kd)
    pid = PID.from_parallel(kp, ki, kd, b=float(not p_on_pv), c=float(not (d_on_pv and kd)))
    setup.action(sign_of(pid))
    step, least = given.period("dt"), given.optional("sample_time", 0.0)
    if step and least and least > setup.seconds(step):
        raise ValueError(
            f"simple-pid skips each call that comes within its sample_time of {least:g} s, and "
            "these come sooner; state the period at which it really computes"
        )
    limits = given.value("output_limits") if given.has("output_limits") else None
    limits = tuple(limits) if isinstance(limits, list) else limits
    may_be_clamped = limits != (None, None)
    require_unscaled(setup, limits if may_be_clamped else None)
    return Running(pid, step, hazards=(_CLAMPED,) if p_on_pv and ki and may_be_clamped else ())


TARGET = Target("simple-pid", "simple-pid", _write, _read, signed=True)
