"""Fit a standard model to a logged test."""

import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from ..systems import _checks as check
from ..systems import _factories as factories
from ..systems._checks import Array
from ..systems._format import preformatted
from ..systems._system import DelaySystem
from . import _regression as regression
from . import _residuals as residuals
from ._held import HeldInput
from ._log import MIN_ROWS, Log, read_log
from ._regression import Data, Solution
from ._table import MAX_ROWS

# What each model costs when they are compared, about its number of parameters.
_COMPLEXITY = {"ipdt": 3.5, "fopdt": 4.0, "sopdt": 5.0, "ifopdt": 5.5}
# The residual counts as this many independent rows at least and at most. A further parameter
# then must lower the RMS error by 2 % in any log, and need never lower it by more than 14 %.
_LEAST_EVIDENCE, _MOST_EVIDENCE = 20.0, 200.0
# Models are compared on at most this many rows; the chosen one is refined on all.
_COMPARED_ROWS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model fitted to a test. Pass it to `tune`, `compare` or `optimize`.

    Attributes
    ----------
    plant : DelaySystem
    kind : str
        "fopdt", "sopdt", "ipdt" or "ifopdt".
    parameters : mapping
        The arguments of that factory. An underdamped "sopdt" has equal lags and a "damping".
    intervals : mapping
        The 95 % interval of each parameter, allowing for correlated residuals.
    rms : float
        The root mean square of the residual, without the `outliers`.
    warnings : tuple of str
    log : Log
        The rows that were fitted.
    predicted, outliers : array
        For each row, the model's output, and whether the row was left out as a fault.
    balance : float or None
        For an integrating model, the input at which the output stands still.
    """

    plant: DelaySystem
    kind: str
    parameters: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    rms: float
    warnings: tuple[str, ...]
    log: Log
    predicted: Array
    outliers: Array
    balance: float | None

    def _with_sampling(self, parameters: Mapping[str, float]) -> DelaySystem:
        """A hold delays by half a sample, and no delay under one sample can be ruled out."""
        step = self.log.sample_time
        return _plant(self.kind, {**parameters, "delay": max(parameters["delay"] + step / 2, step)})

    def _for_tuning(self) -> tuple[DelaySystem, list[str]]:
        plant = self._with_sampling(self.parameters)
        note = (
            f"the delay was raised from {self.parameters['delay']:.4g} to {plant.dead_time:.4g}, "
            f"to allow for sampling every {self.log.sample_time:.4g}"
        )
        return plant, [note, *(f"fit: {warning}" for warning in self.warnings)]

    def plants(self) -> list[DelaySystem]:
        """Return the model, then the models at the corners of `intervals`, for a robust `optimize`.

        Each has the allowance for the sampling time.
        """
        low, high = self.intervals["gain"]
        if not (low * high > 0 and np.isfinite(list(self.intervals.values())).all()):
            raise ValueError("the fit is too uncertain to bound the plant; run a longer test")
        corners = itertools.product(*self.intervals.values())
        every = [self.parameters, *(dict(zip(self.intervals, c, strict=True)) for c in corners)]
        return [self._with_sampling(parameters) for parameters in every]

    def plot(self, ax: Any = None) -> Any:
        """Draw the data with the model, the input and the residual; return the lines.

        Parameters
        ----------
        ax : three matplotlib axes, optional
            Where to draw. The default is a new figure.
        """
        from ..plots._identification import fit_plot

        return fit_plot(self, ax)

    def __str__(self) -> str:
        lines = [f"{'model':8} {self.kind}: {self.plant}"]
        for name, value in self.parameters.items():
            low, high = self.intervals[name]
            lines.append(f"{name:8} {value:<10.5g} 95 %: {low:.4g} to {high:.4g}")
        lines += [f"{'balance':8} {self.balance:.5g}"] if self.balance is not None else []
        lines.append(f"{'rms':8} {self.rms:.5g}")
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])

    def __repr__(self) -> str:
        count = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        return f"<Fit {self.kind}: {self.plant}, rms {self.rms:.4g}{count}>"

    def _repr_html_(self) -> str:
        return preformatted(self)


def _plant(kind: str, parameters: Mapping[str, float]) -> DelaySystem:
    return getattr(factories, kind)(**parameters)


def _as_log(source: Any) -> Log:
    if isinstance(source, Log):
        return source
    if isinstance(source, str | os.PathLike):
        return read_log(source)
    if isinstance(source, ct.TimeResponseData):
        if source.inputs is None:
            raise ValueError("the response has no input; pass (time, input, output)")
        source = source.time, np.squeeze(source.inputs), np.squeeze(source.outputs)
    elif hasattr(source, "impulses"):  # a Simulation
        source = source.time, source.u, source.y
    if not (isinstance(source, tuple | list | np.ndarray) and len(source) == 3):
        raise TypeError(
            "fit takes a Log, a file's name, (time, input, output) or a TimeResponseData"
        )
    names = "time", "input", "output"
    time, u, y = (
        check.vector(part, f"the {name}") for part, name in zip(source, names, strict=True)
    )
    if not time.size == u.size == y.size:
        raise ValueError(
            f"time, input and output have {time.size}, {u.size} and {y.size} values; "
            "they must match"
        )
    if time.size > MAX_ROWS:
        raise ValueError(f"a fit is limited to {MAX_ROWS} rows; thin the data out")
    if (np.diff(time) < 0).any():
        raise ValueError("the time must not run backwards; sort the rows")
    last = np.append(np.diff(time) > 0, True)
    return Log(time[last], u[last], y[last])


def _windowed(log: Log, window: Any) -> Log:
    if window is None:
        return log
    if not (isinstance(window, tuple | list) and len(window) == 2):
        raise TypeError("window must be a pair (start, end) of times; either may be None")
    start, end = (
        default if edge is None else check.real(edge, "window", allow_inf=True)
        for edge, default in zip(window, (-math.inf, math.inf), strict=True)
    )
    rows = (log.time >= start) & (log.time <= end)
    if rows.sum() < MIN_ROWS:
        raise ValueError(
            f"the window holds {rows.sum()} rows; "
            f"the log runs from {log.time[0]:g} to {log.time[-1]:g}"
        )
    return replace(log, time=log.time[rows], input=log.input[rows], output=log.output[rows])


def _prepare(log: Log, input_before: float | None) -> tuple[Data, float]:
    """The data, and the input's level before the test."""
    if log.time.size < MIN_ROWS:
        raise ValueError(
            f"a fit needs at least {MIN_ROWS} rows, not {log.time.size}; log for longer"
        )
    before = (
        float(log.input[0]) if input_before is None else check.real(input_before, "input_before")
    )
    times, levels = log._held or (log.time, log.input)
    inside = (times >= log.time[0]) & (times < log.time[-1])
    changes = np.diff(levels[inside], prepend=before)
    moments = (times[inside] - log.time[0])[changes != 0]
    if not moments.size:
        raise ValueError(
            f"the input never moves: it is {before:g} throughout. If it was stepped as the log "
            "began, give input_before, its level before that"
        )
    if not np.ptp(log.output):
        raise ValueError("the output never moves; check the column, or make a larger step")
    time = log.time - log.time[0]
    held = HeldInput(moments, changes[changes != 0])
    data = Data(time, log.output, held, log.sample_time, time[-1] - moments[0], moments[-1] == 0)
    return data, before


