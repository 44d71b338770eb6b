"""`Fit`: a fitted model, and the plants that a design takes from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support import Array, Finding, Judged, Refusal, check, count_of, data_frame
from ..logs import Log, as_log, naming_the_window
from ..systems import DelaySystem, with_added_delay, with_hold
from .diagnostics._evidence import Evidence, evidence
from .diagnostics._onset import require_onset
from .diagnostics._warnings import no_gains, of_one_loop
from .estimation._estimate import Estimate, balance, estimate
from .estimation._further import with_kind
from .estimation._study import Study
from .kinds import kinds_for
from .repairs._repair import repaired_study


class FitResult(Judged, ABC):
    """The warnings and the text that the fits of one loop and of several have in common."""

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))  # a fit that is built by hand may have plain text too

    @abstractmethod
    def _lines(self) -> list[str]:
        """The report, without the warnings."""

    def __str__(self) -> str:
        return "\n".join(self._lines() + [f"warning: {warning}" for warning in self.warnings])


def parameter_lines(
    values: Mapping[str, float], intervals: Mapping[str, tuple[float, float]]
) -> list[str]:
    line, width = "{:{}} {:<10.5g} 95 %: {:.4g} to {:.4g}", max(8, *map(len, values))
    return [line.format(name, width, value, *intervals[name]) for name, value in values.items()]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitResult):
    """A model fitted to a test. Pass it to `recommend`, `compare`, `tune` or `optimize`.

    Attributes
    ----------
    plant : DelaySystem
        The model, with the delay as it was fitted.
    kind : str
        "fopdt", "sopdt", "ipdt", "ifopdt", "resonant", "unstable" or "double-integrator".
    parameters : mapping
        For the first four, the arguments of that factory. An underdamped "sopdt" has equal lags and
        a "damping". A "resonant" model has a mode's "frequency" and "damping", and may have the
        numerator b2 s² + b1 s + 1.
    intervals : mapping
        The 95 % interval of each parameter, allowing for the noise and the load. For a plant that
        is not linear, it spans the local models over the tested range.
    rms : float
        The root mean square of the residual, without the `outliers`.
    warnings : tuple of Finding
        What speaks against the test or the fit. The code "no-gains" has the severity "unsafe".
    log : Log
        The rows that were fitted.
    predicted, outliers : array
        For each row, the model's output with any nonlinearity or load that the warnings name, and
        whether the row was left out as a fault.
    balance : float or None
        For an integrating model, the input at which the output stands still.
    noise : float
        The standard deviation of the sensor's noise and rounding, without the load.

    See Also
    --------
    fit : Fit a model to a test.
    recommend : Design gains that suit every plausible model.
    """

    plant: DelaySystem
    kind: str
    parameters: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    rms: float
    warnings: tuple[Finding, ...]
    log: Log
    predicted: Array
    outliers: Array
    balance: float | None
    noise: float = math.nan
    _evidence: Evidence | None = None
    _load_paths: Mapping[str, DelaySystem] | None = None

    @property
    def load_paths(self) -> Mapping[str, DelaySystem]:
        """The model from each measured `disturbance` to the output, by the column's name."""
        return dict(self._load_paths or {})

    def plants(self, count: int | None = 8) -> list[DelaySystem]:
        """Return the model, then models that the data cannot rule out, for a robust `optimize`.

        They are of any kind, and may have a zero. Each has the allowance for the sampling time.

        Parameters
        ----------
        count : int or None
            How many at most, besides the model. Those that differ most come first. None gives all
            that `recommend` designs for, a few dozen.

        Returns
        -------
        list of DelaySystem
            The model first, and then the others.

        Raises
        ------
        Refusal
            If the plausible models differ in the sign of their gain.
        """
        support = evidence_of(self)
        if any(model.action * self.parameters["gain"] <= 0 for model in support.models):
            message = "the fit is too uncertain to bound the plant; run a longer test"
            raise Refusal(naming_the_window(self.log, message), code="no-gains")
        likeliest, *others = support.models
        models = [*others, likeliest]
        if count is not None:
            models = models[: check.whole(count, "count", 0, 10**6)]
        resolved = (replace(m, delay=resolvable_delay(m.delay, self.log)) for m in models)
        held = (with_hold(DelaySystem(m.ratio()), self.log.sample_time / 2) for m in resolved)
        return [plant_for_tuning(self)[0], *held]

    def plot(self, ax: Any = None) -> Any:
        """Draw the data with the model, the input and the residual; return the lines.

        Parameters
        ----------
        ax : three matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        dict
            The lines that were drawn, in a list under each name.
        """
        from ..plots import fit_plot

        return fit_plot(self, ax)

    def to_pandas(self) -> Any:
        """Return the parameters as a DataFrame: "value", and the interval "low" to "high".

        Returns
        -------
        pandas.DataFrame
            One row for each parameter.
        """
        rows = [(name, value, *self.intervals[name]) for name, value in self.parameters.items()]
        return data_frame(rows, "parameter", ["parameter", "value", "low", "high"])

    def _lines(self) -> list[str]:
        lines = [f"{'model':8} {self.kind}: {self.plant}"]
        lines += parameter_lines(self.parameters, self.intervals)
        if self.balance is not None:
            lines.append(f"{'balance':8} {self.balance:.5g}")
        return [*lines, f"{'rms':8} {self.rms:.5g}", f"{'noise':8} {self.noise:.3g}"]

    def __repr__(self) -> str:
        return f"<Fit {self.kind}: {self.plant}, rms {self.rms:.4g}{count_of(self.warnings)}>"


