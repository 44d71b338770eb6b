"""Marlin's heater controller (temperature.h): M301 for a hot end, and M304 for the bed.

u = P e + I ∫e dt - D dPV/dt, in counts of 255, °C and seconds. It runs at the board's period
PID_dT, and its derivative has a filter with the pole PID_K1 = tf/(tf + PID_dT).

Further than PID_FUNCTIONAL_RANGE from the set point, the heater is fully on or off and the integral
is emptied. So the measurement comes into that range with P alone to hold it. If P at the edge is
less than the power that is needed, it can fall out again before the integral has grown, for ever.
"""

import math
import re

from ..._support import Finding, advice
from ...loops import PID
from .._numbers import entered
from .._running import Running
from .._setup import SAME, Setup
from .._target import Given, Sheet, Target
from ._checks import float_hazards, no_lower_limit, require_heating
from ._gains import Gains, GainSettings, gain_units, in_model_units

_KEYS, _FULL_SCALE = ("P", "I", "D"), 255
_GAINS = GainSettings(_KEYS, gain_units("counts", "degC"), _FULL_SCALE)
_DEFAULT_POLE = 0.95
_RANGE, _DEFAULT_RANGE = "PID_FUNCTIONAL_RANGE", 10.0
# In seconds. The filter is 19 periods long, so margins for a sample time far from any board's would
# be those of another controller. The slowest board's then stands in.
_PERIODS, _LONGEST_PERIOD = (0.164, 0.16, 0.08, 0.01), 0.25
_BOARDS = "{} s on AVR, {} or {} s on most 32-bit boards, and {} s on LPC176x".format(*_PERIODS)
_PERIOD = f"the board's period PID_dT, in the model's time unit; it is {_BOARDS}"
_PERIOD_ROUNDING = 0.01  # AVR's is 0.16384
# A command with what follows it, up to a comment. M503 prints "echo:" before it.
_COMMAND = re.compile(r"(?<![A-Z\d])M30[14](?!\d)([^;\n]*)")
_WORD = re.compile(r"([A-Z])([^A-Z\s]*)")


def _write(pid: PID, setup: Setup) -> Sheet:
    require_heating(pid, setup.target)
    gains = _GAINS.write(pid, setup, 1)
    words = [key + entered(gain) for key, (gain, _) in gains.items()]
    sheet = Sheet({**gains, "gcode": (" ".join(["M301", *words]), "for a hot end")})
    period = setup.seconds(setup.step(_PERIOD))
    if period > _LONGEST_PERIOD:
        sheet.differences.append(
            advice(
                "the period PID_dT is the board's, not {period:.4g} s. The margins are for "
                "{slowest} s; give your board's as {sample_time}. It is {boards}",
                period=period,
                slowest=_PERIODS[0],
                boards=_BOARDS,
            )
        )
        period, sheet.step = _PERIODS[0], setup.model_time(_PERIODS[0])
    else:
        sheet.instructions.append(f"the board's period PID_dT must be {period:.4g} s")
    if not any(math.isclose(period, known, rel_tol=_PERIOD_ROUNDING) for known in _PERIODS):
        sheet.unconfirmed.append(f"that your board's PID_dT is {period:.4g} s; it is {_BOARDS}")
    sheet.instructions.append("for the bed, send M304 with the same numbers")
    sheet.instructions += setup.limit_instructions("counts", _FULL_SCALE)
    sheet.warnings += no_lower_limit(setup)
    if pid.kd:
        lag = setup.seconds(pid.filter_time)
        sheet.differences.append(
            f"the margins are for the default filter, PID_K1 = {_DEFAULT_POLE}. The design's needs "
            f"a rebuild with PID_K1 = {lag / (lag + period):.4f}"
        )
    sheet.differences.append(
        f"further than {_RANGE} ({_DEFAULT_RANGE:g} degC) from the set point, the heater is fully "
        "on or off, and the integral starts anew"
    )
    sheet.unconfirmed.append("that the current release has the equation of the older ones")
    return sheet


