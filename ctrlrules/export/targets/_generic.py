"""Any other controller, whose form and units the user takes from its manual.

    ideal     gain (1 + 1/(Ti s) + Td s/(Tf s + 1))
    series    gain (1 + 1/(Ti s)) (Td s + 1)/(Tf s + 1)
    parallel  kp + ki/s + kd s/(Tf s + 1)

A band is the change of PV that moves the output across its range. Repeats are 1/Ti.
"""

import math
from collections.abc import Mapping
from typing import Any

from ..._support import advice
from ...loops import PID, PID_FORMS, SECONDS_IN, adjusted
from .._running import Running
from .._setup import ERRORS, Setup, sign_of_action
from .._target import Given, Sheet, Target, sign_of, without_output_filter
from ._checks import require_ideal_form
from ._gains import Gains, GainSettings, gain_units

_FORMS = {form: PID_FORMS[form] for form in ("ideal", "series", "parallel")}
# The units of the output and of the measurement.
_SCALINGS = {
    "model": ("output units", "PV unit"),
    "engineering": ("% of output", "PV unit"),
    "percent": ("% of output", "% of PV span"),
}
_SCALING = advice(
    "percent, for a gain in % of output per % of PV span, which takes {pv_span} and {output_span}; "
    "engineering, for % of output per PV unit, which takes {output_span}; or model, for the "
    "model's own units"
)
# Each value of an option, and the setting that it leads to.
_PROPORTIONAL = {"gain": "gain", "band": "band"}
_INTEGRAL = {"time": "integral_time", "repeats": "repeats"}
_OPTIONAL: dict[str, Mapping[str, object]] = {
    "controller_time_unit": SECONDS_IN,
    "proportional": _PROPORTIONAL,
    "integral": _INTEGRAL,
}
_B, _C = "the set point's weight in P; 1 is none", "the set point's weight in D; 0 is D on PV alone"


class _Units:
    """The controller's form and units, and the conversions from the model's."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.form = setup, setup.option("form", _FORMS, "ideal, series or parallel")
        # A wrong option is an error even where it is not needed.
        names = [name for name in _OPTIONAL if name in setup.options]
        chosen = {name: setup.option(name, _OPTIONAL[name], "") for name in names}
        is_factored = chosen.get("proportional") == "band" or "integral" in chosen
        if self.form == "parallel" and is_factored:
            raise ValueError(
                advice("the parallel form has three gains; leave out {proportional} and {integral}")
            )
        self.scaling = setup.option("scaling", _SCALINGS, _SCALING)
        self.time_name = str(setup.options.get("controller_time_unit", "time"))

    def time(self, value: float, power: int = 1) -> float:
        """Convert a value from the model's time unit to this power, to the controller's."""
        if not value or math.isinf(value):
            return value
        unit = self.setup.option("controller_time_unit", SECONDS_IN, "ms, s, min or h")
        return self.setup.seconds(value, power) / SECONDS_IN[unit] ** power

    def gain_factor(self) -> float:
        if self.scaling == "model":
            return 1.0
        pv_width = self.setup.pv_width() if self.scaling == "percent" else 100
        return pv_width / self.setup.output_width()

    def band_times_gain(self) -> float:
        """Return the band, times the gain in the model's units."""
        width = self.setup.output_width()
        return 100 * width / self.setup.pv_width() if self.scaling == "percent" else width

    def parallel(self) -> GainSettings:
        units = gain_units(*_SCALINGS[self.scaling], self.time_name)
        return GainSettings(("kp", "ki", "kd"), units, signed=True)

    def of_setting(self, key: str) -> str:
        return {
            "gain": self.parallel().units[0],
            "band": "% of PV span" if self.scaling == "percent" else "PV units",
            "integral_time": f"{self.time_name} per repeat; inf is off",
            "repeats": f"repeats per {self.time_name}; 0 is off",
        }.get(key, self.time_name)


def _factored_rows(pid: PID, units: _Units) -> dict[str, Any]:
    setup, only = units.setup, "; not for the parallel form"
    proportional = setup.option("proportional", _PROPORTIONAL, f"gain or band{only}")
    integral = "integral_time"
    if pid.ki or "integral" in setup.options:
        meaning = f"time per repeat, or repeats per time: time or repeats{only}"
        integral = _INTEGRAL[setup.option("integral", _INTEGRAL, meaning)]
    kc, ti, td = pid.gains(units.form).values()
    gain, is_band = abs(kc), proportional == "band"
    values = {
        proportional: units.band_times_gain() / gain if is_band else gain * units.gain_factor(),
        integral: 1 / units.time(ti) if integral == "repeats" else units.time(ti),
        "derivative_time": units.time(td),
    }
    return {key: (value, units.of_setting(key)) for key, value in values.items()}


