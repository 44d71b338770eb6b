"""One loop with measured disturbances: a joint fit, of which the first input is the loop's own."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from ..._support import Array, Finding, advice
from ...logs import Log, Logs, as_log, column_name, naming_the_window
from ...systems import DelaySystem, Ratio
from .._fit import Fit, evidence_of, fit_one_loop, parameter_lines
from ..diagnostics._residuals import lone_spikes, slow_part
from ..diagnostics._warnings import in_window
from ..estimation import _noise as noise
from ..estimation._data import Data, prepare
from ..estimation._regression import Form, NuisanceTerms, Regression
from ..estimation._selection import disturbance, noise_floor, unweighted
from ..estimation._starts import starts
from ..kinds import Fopdt
from . import _matrix_warnings as warnings
from ._elements import fit_elements
from ._joint_selection import lag_basis
from ._matrix_fitting import joint_study

# One signal is compared with another in at most this many rows.
_MOST_ROWS = 1200
# A signal answers another if a lag from it gains this much deviance, which a load that wanders
# alike does not reach, and leaves at most this share of the signal's slow movement.
_ANSWERS, _LEAVES = 40.0, 0.7
# A delay alone can match any step with any other. It counts only if it leaves less than this.
_COPY_LEAVES = 0.2
# The longest delays, as shares of the test. A load that steps later than the first share after the
# input is not taken to answer it.
_LATEST_OF_A_SENSOR, _LATEST_OF_A_LOAD = 0.03, 0.15
# A residual is worth explaining if its slow part is above this share of the output's spread.
_NOTABLE = 0.02
_MODELLED_LOADS = ("load-step", "periodic-load", "sensor-jump")


@dataclass(frozen=True, eq=False, repr=False)
class FitWithLoads(Fit):
    """A `Fit` that has, by name, the fit of each disturbance's path, unless that is zero."""

    _loads: Mapping[str, Fit] = field(default_factory=dict)

    def _lines(self) -> list[str]:
        lines = super()._lines()
        for name in self.load_paths:
            own = self._loads.get(name)
            lines.append(f"{'load':8} {name}, " + (f"{own.kind}: {own.plant}" if own else "zero"))
            lines += (
                [f"  {line}" for line in parameter_lines(own.parameters, own.intervals)]
                if own
                else []
            )
        return lines


def loads_of(fit: Fit) -> Mapping[str, Fit]:
    """The fit of the path of each measured disturbance that has an effect."""
    return fit._loads if isinstance(fit, FitWithLoads) else {}


class _Answer(NamedTuple):
    """How well a lag from one signal explains another."""

    deviance: float  # what it gains, under the spectrum that suits each residual best
    left: float  # the share of the slow movement that remains
    is_chance: bool = False  # whether it may only match a step of one with a step of the other

    @property
    def is_clear(self) -> bool:
        return self.deviance > _ANSWERS and self.left < _LEAVES


def _as_data(time: Array, cause: Array, effect: Array) -> Data:
    before = cause[0] - (not np.ptp(cause))  # one that stays level was stepped as the rows began
    return prepare(Log(time, cause, effect), time - time[0], cause, before, False)


def _answer(
    time: Array, cause: Array, effect: Array, latest: float, beside: Iterable[Array] = ()
) -> _Answer:
    """How well a lag from `cause` explains `effect`, beyond what the rows `beside` do.

    Its delay is at most the share `latest` of the rows. Any two signals that wander look related,
    so the judge is the prediction error, in which a wander hardly counts.
    """
    if not (np.ptp(cause[:-1]) and np.ptp(effect)):
        return _Answer(0.0, 1.0)
    every = _as_data(time, cause, effect)
    data = replace(every.thinned(_MOST_ROWS), longest_delay=latest * np.ptp(time))
    others = np.array([data.time, *(np.interp(data.time, every.time, row) for row in beside)])
    plain = Regression(data, unweighted(data).variances, list(others))

    def left_by(response: Array, regression: Regression) -> Array:
        rest = data.output - response
        weighted = Regression(replace(data, output=rest), regression.variances)
        rest = rest - weighted.solve(others, len(others))[0] @ others
        return rest - rest.mean()

    form, terms, none = Form(Fopdt), NuisanceTerms.EARLY_STEP, np.zeros(data.time.size)
    closest = plain.optimum(form, terms, shapes := starts(data, Fopdt, others))
    before, after = left_by(none, plain), left_by(closest.output(data), plain)
    misfit = float(after.std())
    weighted = Regression(
        data, disturbance(data, after, plain.jacobian(closest), misfit), list(others)
    )
    best = weighted.optimum(form, terms, [closest.shape, *shapes])
    floor = noise_floor(data, misfit)
    alone = min(noise.deviance(each, floor) for each in (before, left_by(none, weighted)))
    gained = alone - noise.deviance(left_by(best.output(data), weighted), floor)
    left, dynamics = slow_part(after) / max(slow_part(before), floor), best.dynamics
    is_copy = dynamics.delay <= 2 * data.step and left < _COPY_LEAVES
    return _Answer(gained, left, dynamics.lag < data.step and not is_copy)