def fit_one_loop(log: Log, model: str, input_before: float | None) -> Fit:
    """The fit of one input and one output. `model` is the name of a kind, or "auto"."""
    return fit_of(repaired_study(log, input_before), model)


def _over_the_range(reported: Estimate, studied: Study) -> dict[str, tuple[float, float]]:
    """The intervals, widened to hold the local models, a closer one, and any doubt in timing."""
    intervals, is_static = reported.intervals, not reported.model.form.kind.integrators
    gains, lags, shifts, others = np.transpose(studied.effects.variations)
    main = ["tau", "tau1", *(["tau2"] if "damping" in intervals else [])]
    factors = {"gain": gains, "tau2": others} | dict.fromkeys(main, lags)
    ends = {
        name: np.array(each)[:, None] * factors.get(name, 1) for name, each in intervals.items()
    }
    closer, best = studied.effects.closer, studied.found.best
    if closer and not closer.integrators and not best.dynamics.runs_away and is_static:
        ends["gain"] = np.append(ends["gain"], closer.gain * gains)
    sooner, later = studied.delay_doubt
    ends["delay"] = np.maximum(ends["delay"] + shifts + [[-sooner], [later]], 0.0)
    return {name: (float(each.min()), float(each.max())) for name, each in ends.items()}


def fit_of(studied: Study, model: str, subject: str = "the input") -> Fit:
    """The fit that is reported of a study. `subject` names its input."""
    log, data, good = studied.log, studied.data, ~studied.faults
    found = studied.found if model == "auto" else with_kind(studied.found, model)
    is_inexact = any(each.code == "model-error" for each in studied.effects.warnings)
    reported = estimate(found, kinds_for(model), studied.closed_loop, is_inexact)
    support = evidence(studied, reported.model.gain)
    refusal = [no_gains(support.objection)] if support.objection else []
    require_onset(log, data, None if refusal else studied.found, subject, studied.closed_loop)
    kind, predicted = reported.model.form.kind, studied.predicted(reported.model)
    predicted += np.mean((data.output - predicted)[good])
    rest = (data.output - predicted)[good]
    return Fit(
        plant=kind.factory(**reported.parameters),
        kind=kind.name,
        parameters=reported.parameters,
        intervals=_over_the_range(reported, studied),
        rms=float(rest.std()),
        warnings=(*refusal, *of_one_loop(studied, reported, rest, model == "auto")),
        log=log,
        predicted=predicted,
        outliers=studied.faults,
        balance=balance(data, reported.model),
        noise=support.noise,
        _evidence=support,
    )


def evidence_of(fit: Fit) -> Evidence:
    """The evidence behind a fit. One that was built by hand finds it in its log."""
    return fit._evidence or evidence_of(fit_one_loop(as_log(fit.log), fit.kind, None))


def resolvable_delay(delay: float, log: Log | None) -> float:
    """The delay, or half a row of the log if that is more: a shorter one cannot be seen.

    The fit of a sweep has no log, and its delay stands.
    """
    return delay if log is None else max(delay, log.sample_time / 2)


def plant_for_tuning(fit: Fit, sample_time: float | None = None) -> tuple[DelaySystem, Finding]:
    """The model with the allowance for sampling, and a note that says so.

    The controller's hold delays by half a sample. Its default sample time is the log's. A sweep
    has none, so its model gets a hold only if a sample time is given.
    """
    if fit.log is None and not sample_time:
        text = "a sweep has no sample time, so the controller is taken as continuous"
        return fit.plant, Finding(text, "hold", "note")
    fitted, period = fit.parameters["delay"], sample_time or fit.log.sample_time
    resolved = resolvable_delay(fitted, fit.log)
    delay = resolved + period / 2
    digits = next((n for n in range(4, 17) if f"{fitted:.{n}g}" != f"{delay:.{n}g}"), 4)
    note = (
        f"the delay was raised from {fitted:.{digits}g} to {delay:.{digits}g}, "
        f"to allow for sampling every {period:.4g}"
    )
    plant = with_added_delay(fit.plant, resolved - fitted)
    return with_hold(plant, period / 2), Finding(note, "hold", "note")
