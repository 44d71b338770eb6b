"""Klipper's heater controller (heaters.py).

u = Kp e + Ki ∫e dt - Kd dPV/dt, in counts of 255, °C and seconds. It runs at each report of the
sensor. Its smoothing of the derivative is a backward-difference filter of smooth_time - period.

Each output acts a report late. One that differs from the last by under 5 % of full power is
dropped, until that last one is 2.4 s old. So in steady control one output in n is held for n
reports, which delays by (n - 1)/2 reports more than the usual hold.
"""

import math

from ..._support import Finding, advice
from ...loops import PID
from .._numbers import entered
from .._running import Running
from .._setup import SAME, Setup
from .._target import Given, Sheet, Target
from ._checks import no_lower_limit, require_heating
from ._gains import GainSettings, gain_units

_GAINS = GainSettings(("pid_Kp", "pid_Ki", "pid_Kd"), gain_units("counts", "degC"), full_scale=255)
_ADC_PERIOD, _DEFAULT_SMOOTHING = 0.3, 1.0  # seconds
_LONGEST_HOLD = 2.4  # seconds


def _with_output_delay(pid: PID, setup: Setup) -> Running:
    """Return the PID as Klipper runs it. With no sample time, the sensor is one on an ADC."""
    period = setup.seconds(setup.sample_time or 0.0) or _ADC_PERIOD
    reports = math.ceil(_LONGEST_HOLD / period * (1 - SAME))
    delay = setup.model_time(period * (reports + 1) / 2)
    return Running(pid, setup.sample_time or setup.model_time(period), delay=delay, held=reports)


def _write(pid: PID, setup: Setup) -> Sheet:
    require_heating(pid, setup.target)
    gains = _GAINS.write(pid, setup, 1)
    lag = setup.seconds(pid.filter_time) if pid.kd else 0.0
    smoothing = lag + setup.seconds(setup.step()) if pid.kd else _DEFAULT_SMOOTHING
    sheet = Sheet({**gains, "smooth_time": (smoothing, "s")})
    sheet.why_late = (
        "each output acts a report late, and a change of under 5 % of full power waits for up to "
        f"{_LONGEST_HOLD} s"
    )
    if setup.plant is not None and not setup.time_unit:
        setup.ask("time_unit")  # for the delay, whatever the gains are
    sheet.warnings += no_lower_limit(setup)
    period = f"the sensor must report {setup.every()}"
    if not (setup.time_unit and math.isclose(setup.seconds(setup.step()), _ADC_PERIOD)):
        period += f". One on an ADC reports every {_ADC_PERIOD} s"
        period += f"; for that, use smooth_time {entered(lag + _ADC_PERIOD)}" if pid.kd else ""
    sheet.instructions += [period, "100 % of output is full power, whatever max_power is"]
    sheet.instructions += setup.limit_instructions("of full power (max_power is the upper end)", 1)
    return sheet


def _read(given: Given, setup: Setup) -> Running:
    kp, ki, kd = _GAINS.read(given, setup, setup.action(1))
    smoothing = given.number("smooth_time", "s; 1 if it is not set", kd)
    given.allow("max_power")
    pid = PID.from_parallel(kp, ki)
    if kd:
        step = setup.sample_time or setup.model_time(_ADC_PERIOD)
        lag = setup.model_time(smoothing) - step
        pid = PID.from_parallel(kp, ki, kd, lag if lag > SAME * step else 0.0, c=0)
    if setup.time_unit:
        return _with_output_delay(pid, setup)
    unknown = advice("the margins LEAVE OUT that Klipper acts late; give {time_unit}")
    return Running(pid, setup.sample_time, hazards=(Finding(unknown, "not-checked", "caution"),))


TARGET = Target(
    "klipper", "Klipper", _write, _read, sets_filter=True, adds_lag=True, usual_period=_ADC_PERIOD
)
