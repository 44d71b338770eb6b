"""MATLAB's pid, pidstd and pid2, and Simulink's PID Controller (2DOF) in its parallel form.

    pid       Kp + Ki/s + Kd s/(Tf s + 1), on the error r - y; pid2 adds the weights b and c
    pidstd    Kp (1 + 1/(Ti s) + Td s/((Td/N) s + 1)), so N = td/tf
    Simulink  P (b r - y) + I (r - y)/s + D N/(1 + N/s) (c r - y), so N = 1/tf

Nothing is scaled: signals and times are in the model's own units.
"""

import math
from functools import partial
from typing import Any

from ..._support import Finding
from ...loops import PID
from .._running import BACKWARD, FORMULAS, Running
from .._setup import Setup
from .._target import Given, Sheet, Target, sign_of
from ._checks import require_ideal_form
from ._gains import GainSettings, gain_units, signed_gains

_SIMULINK = "P", "I", "D"
_B, _C = "the set point's weight in P", "the set point's weight in D"


def _time(setup: Setup) -> str:
    return setup.time_unit or "model time"


def _gains(setup: Setup, keys: tuple[str, str, str] = ("Kp", "Ki", "Kd")) -> GainSettings:
    return GainSettings(keys, gain_units("output units", time=_time(setup)), signed=True)


def _sheet(rows: dict[str, Any], setup: Setup, action: str) -> Sheet:
    rows["Ts"] = setup.step(), _time(setup)
    rows["IFormula"] = rows["DFormula"] = BACKWARD, "not the default"
    sheet = Sheet(rows, action, keeps_error=True)
    if setup.time_unit != "s":
        sheet.instructions.append("times stay in the model's unit, so set TimeUnit to that")
    sheet.instructions += setup.limit_instructions("output units")
    return sheet


def _write_parallel(weighted: bool, pid: PID, setup: Setup) -> Sheet:
    rows = _gains(setup).rows((pid.kp, pid.ki, pid.kd))
    rows["Tf"] = pid.filter_time if pid.kd else 0.0, _time(setup)
    if weighted:
        rows |= {"b": (pid.b, _B), "c": (pid.c, _C)}
    return _sheet(rows, setup, signed_gains(pid))


def _write_standard(pid: PID, setup: Setup) -> Sheet:
    require_ideal_form(pid, setup.target, "matlab-pid")
    ratio = pid.td / pid.filter_time if pid.kd and pid.filter_time else math.inf
    rows = {
        "Kp": (pid.kc, _gains(setup).units[0]),
        "Ti": (pid.ti, _time(setup)),
        "Td": (pid.td, _time(setup)),
        "N": (ratio, "Td over the filter time"),
    }
    return _sheet(rows, setup, "a positive Kp" if pid.kc > 0 else "a negative Kp")


def _write_simulink(pid: PID, setup: Setup) -> Sheet:
    # The block always has its filter. One of a sample is stable under any difference formula.
    lag = pid.filter_time if pid.kd and pid.filter_time else setup.step()
    rows = {
        **_gains(setup, _SIMULINK).rows((pid.kp, pid.ki, pid.kd)),
        "N": (1 / lag, f"1/{_time(setup)}: one over the filter time, not td/tf"),
        "b": (pid.b, _B),
        "c": (pid.c, _C),
    }
    sheet = Sheet(rows, signed_gains(pid), keeps_error=True)
    sheet.instructions.append("choose the parallel form; the diagram's time is in the model's unit")
    sheet.instructions += setup.limit_instructions("output units")
    sheet.unconfirmed.append(
        "the block's discrete settings: the values are for its continuous formula, and the margins "
        f"for backward Euler in the integrator and the filter, {setup.every()}"
    )
    if lag <= setup.step() / 2:
        text = "with forward Euler, this filter is not stable; choose backward Euler"
        sheet.warnings.append(Finding(text, "unstable-filter", "caution"))
    return sheet


def _running(pid: PID, given: Given, setup: Setup) -> Running:
    setup.action(sign_of(pid))
    step, names = given.period("Ts", in_seconds=None), {name: name for name in FORMULAS}
    meaning = f"{', '.join(names)}; ForwardEuler if it is never set"
    integral = given.choice("IFormula", names, meaning, given.value("Ts") and pid.ki)
    derivative = given.choice("DFormula", names, meaning, given.value("Ts") and pid.kd)
    # The filter's pole is inside the unit circle only if its time is longer than this.
    if step and pid.kd and pid.filter_time <= (FORMULAS[derivative] - 0.5) * step:
        raise ValueError(
            f"with {derivative}, a derivative filter of {pid.filter_time:g} is not stable at a "
            f"sample time of {step:g}; use {BACKWARD}, or a longer filter"
        )
    return Running(pid, step, integral, derivative)


def _weights(given: Given, kp: float, kd: float) -> tuple[float, float]:
    b, c = given.number("b", _B, kp, signed=True), given.number("c", _C, kd, signed=True)
    return b if kp else 1.0, c if kd else 1.0


def _read_parallel(weighted: bool, given: Given, setup: Setup) -> Running:
    kp, ki, kd = _gains(setup).numbers(given)
    lag = given.number("Tf", "the derivative's filter time", kd)
    b, c = _weights(given, kp, kd) if weighted else (1.0, 1.0)
    return _running(PID.from_parallel(kp, ki, kd, lag if kd else 0.0, b, c), given, setup)


def _read_standard(given: Given, setup: Setup) -> Running:
    kc = given.number("Kp", _gains(setup).units[0], signed=True)
    ti = given.number("Ti", "inf for no integral", allow_inf=True)
    td = given.number("Td", _time(setup))
    ratio = given.number("N", "Td over the filter time; inf for no filter", td, allow_inf=True)
    if not ti or (td and not ratio):
        raise ValueError("Ti and N must be positive; inf turns the integral or the filter off")
    return _running(PID(kc, ti, td, td / ratio if td else 0.0), given, setup)


def _read_simulink(given: Given, setup: Setup) -> Running:
    kp, ki, kd = _gains(setup, _SIMULINK).numbers(given)
    corner = given.number("N", "one over the filter time", kd, allow_inf=True)
    if kd and not corner:
        raise ValueError("N must be positive: it is one over the filter time")
    pid = PID.from_parallel(kp, ki, kd, 1 / corner if kd else 0.0, *_weights(given, kp, kd))
    setup.action(sign_of(pid))
    return Running(pid, setup.sample_time)


def _parallel(name: str, weighted: bool) -> Target:
    write, read = partial(_write_parallel, weighted), partial(_read_parallel, weighted)
    return _target(f"matlab-{name}", f"MATLAB's {name}", write, read, signed=True)


_target = partial(Target, sets_filter=True)
_BLOCK = "Simulink's PID Controller (2DOF)"
TARGETS = [
    _parallel("pid", weighted=False),
    _target("matlab-pidstd", "MATLAB's pidstd", _write_standard, _read_standard),
    _parallel("pid2", weighted=True),
    _target("simulink-2dof-parallel", _BLOCK, _write_simulink, _read_simulink, signed=True),
]