def _compare(data: Data, kinds: list[str]) -> tuple[str, Solution]:
    """The simplest model that the data supports."""
    data = data.rows(slice(None, None, -(-data.time.size // _COMPARED_ROWS)))
    found: dict[str, Solution] = {}
    for kind in ["fopdt"] * ("sopdt" in kinds and "fopdt" not in kinds) + kinds:
        hints = []
        if kind == "sopdt":  # the first-order fit, with part of its delay as a second lag
            delay, lag = found["fopdt"].shape
            hints = [
                np.array([delay - second, lag + second, lag * second])
                for second in (delay / 2 + 1e-3 * lag, 1e-2 * data.step)
            ]
        found[kind] = regression.solve(data, kind, hints)
    best = min(kinds, key=lambda kind: found[kind].squares)
    columns = regression.regressors(data, best, found[best].shape, data.time)
    evidence = residuals.independent_rows(data.output - columns @ found[best].linear)
    evidence = min(max(evidence, _LEAST_EVIDENCE), _MOST_EVIDENCE)
    rounding = data.time.size * (1e-7 * np.ptp(data.output)) ** 2

    def score(kind: str) -> float:
        misfit = evidence * math.log(found[kind].squares + rounding)
        # A lag far longer than the test is an integrator with one more parameter.
        unseen = kind in ("fopdt", "sopdt") and found[kind].shape[1] > 2 * data.time[-1]
        return misfit + (math.log(evidence) + 3) * (_COMPLEXITY[kind] + unseen)

    kind = min(kinds, key=score)
    return kind, found[kind]


def _parameters(kind: str, values: Array, underdamped: bool) -> dict[str, float]:
    """The factory's arguments, from the shape followed by the gain."""
    *shape, gain = values.tolist()
    if kind != "sopdt":
        return {"gain": gain, **({"tau": shape[1]} if shape[1:] else {}), "delay": shape[0]}
    delay, total, product = shape
    if underdamped:
        tau = math.sqrt(product)
        return {
            "gain": gain,
            "tau1": tau,
            "tau2": tau,
            "delay": delay,
            "damping": total / (2 * tau),
        }
    slow = (total + math.sqrt(abs(total**2 - 4 * product))) / 2
    return {"gain": gain, "tau1": slow, "tau2": product / slow, "delay": delay}


def _estimates(
    data: Data, kind: str, solution: Solution
) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    values = np.append(solution.shape, solution.linear[0])
    underdamped = kind == "sopdt" and values[1] ** 2 < 4 * values[2] * (1 - 1e-6)
    parameters = _parameters(kind, values, underdamped)
    jacobian = regression.jacobian(data, kind, solution)
    residual = data.output - jacobian[:, solution.shape.size :] @ solution.linear
    covariance, factor = residuals.covariance(jacobian, residual)
    steps = 1e-7 * np.maximum(np.abs(values), 1e-100)
    moved = [
        list(_parameters(kind, values + step, underdamped).values()) for step in np.diag(steps)
    ]
    slopes = (np.array(moved) - list(parameters.values())) / steps[:, None]
    spread = factor * np.sqrt(
        np.abs(np.diag(slopes.T @ covariance[: values.size, : values.size] @ slopes))
    )
    return parameters, {
        name: (value - half if name == "gain" else max(value - half, 0.0), value + half)
        for (name, value), half in zip(parameters.items(), spread.tolist(), strict=True)
    }


def _warnings(fit: Fit, data: Data, solution: Solution, chosen: bool) -> list[str]:
    found, log, gain = [], fit.log, fit.parameters["gain"]
    output = log.output[~fit.outliers]
    residual = output - fit.predicted[~fit.outliers]
    systematic = math.sqrt(max(fit.rms**2 - np.mean(np.diff(residual) ** 2) / 2, 0.0))
    if fit.rms > 0.6 * output.std() or systematic > 0.2 * output.std():
        found.append(
            f"the fit is poor: the residual is {100 * fit.rms / output.std():.0f} % of the "
            "output's spread. Look at the plot for drift, a load or the wrong column"
        )
    doubt = (fit.intervals["gain"][1] - gain) / abs(gain) if gain else math.inf
    settling = solution.shape[0] + 2 * solution.shape[1] if fit.kind in ("fopdt", "sopdt") else 0
    if doubt > 0.25 or settling > data.reach:
        found.append(
            "the test is too short or too weak to tell the gain; log until the output has settled, "
            "or make a larger step"
        )
    elif (
        chosen
        and not settling
        and fit.rms > 1e-6 * output.std()
        and data.reach < 30 * solution.shape.sum()
    ):
        found.append(
            "the output does not settle, so it is modelled as integrating; if the process is "
            "only slow, the test is too short to tell its gain"
        )
    if fit.parameters["delay"] < data.step:
        found.append(
            f"the delay is under the sampling time, {data.step:.4g}, so the test cannot resolve it"
        )
    follows = log._set_point_moves and np.unique(log.input).size > 20
    if follows or residuals.looks_closed_loop(log.input[~fit.outliers], output):
        found.append(
            "the log looks closed-loop: the input follows the output. Unless the set point was "
            "moved, the fit may be the controller's inverse; repeat the test in manual"
        )
    if fit.outliers.any():
        found.append(f"{fit.outliers.sum()} row(s) were left out as spikes or dropouts")
    return found


def fit(
    log: Any, model: str = "auto", input_before: float | None = None, window: Any = None
) -> Fit:
    """Fit a standard model to a test by output error, with a continuous delay.

    The input may be anything, and is held between samples. A stable process must be at rest when
    the log begins. Spikes and dropouts in the output are found and left out.

    Parameters
    ----------
    log : Log, path, (time, input, output) or TimeResponseData
    model : {"auto", "fopdt", "sopdt", "ipdt", "ifopdt"}
        "auto" takes the simplest that the data supports.
    input_before : float, optional
        The input's level before the first row, if the log begins with the step.
    window : (start, end), optional
        Fit only these times.

    Examples
    --------
    >>> found = cr.fit(cr.read_log(cr.example_log()))
    >>> print(found.kind, {name: round(value) for name, value in found.parameters.items()})
    fopdt {'gain': 2, 'tau': 45, 'delay': 12}
    """
    model = check.keyword(model, "model", ("auto", *_COMPLEXITY))
    kinds = list(_COMPLEXITY) if model == "auto" else [model]
    if isinstance(log, ct.TimeResponseData) and input_before is None and not np.ptp(log.inputs):
        input_before = 0.0  # a step response starts from rest
    log = _windowed(_as_log(log), window)
    data, before = _prepare(log, input_before)
    bad = residuals.lone_spikes(data.output)
    for _ in range(4):
        used = data.rows(~bad)
        kind, solution = _compare(used, kinds)
        predicted = regression.regressors(data, kind, solution.shape, data.time) @ solution.linear
        bad, was = residuals.faults(data.output - predicted, data.output), bad
        if (bad & ~was).sum() == 0:
            break
    used = data.rows(~bad)
    solution = regression.refine(used, kind, solution.shape)
    predicted = regression.regressors(data, kind, solution.shape, data.time) @ solution.linear
    parameters, intervals = _estimates(used, kind, solution)
    gain, _, *drift = solution.linear.tolist()
    balance = (
        None if kind in ("fopdt", "sopdt") else before - (drift[0] / gain if drift and gain else 0)
    )
    rms = math.sqrt(solution.squares / used.time.size)
    found = Fit(
        _plant(kind, parameters), kind, parameters, intervals, rms, (), log, predicted, bad, balance
    )
    return replace(found, warnings=tuple(_warnings(found, data, solution, model == "auto")))