def _write(pid: PID, setup: Setup) -> Sheet:
    units, sign = _Units(setup), sign_of(pid)
    if units.form == "parallel":
        factor = sign * units.gain_factor()
        gains = factor * pid.kp, factor * units.time(pid.ki, -1), factor * units.time(pid.kd)
        sheet = Sheet(units.parallel().rows(gains))
        if min(gains) < 0:
            sheet.unconfirmed.append("that a negative gain is accepted")
    else:
        require_ideal_form(pid, f"the {units.form} form", "the parallel form")
        sheet = Sheet(_factored_rows(pid, units))
        if not pid.ki:
            sheet.unconfirmed.append(
                "how the integral is turned off: by 0, a switch or a long time"
            )
    sheet.rows |= {
        "filter_time": (units.time(pid.filter_time) if pid.kd else 0.0, units.time_name),
        "b": (pid.b, _B),
        "c": (pid.c, _C),
        "error": (ERRORS[sign], "what the gains multiply"),
    }
    sheet.instructions.append(f"the controller must run {setup.every()}")
    full_scale = None if units.scaling == "model" else 100
    sheet.instructions += setup.limit_instructions(_SCALINGS[units.scaling][0], full_scale)
    sheet.unconfirmed += [
        f"that the manual's equation is {_FORMS[units.form]}, with every time in the unit shown. "
        "The margins are for backward differences",
        f"which action makes the error {ERRORS[sign]}: vendors use the words direct and reverse in "
        "opposite senses",
    ]
    if pid.kd and pid.filter_time:
        sheet.may_lack["filter_time"] = "a derivative filter that can be set to this time", 0.0
    if pid.kp and pid.b != 1:
        sheet.may_lack["b"] = "the set-point weight b", 1.0
    if pid.kd and pid.c != 1:
        sheet.may_lack["c"] = "D on PV alone" if pid.c == 0 else "the set-point weight c", 1.0
    if units.form == "series" and pid.kd and (pid.b, pid.c) != (1, 1):
        sheet.unconfirmed.append(
            "the set-point response: b and c are those of the equivalent ideal form, and a series "
            "controller may weigh the set point otherwise. That leaves the margins alone"
        )
    return sheet


def _key(given: Given, setup: Setup, option: str, keys: dict[str, str]) -> str:
    """Return the setting that the option names, or else the one that is there."""
    if option in setup.options:
        return keys[setup.option(option, keys, "")]
    first, second = keys.values()
    if given.has(first) & given.has(second):
        raise ValueError(f"the settings have both {first} and {second}; keep one")
    return second if given.has(second) else first


def _read_factored(given: Given, units: _Units) -> tuple[Gains, float]:
    """Return the gains of the parallel form, and the filter time."""
    setup = units.setup
    key = _key(given, setup, "proportional", _PROPORTIONAL)
    value = given.number(key, f"{units.of_setting(key)}; or band")
    if not value:
        raise ValueError(f"{key} must be positive")
    kc = units.band_times_gain() / value if key == "band" else value / units.gain_factor()
    key = _key(given, setup, "integral", _INTEGRAL)
    value = given.number(key, f"{units.of_setting(key)}; or repeats", allow_inf=key != "repeats")
    if key == "integral_time" and not value:
        raise ValueError("integral_time is 0; if that means no integral action, write inf")
    ti = units.time(value if key == "integral_time" else 1 / value if value else math.inf, -1)
    td = units.time(given.number("derivative_time", f"{units.time_name}; 0 is off"), -1)
    lag = _read_filter(given, units, td)
    pid = PID(kc, ti, td)
    if units.form == "series" and td:
        pid = without_output_filter(PID.from_series(kc, ti, td, lag / td))
    return (pid.kp, pid.ki, pid.kd), lag


def _read_filter(given: Given, units: _Units, derivative: float) -> float:
    lag = given.number("filter_time", f"{units.time_name}; 0 for no filter", derivative)
    return units.time(lag, -1) if derivative else 0.0


def _read(given: Given, setup: Setup) -> Running:
    units = _Units(setup)
    if units.form == "parallel":
        factor = units.gain_factor()
        p, i, d = (gain / factor for gain in units.parallel().numbers(given))
        (kp, ki, kd), lag = (p, units.time(i), units.time(d, -1)), _read_filter(given, units, d)
        if (ki or kp or kd) < 0:
            raise ValueError("give the gains as positive, and a cooling loop as the error PV - SP")
    else:
        (kp, ki, kd), lag = _read_factored(given, units)
    b, c = given.number("b", _B, kp, signed=True), given.number("c", _C, kd, signed=True)
    sign = setup.action(sign_of_action(given.value("error")) if given.has("error") else None)
    pid = PID.from_parallel(sign * kp + 0.0, sign * ki + 0.0, sign * kd + 0.0, lag)
    return Running(adjusted(pid, b=b if kp else 1.0, c=c if kd else 1.0), setup.sample_time)


TARGET = Target(
    "generic",
    "a generic controller",
    _write,
    _read,
    sets_filter=True,
    options=("form", "scaling", *_OPTIONAL),
)