def _in_gcode(code: object) -> dict[str, float]:
    """Return P, I and D, from text that holds one command."""
    commands = _COMMAND.findall(str(code).upper())
    if len(commands) > 1:
        raise ValueError(
            f"gcode has {len(commands)} lines of gains; give only that of the heater to judge"
        )
    words = [word for word in _WORD.findall("".join(commands)) if word[0] in _KEYS]
    are_numbers = all(re.fullmatch(r"\d+\.?\d*|\.\d+", number) for _, number in words)
    # An exponent would be read as the word E, and leave a wrong gain behind.
    has_exponent = re.search(r"[PID][\d.]+E[-+\d]", "".join(commands))
    if sorted(key for key, _ in words) != sorted(_KEYS) or not are_numbers or has_exponent:
        raise ValueError(f"gcode must be like 'M301 P22.2 I1.08 D114', or M304, not {code!r}")
    return {key: float(number) for key, number in words}


def _cycle(p: float, given: Given, setup: Setup) -> tuple[Finding, ...]:
    """Return the warning, if P at the edge of the functional range is less than the most power."""
    edge = given.optional(_RANGE, _DEFAULT_RANGE)
    most = setup.scaled_limits(_FULL_SCALE)[1]
    if p * edge >= most * (1 - SAME):
        return ()
    share = p * edge / _FULL_SCALE
    rise = share * setup.output_width() * setup.plant_gain()
    where = f" (on this model, {rise:.0f} degC above ambient)" if math.isfinite(rise) else ""
    remedy = f"rebuild with {_RANGE} = {math.ceil(most / p)}" if p else "design a PI"
    text = (
        f"it may CYCLE for ever below a set point that needs over {100 * share:.0f} % of full "
        f"power{where}: P gives no more at the edge of {_RANGE}, {edge:g} degC, beyond which the "
        f"integral is emptied. For such a set point, {remedy}"
    )
    return (Finding(text, "limit-cycle", "caution"),)


def _gains(given: Given) -> Gains:
    given.allow(*_KEYS)
    if not given.has("gcode"):
        return _GAINS.numbers(given)
    found = _in_gcode(given.value("gcode"))
    p, i, d = (given.optional(key, found[key]) for key in _KEYS)
    for key, gain in zip(_KEYS, (p, i, d), strict=True):
        if not math.isclose(gain, found[key], rel_tol=SAME):
            raise ValueError(
                f"{key} is {gain:g}, but gcode has {found[key]:g}; leave one of them out"
            )
    return p, i, d


def _read(given: Given, setup: Setup) -> Running:
    factor = setup.action(1) * _GAINS.scale(setup)
    gains = _gains(given)
    kp, ki, kd = in_model_units(gains, setup, factor)
    pi = PID.from_parallel(kp, ki)
    hazards = _cycle(gains[0], given, setup) + float_hazards(pi, setup.sample_time, setup)
    pole = given.optional("PID_K1", _DEFAULT_POLE)
    if pole >= 1:
        raise ValueError(f"PID_K1 must be below 1, not {pole:g}")
    if not kd:
        hint = () if setup.sample_time else (f"the sample time is {_PERIOD}",)
        return Running(pi, setup.sample_time, remarks=hint, hazards=hazards)
    if setup.seconds(setup.step(_PERIOD)) > _LONGEST_PERIOD:
        raise ValueError(
            advice(
                "for marlin, {sample_time} is the board's period PID_dT, which sets the "
                "derivative's filter; it is {boards}",
                boards=_BOARDS,
            )
        )
    pid = PID.from_parallel(kp, ki, kd, setup.step() * pole / (1 - pole), c=0)
    remarks = () if given.has("PID_K1") else (f"PID_K1 is taken at its default of {pole}",)
    return Running(pid, setup.step(), remarks=remarks, hazards=hazards)


TARGET = Target("marlin", "Marlin", _write, _read, adds_lag=True, text_setting="gcode")
