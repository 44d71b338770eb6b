"""Fit a standard model to a logged test."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from .._support import Array, check, preformatted
from ..logs import Log, as_log, windowed
from ..systems import _factories as factories
from ..systems._system import DelaySystem
from ._estimate import balance, estimate
from ._evidence import Evidence, evidence
from ._feedback import is_closed_loop
from ._objections import next_test, objection
from ._regression import explained
from ._selection import KINDS
from ._study import study
from ._warnings import warnings


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model fitted to a test. Pass it to `recommend`, `compare`, `tune` or `optimize`.

    Attributes
    ----------
    plant : DelaySystem
    kind : str
        "fopdt", "sopdt", "ipdt" or "ifopdt".
    parameters : mapping
        The arguments of that factory. An underdamped "sopdt" has equal lags and a "damping".
    intervals : mapping
        The 95 % interval of each parameter, allowing for the noise and the load.
    rms : float
        The root mean square of the residual, without the `outliers`.
    warnings : tuple of str
    log : Log
        The rows that were fitted.
    predicted, outliers : array
        For each row, the model's output, and whether the row was left out as a fault.
    balance : float or None
        For an integrating model, the input at which the output stands still.
    noise : float
        The standard deviation of the sensor's noise and rounding, without the load.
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
    noise: float = math.nan
    _evidence: Evidence | None = None

    def _unresolved(self, delay: float) -> float:
        """A delay under half a row of the log cannot be ruled out."""
        return max(delay, self.log.sample_time / 2)

    def _delay_with_sampling(self, delay: float, sample_time: float | None = None) -> float:
        """The controller's hold delays by half a sample. Its default sample time is the log's."""
        return self._unresolved(delay) + (sample_time or self.log.sample_time) / 2

    def _for_tuning(self, sample_time: float | None = None) -> tuple[DelaySystem, str]:
        delay = self._delay_with_sampling(self.parameters["delay"], sample_time)
        note = (
            f"the delay was raised from {self.parameters['delay']:.4g} to {delay:.4g}, "
            f"to allow for sampling every {sample_time or self.log.sample_time:.4g}"
        )
        return _plant(self.kind, {**self.parameters, "delay": delay}), note

    def _support(self) -> Evidence:
        """A `Fit` that was built by hand finds its evidence in its log."""
        return self._evidence or fit(self.log, self.kind)._support()

    def plants(self, count: int | None = 8) -> list[DelaySystem]:
        """Return the model, then models that the data cannot rule out, for a robust `optimize`.

        They are of any kind, and may have a zero. Each has the allowance for the sampling time.

        Parameters
        ----------
        count : int or None
            How many at most, besides the model. Those that differ most come first. None gives all
            that `recommend` designs for, a few dozen.
        """
        support = self._support()
        if any(model.gain * self.parameters["gain"] <= 0 for model in support.models):
            raise ValueError("the fit is too uncertain to bound the plant; run a longer test")
        likeliest, *others = support.models
        models = [*others, likeliest][: count and check.whole(count, "count", 0, 10**6)]
        delayed = (replace(m, delay=self._delay_with_sampling(m.delay)) for m in models)
        return [self._for_tuning()[0], *(DelaySystem(model.ratio()) for model in delayed)]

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
        lines += [f"{'rms':8} {self.rms:.5g}", f"{'noise':8} {self.noise:.3g}"]
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])

    def __repr__(self) -> str:
        count = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        return f"<Fit {self.kind}: {self.plant}, rms {self.rms:.4g}{count}>"

    def _repr_html_(self) -> str:
        return preformatted(self)


def _plant(kind: str, parameters: Mapping[str, float]) -> DelaySystem:
    return getattr(factories, kind)(**parameters)


def fit(
    log: Any, model: str = "auto", input_before: float | None = None, window: Any = None
) -> Fit:
    """Fit a standard model to a test by prediction error, with a continuous delay.

    The input may be anything, and is held between samples. The fit allows for a wandering load, a
    drift, a start that is not at rest and noise on the input. Spikes and dropouts in the output
    are left out. Read the result's `warnings`.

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
    model = check.keyword(model, "model", ("auto", *KINDS))
    if input_before is not None:
        input_before = check.real(input_before, "input_before")
    elif isinstance(log, ct.TimeResponseData) and log.inputs is not None and not np.ptp(log.inputs):
        input_before = 0.0  # a step response starts from rest
    log = windowed(as_log(log), window)
    result = study(log, input_before)
    data, good = result.data, ~result.faults
    closed = is_closed_loop(log, good, data.is_stepped)
    kinds = KINDS if model == "auto" else (model,)
    found = estimate(result.found, kinds, result.gain_error, closed)
    predicted = explained(data, found.model, data.time)
    predicted += np.mean((data.output - predicted)[good])
    rest = (data.output - predicted)[good]
    support = evidence(result)
    reason = objection(result, support, found.parameters["gain"], closed)
    support = replace(support, objection=reason, better_test=next_test(result, support, True))
    return Fit(
        _plant(found.model.form.kind, found.parameters),
        found.model.form.kind,
        found.parameters,
        found.intervals,
        float(rest.std()),
        warnings(result, found, support, rest, model == "auto", closed),
        log,
        predicted,
        result.faults,
        balance(data, found.model),
        support.noise,
        support,
    )
