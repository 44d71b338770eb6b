"""WPILib's PIDController.

u = kp e + ki ∫e dt + kd de/dt, with e = SP - PV, in the user's units and seconds, with no filter
and no clamp. It refuses negative gains, and limits its integral term to ±1 until told otherwise.
"""

import math

from ..._support import Finding
from ...loops import PID
from .._numbers import in_words
from .._running import Running
from .._setup import Setup
from .._target import Given, Sheet, Target, sign_of
from ._gains import GainSettings, gain_units

_GAINS = GainSettings(("kp", "ki", "kd"), gain_units("output units"))
_RANGE, _DEFAULT_RANGE = "setIntegratorRange", (-1.0, 1.0)


def _write(pid: PID, setup: Setup) -> Sheet:
    gains, ends = _GAINS.write(pid, setup, sign_of(pid)), setup.clamp
    if ends is None or math.isinf(ends[1] - ends[0]):
        ends = setup.ends("output_span") if pid.ki else _DEFAULT_RANGE
    minus = "-" if sign_of(pid) < 0 else ""
    call = f"calculate({minus}measurement, {minus}setpoint)"
    rows = {
        **gains,
        "period": (setup.seconds(setup.step()), "s"),
        _RANGE: (ends, "output units; the default of -1 to 1 can stall the integral"),
    }
    sheet = Sheet(rows, action=call)
    if sign_of(pid) < 0:
        text = f"no setting makes this a cooling loop: you MUST call {call}"
        sheet.warnings.append(Finding(text, "caller-reverses", "caution"))
    sheet.instructions += [
        "call calculate once in each period, which is trusted and not measured",
        "clamp the output yourself" + (f": {in_words(setup.limits)}" if setup.limits else ""),
    ]
    return sheet


def _read(given: Given, setup: Setup) -> Running:
    gains = _GAINS.read(given, setup, setup.action())
    low, high = given.pair(_RANGE, "") if given.has(_RANGE) else _DEFAULT_RANGE
    ends, remarks = setup.output_span, []
    if gains[1] and not (ends and low <= ends[0] and high >= ends[1]):
        remarks.append(
            f"the integral term stays within {low:g} to {high:g} ({_RANGE}); an error remains if "
            "the plant needs an input beyond that"
        )
    return Running(PID.from_parallel(*gains), given.period("period"), remarks=tuple(remarks))


TARGET = Target("wpilib", "WPILib's PIDController", _write, _read)
