"""The Pid of ROS 2's control_toolbox, 6.3.

u = p e + i ∫e dt + d de/dt, in the user's units and seconds, with no filter. The caller forms the
error. The integral is forward Euler: a sample's error first acts in the next one.

conditional_integration freezes the integral while the output is clamped and has the error's sign.
Between zero and a limit that excludes zero, that is just when it must grow, so the loop stalls.
Such limits get back_calculation.
"""

import math

from ..._support import Finding
from ...loops import PID
from ...sampled import tracking_time_of
from .._numbers import entered, in_words
from .._running import FORWARD, Running
from .._setup import ERRORS, Setup
from .._target import Given, Sheet, Target, has_one_sign, sign_of
from ._checks import WINDS_UP, require_unscaled
from ._gains import GainSettings, derivative_on_pv, gain_units

_GAINS = GainSettings(("p", "i", "d"), gain_units("output units"), signed=True)
_STRATEGY, _TRACKING = "antiwindup_strategy", "tracking_time_constant"
_CONDITIONAL, _BACK = "conditional_integration", "back_calculation"


def _integral_limits(low: float, high: float) -> str:
    least, most = (entered(end, as_double=True) for end in (min(low, 0.0), max(high, 0.0)))
    return f"i_clamp_min {least} and i_clamp_max {most}"


def _write(pid: PID, setup: Setup) -> Sheet:
    sign = sign_of(pid)
    gains = _GAINS.write(pid, setup, sign)
    low, high = setup.clamp or (-math.inf, math.inf)
    tracks = pid.ki and not low <= 0 <= high
    strategy = _BACK if tracks else _CONDITIONAL if setup.clamp else "none"
    rows = {
        **gains,
        "u_clamp_min": (low, "output units"),
        "u_clamp_max": (high, "output units"),
        _STRATEGY: (strategy, "what the integral does at a limit"),
    }
    sheet = Sheet(rows, action="the error that you pass")
    if tracks:
        sheet.rows[_TRACKING] = setup.seconds(max(tracking_time_of(pid), setup.step())), "s"
    if sign < 0:
        text = "no setting makes this a cooling loop: you MUST pass PV - SP as error"
        sheet.warnings.append(Finding(text, "caller-reverses", "caution"))
    sheet.instructions.append(f"pass {ERRORS[sign]} as the error, {setup.every()}")
    if pid.kd and derivative_on_pv(pid):
        slope = "-dPV/dt" if sign > 0 else "dPV/dt"
        sheet.instructions.append(f"for D on PV alone, pass {slope}, per second, as error_dot")
    if pid.ki:
        sheet.differences.append("the integral is forward Euler, which the margins allow for")
        sheet.instructions.append(
            f"if the integral is limited, use {_integral_limits(low, high)}. An i_clamp_min above "
            "0 makes the library discard all the gains"
            if setup.clamp
            else WINDS_UP
        )
    sheet.instructions += [
        "write each number with its decimal point, since the parameters must be doubles",
        f"these names are Jazzy's and Kilted's. Humble has no u_clamp_min, u_clamp_max or "
        f"{_STRATEGY}: there, clamp the output yourself"
        + (f", and set antiwindup true, {_integral_limits(low, high)}" if pid.ki else ""),
    ]
    if not has_one_sign(pid):
        sheet.unconfirmed.append("that a negative gain is accepted")
    sheet.unconfirmed.append("the equation, in a release other than 6.3")
    return sheet


def _ends(given: Given, name: str) -> tuple[float, float]:
    """Return the ends of a clamp, which are infinite where they are not set."""
    low = given.optional(f"{name}_min", -math.inf, signed=True, allow_inf=True)
    return low, given.optional(f"{name}_max", math.inf, signed=True, allow_inf=True)


def _hazards(has_integral: bool, given: Given) -> tuple[Finding, ...]:
    """Return the ways in which the limits can keep the integral from its work."""
    (low, high), (least, most) = _ends(given, "u_clamp"), _ends(given, "i_clamp")
    if least > 0:
        raise ValueError(
            f"with i_clamp_min above 0, at {least:g}, control_toolbox discards all the gains, so "
            "these are not what runs; set it to 0.0"
        )
    found = []
    if str(given.value(_STRATEGY)).lower() == _CONDITIONAL and not low <= 0 <= high:
        text = (
            f"the loop can STALL at a limit: {_CONDITIONAL} freezes the integral between zero and "
            f"the output's limits, {in_words((low, high))}; use {_BACK}"
        )
        found.append(Finding(text, "stall", "unsafe"))
    if least == most or (math.isfinite(high - low) and (least > low or most < high)):
        text = (
            f"the integral stays {in_words((least, most))} (i_clamp_min and i_clamp_max), "
            "so an error REMAINS if the plant needs an input beyond that; widen them"
        )
        found.append(Finding(text, "offset", "caution"))
    return tuple(found if has_integral else ())


def _read(given: Given, setup: Setup) -> Running:
    given.allow(_STRATEGY, _TRACKING, "antiwindup")
    limits = given.value("u_clamp_min"), given.value("u_clamp_max")
    require_unscaled(setup, None if None in limits or math.inf in limits else limits)
    pid = PID.from_parallel(*_GAINS.read(given, setup, 1))
    # Negative gains and a reversed error are two ways to one action.
    pid = PID.from_parallel(*_GAINS.read(given, setup, setup.action() * sign_of(pid)))
    return Running(pid, setup.sample_time, integral=FORWARD, hazards=_hazards(bool(pid.ki), given))


TARGET = Target(
    "ros-control-toolbox", "ROS control_toolbox", _write, _read, signed=True, needs_doubles=True
)