def _answers_the_input(log: Log, values: Array) -> bool:
    """Whether a signal is a part of the process, such as a second sensor, and so is no load."""
    answer = _answer(log.time, log.input, values, _LATEST_OF_A_SENSOR)
    return answer.is_clear and not answer.is_chance


def with_unused_column(fit: Fit, unused: Iterable[tuple[str, Log]]) -> Fit:
    """The fit, with a warning if one of these columns explains much of its residual.

    Each has its name, and a log with it as the input.
    """
    log, good = fit.log, ~fit.outliers
    # A load that the fit has modelled unseen counts as a part of what it leaves.
    has_load = any(each.code in _MODELLED_LOADS for each in fit.warnings)
    predicted = np.zeros(good.sum()) if has_load else fit.predicted[good]
    time, rest, found = log.time[good], log.output[good] - predicted, []
    if slow_part(rest) <= max(_NOTABLE * log.output[good].std(), fit.noise / 2):
        return fit
    # The model of the input may have been bent by the load, so it is free to change.
    data = _as_data(time, log.input[good], rest)
    beside = lag_basis(data, fit.parameters["delay"]) if has_load else [predicted]
    beside += lag_basis(data)
    for name, own in unused:
        values = np.interp(log.time, own.time, own.input)
        if np.mean((values - log.output)[good] ** 2) < log.output[good].var():
            continue  # the output follows it, as it does a set point
        answer = _answer(time, values[good], rest, _LATEST_OF_A_LOAD, beside)
        if answer.is_clear and not _answers_the_input(log, values):
            found.append((answer.left, name))
    if not found:
        return fit
    left, name = min(found)
    text = advice(
        "the column '{name}' explains {share:.0f} % of the slow movement that the input does not. "
        "If it is a measured load, give it as {disturbance}, for a closer model and feedforward",
        name=name,
        share=100 * (1 - left**2),
    )
    support = evidence_of(fit)
    if reason := support.objection:  # a refusal shows no warnings
        support = replace(
            support, objection=advice("{why}. Or first: {text}", why=reason, text=text)
        )
    said = (*fit.warnings, Finding(text, "unused-column"))
    return replace(fit, warnings=said, _evidence=support)


def _with_loads(
    fit: Fit, names: Iterable[str], loads: Mapping[str, Fit], said: list[Finding]
) -> Fit:
    paths = {
        name: loads[name].plant if name in loads else DelaySystem(Ratio(0.0)) for name in names
    }
    own = {each.name: getattr(fit, each.name) for each in fields(Fit)}
    own |= {"warnings": (*fit.warnings, *in_window(fit.log, said)), "_load_paths": paths}
    return FitWithLoads(**own, _loads=loads)


def _without_spikes(own: Log) -> Log:
    """The log with its input held across any lone spike, which no process load makes."""
    if not (bad := lone_spikes(own.input)).any():
        return own
    last_good = np.maximum.accumulate(np.where(bad, np.argmin(bad), np.arange(bad.size)))
    return as_log((own.time, own.input[last_good], own.output))


def fit_with_loads(log: Log, loads: Mapping[str, Log], model: str, before: float | None) -> Fit:
    """The fit of one loop. Each of `loads` has the same output, and a disturbance as its input.

    A signal that answers the input is left out. Holding it fixed would hide a part of the plant.
    """
    said, names = [], []
    loads = {name: _without_spikes(own) for name, own in loads.items()}
    for name, own in loads.items():
        if not np.ptp(own.input[:-1]):
            message = f"the disturbance {name!r} never moves; leave it out, or log while it moves"
            raise ValueError(naming_the_window(log, message))
        if _answers_the_input(log, own.input):
            text = f"{name!r} answers the input, so it is no disturbance, and was left out"
            said.append(Finding(text, "not-a-disturbance"))
        else:
            names.append(name)
    if not names:
        return _with_loads(fit_one_loop(log, model, before), loads, {}, said)
    labels, none = [repr(column_name(log, "input") or "u"), *map(repr, names)], [None] * len(names)
    logs = Logs([[log, *(loads[name] for name in names)]], labels, ["the output"])
    joint = joint_study(logs, 0, model, [before, *none])
    subjects = ["the input", *(f"the disturbance {name}" for name in names)]
    fits = fit_elements(joint, [model, *["auto"] * len(names)], [before, *none], {0}, subjects)
    fit = fits[0]
    said += warnings.of_alike_inputs(joint.paths, labels)
    for index, name in enumerate(names, 1):
        if index not in fits:
            text = (
                f"{name!r} shows no effect on the output, so its path is zero. If it should, look "
                "for faults in its readings, or for a measurement that comes after its effect"
            )
            said.append(Finding(text, "no-response", "note"))
    if not all(data.is_stepped for data in joint.paths[1:]):  # no process rests under such a load
        noted = (Finding(w, w.code, "note") if w.code == "not-at-rest" else w for w in fit.warnings)
        fit = replace(fit, warnings=tuple(noted))
    found = {name: fits[index] for index, name in enumerate(names, 1) if index in fits}
    return _with_loads(fit, loads, found, said)
