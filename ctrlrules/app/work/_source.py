"""Step 1, the plant: typed, or read from a log and fitted. `_sweep.py` is for a sweep."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._support import Refusal
from ...identification import Fit, fit, plant_for_tuning
from ...logs import Choices, Log, SweepFoundError, column_choices, read_log, split_step, trace_names
from ...loops import PID
from ...systems import DelaySystem, exact, parse, without_hold
from ...tuning import MeasuredPlant, list_rules
from ._fields import COLUMN_FIELDS
from ._form import FIELD_OF_LOG_ARGUMENT, FieldError, Form, LogFile, about, number_in

# Keyword arguments as pairs, so that they can be a key of a `Memo`.
Arguments = tuple[tuple[str, Any], ...]
_PID_NUMBERS = 6
_PID_EXAMPLE = "kc, ti, td, such as 2.4, 40, 5; tf, b and c may follow"


def given(**arguments: Any) -> Arguments:
    """Return the arguments that are neither None nor empty, as pairs."""
    return tuple((name, value) for name, value in arguments.items() if value not in (None, ""))


def _steps(text: str) -> tuple[tuple[str, float], ...] | None:
    steps = []
    for step in filter(str.strip, text.split(";")):
        if (parts := split_step(step)) is None:
            raise FieldError("steps", "write each as time, size, such as 100, 5; 400, -5")
        steps.append((parts[0], number_in("steps", parts[1])))
    return tuple(steps) or None


def pid_numbers(form: Form, field: str) -> tuple[float, ...] | None:
    parts = form.text(field).split(",") if form.text(field) else []
    if len(parts) > _PID_NUMBERS:
        raise FieldError(field, f"write {_PID_EXAMPLE}")
    return tuple(number_in(field, part, allow_inf=True) for part in parts) or None


def reading_of(form: Form) -> Arguments:
    """Return the arguments of `read_log`, with the numbers of its `pid`."""
    return given(
        **{role: form.texts.get(role) for role in COLUMN_FIELDS},
        sample_time=form.size(FIELD_OF_LOG_ARGUMENT["sample_time"]),
        time_unit=form.text(FIELD_OF_LOG_ARGUMENT["time_unit"]),
        time_format=form.text("time_format"),
        decimal=form.text("decimal"),
        sheet=form.text("sheet"),
        steps=_steps(form.text("steps")),
        pid=pid_numbers(form, "pid"),
    )


def fitting_of(form: Form) -> Arguments:
    """Return the arguments of `fit`."""
    return given(
        model=form.text("model"),
        input_before=form.number("input_before"),
        window=form.ends("window"),
    )


class Traces(NamedTuple):
    """The responses that a user can pick from, in a file that is a sweep."""

    keys: tuple[str | int, ...]


def choices_in(file: LogFile, sheet: str, decimal: str) -> Choices | Traces:
    with about("log"):
        try:
            return column_choices(file.opened(), sheet or None, decimal or None)
        except SweepFoundError:
            pass
    try:
        return Traces(tuple(trace_names(file.opened(), sheet or None, decimal or None)))
    except ValueError:  # reading it will say why, and the user can then name the columns
        return Traces(())


def log_in(file: LogFile, reading: Arguments) -> Log:
    arguments = dict(reading)
    if "pid" in arguments:
        with about("pid"):
            arguments["pid"] = PID(*arguments["pid"])
    with about("log"):
        return read_log(file.opened(), **arguments)


@dataclass(frozen=True, eq=False)
class Source:
    """The plant, typed or fitted.

    `model` has no allowance for a hold, as a sampled controller needs it. `rules` names those that
    apply. `fit` is that of a log, and `sweep` stands in its place for a frequency response.
    """

    name: str
    fit: Fit | None
    model: DelaySystem
    rules: tuple[str, ...]
    sweep: MeasuredPlant | None = None

    @property
    def subject(self) -> Fit | MeasuredPlant | DelaySystem:
        """The fit, the sweep or the plant, as the tuning functions take it."""
        return self.fit or self.sweep or self.model

    @property
    def any_fit(self) -> Fit | None:
        """The model that was fitted to a log or to a sweep."""
        return self.sweep.fit if self.sweep else self.fit


def rules_for(subject: Fit | DelaySystem) -> tuple[str, ...]:
    return tuple(rule.name for rule in list_rules(subject))


def typed_source(text: str) -> Source:
    if not text:
        raise FieldError("plant", "type a plant, such as 2exp(-3s)/(10s+1), or drop a log")
    with about("plant"):
        plant = parse(text)
        return Source(text, None, plant, rules_for(plant))


def fitted_source(name: str, log: Log, fitting: Arguments) -> Source:
    with about("log"):
        found = fit(log, **dict(fitting))
    try:
        rules = rules_for(found)
    except Refusal:  # the fit has no gain, which the recommendation says
        rules = ()
    return Source(name, found, without_hold(plant_for_tuning(found)[0]), rules)


class Scenario(NamedTuple):
    """The real loop and the steps to try on it, with the log's values where none were typed."""

    sample_time: float | None
    low: float
    high: float
    rest: float
    noise: float
    set_point_step: float
    load_step: float

    @property
    def limits(self) -> list[float]:
        """Those of the output's two limits that are finite."""
        return [end for end in (self.low, self.high) if math.isfinite(end)]


def real_loop_of(form: Form) -> Arguments:
    """Return the arguments that `recommend` and `compare` share, as far as they were typed."""
    return given(
        limits=form.ends("limits"),
        noise=form.size("noise", allow_zero=True),
        sample_time=form.size("sample_time"),
    )


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _default_scenario(source: Source, low: float, high: float, rest: float | None) -> Scenario:
    """Return the scenario for fields that are left empty.

    After a test, the loop rests in the middle of its range, and steps by a quarter of that.

    In the end, no step takes more than half of the way from there to a limit.
    """
    found, steps, sample_time, noise, usual_rest = source.fit, [1.0, 1.0], None, 0.0, 0.0
    if found:
        log, sample_time = found.log, found.log.sample_time
        steps = [_rounded(float(np.ptp(each)) / 4, 1) or 1.0 for each in (log.output, log.input)]
        middle = (log.input.min() + log.input.max()) / 2
        usual_rest = _rounded(middle if found.balance is None else found.balance, 3)
        noise = found.noise if math.isfinite(found.noise) else 0.0
    elif source.sweep:
        sample_time = source.sweep.sample_time
    if rest is None and low < usual_rest < high:
        rest = usual_rest
    elif rest is None:
        rest = (low + high) / 2 if math.isfinite(high - low) else min(max(0.0, low + 2), high - 2)
    if (room := min(rest - low, high - rest) / 2) > 0:
        gain = abs(exact(source.model).reduced().static_gain())
        steps = [min(steps[0], _rounded(gain * room, 1) or 1.0), min(steps[1], _rounded(room, 1))]
    return Scenario(sample_time, low, high, rest, noise, *steps)


def scenario_of(form: Form, source: Source) -> Scenario:
    low, high = form.number_or("low", -math.inf), form.number_or("high", math.inf)
    typed = {name: form.number(name) for name in Scenario._fields}
    scenario = _default_scenario(source, low, high, typed["rest"])._replace(**dict(given(**typed)))
    if not low <= scenario.rest <= high:
        raise FieldError("rest", f"it must lie within the limits, {low:g} to {high:g}")
    for name in ("set_point_step", "load_step"):
        if typed[name] == 0:
            raise FieldError(name, "a step of 0 shows nothing; give its size, or leave it empty")
    return scenario
