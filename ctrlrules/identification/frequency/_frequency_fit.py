"""`FrequencyFit`: a rational model with a delay, fitted to a measured frequency response."""

from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from ..._support import Array, Refusal, advice, check, count_of
from ...systems import DelaySystem, MeasuredResponse, as_measured, sweep_of
from .._fit import Fit, evidence_of
from .._model import Model
from ..diagnostics._evidence import Evidence
from ..kinds import KINDS
from . import _warnings as warnings
from ._aliases import as_sampled, best_sampled_model
from ._factored import Factored
from ._parameters import Estimate, kind_named
from ._points import stray_limits
from ._search import (
    LEAST_POINTS,
    MAX_POLES,
    Orders,
    best_model,
    bins_for,
    model_with,
    phase_crossover,
)

# Rounding may put a sweep's last point this factor above the Nyquist frequency.
_AT_NYQUIST = 1.01


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyFit(Fit):
    """A rational model with a delay, fitted to a measured frequency response.

    It is a `Fit` whose `log` and `balance` are None.

    Attributes
    ----------
    plant : DelaySystem
        The model. Its delay is exact, and includes any lags too fast for the sweep to tell apart.
    kind : str
        The kind that was asked for. Otherwise "fopdt", "sopdt", "ipdt" or "ifopdt" if the model
        has that form, and "rational" if not.
    parameters : mapping
        Those of the kind, as for a `Fit`. A "rational" model has a "gain" (without its
        integrators), the lags "tau1", ..., the modes "frequency1", "damping1", ..., the leads
        "lead1", ..., the antiresonances "zero_frequency1", "zero_damping1", ..., and a "delay". A
        negative time or damping belongs to a root in the right half-plane.
    intervals : mapping
        The 95 % interval of each parameter, if the model's form is right.
    rms : float
        The root mean square of log(data / model), without the `outliers`. 0.01 is about 1 %.
    noise : float
        The size that the scatter alone gives that logarithm, at a typical point.
    warnings : tuple of Finding
        What speaks against the data or the model.
    data : MeasuredResponse
        The response that was fitted.
    predicted, outliers : array
        At each of its frequencies, the model's response, and whether the point was left out. For
        data with a `dt`, that response has the aliases of sampling.

    See Also
    --------
    fit : Fit a model to a sweep.
    """

    data: MeasuredResponse = field(kw_only=True)

    def plants(self, count: int | None = 8) -> list[DelaySystem]:
        """Return the model, then models that the data cannot rule out, for a robust `optimize`.

        A sweep has no sample time, so they have no allowance for one.

        Parameters
        ----------
        count : int or None
            How many at most, besides the model. Those that differ most come first. None gives all,
            about two dozen.

        Returns
        -------
        list of DelaySystem
            The model first, and then the others.
        """
        others = evidence_of(self).models[1:]
        if count is not None:
            others = others[: check.whole(count, "count", 0, 10**6)]
        return [self.plant, *(DelaySystem(each.ratio()) for each in others)]

    def plot(self, ax: Any = None, hz: bool = False) -> Any:
        """Draw the model over the data's gain and phase, and the residual; return the lines.

        Parameters
        ----------
        ax : three matplotlib axes, optional
            Where to draw. The default is a new figure.
        hz : bool
            Whether the frequencies are in Hz, and not in rad per time unit.

        Returns
        -------
        dict
            The lines that were drawn, in a list under each name.
        """
        from ...plots import frequency_fit_plot

        return frequency_fit_plot(self, ax, check.flag(hz, "hz"))

    def __str__(self) -> str:
        said = (f"{'note' if x.severity == 'note' else 'warning'}: {x}" for x in self.warnings)
        return "\n".join([*self._lines(), *said])

    def __repr__(self) -> str:
        return (
            f"<FrequencyFit {self.kind}: {self.plant}, rms {self.rms:.4g}{count_of(self.warnings)}>"
        )


def _count(value: int | None, name: str) -> int | None:
    return None if value is None else check.whole(value, name, 0, MAX_POLES)


def _orders(model: str, told: Orders, best: Factored) -> Orders:
    """Return the orders of a named kind, or those that were told."""
    if model == "auto":
        is_open = told.poles is None or told.zeros is not None
        return told if is_open else told._replace(most_zeros=told.poles or 0)
    kind = kind_named(model, best.integrators)
    zeros = 2 * (model == "resonant")
    return Orders(kind.lags + kind.integrators, None, kind.integrators, model == "unstable", zeros)


def _require_possible(model: str, told: Orders, points: int) -> None:
    if model != "auto" and (told.poles, told.zeros) != (None, None):
        raise ValueError(advice("give either {model}, or {poles} and {zeros}, and not both"))
    if model != "auto" and told.unstable_poles not in (None, int(model == "unstable")):
        template = (
            "a model of the kind {kind} cannot have {count} unstable pole(s); leave {model} out"
        )
        raise ValueError(advice(template, kind=repr(model), count=told.unstable_poles))
    if told.poles is not None and (told.unstable_poles or 0) > told.poles:
        raise ValueError(advice("{poles} counts the unstable poles too, so it cannot be fewer"))
    needed = max(LEAST_POINTS, (told.poles or told.unstable_poles or 0) + (told.zeros or 0) + 2)
    if points < needed:
        raise Refusal(
            f"the response has {points} usable point(s), and this fit needs at least {needed}; "
            "measure at more frequencies",
            code="sweep-too-sparse",
        )


def _standard_kind(form: Model) -> str:
    exact = (n for n, k in KINDS.items() if form.has_form(n) and len(form.lags) == k.lags)
    return next(exact, "rational")


def _sample_time(data: MeasuredResponse, top: float) -> float:
    """Return that of the digital loop whose aliases the data hold; 0 if there is none.

    A sweep that goes on above the Nyquist frequency was not taken from the samples.
    """
    step = 0.0 if data.dt is True else float(data.dt or 0.0)
    return step if top * step < _AT_NYQUIST * np.pi else 0.0


def fit_sweep(
    source: ct.FrequencyResponseData,
    model: str,
    poles: int | None,
    zeros: int | None,
    unstable_poles: int | None,
) -> FrequencyFit:
    """Return the fit of a sweep. `model` is the name of a kind, or "auto"."""
    data = as_measured(source)
    omega, measured, known = sweep_of(data)
    if unstable_poles is None and data.unstable_poles:
        factor = Model.of(known)
        unstable_poles = data.unstable_poles + sum(
            t.real < 0 for t in (factor.lags if factor else ())
        )
    told = Orders(
        _count(poles, "poles"),
        _count(zeros, "zeros"),
        None,
        _count(unstable_poles, "unstable_poles"),
    )
    values = measured * np.ravel(DelaySystem(known)(1j * omega, warn_infinite=False))
    usable = np.isfinite(values) & (values != 0)
    omega, values = omega[usable], values[usable]
    _require_possible(model, told, omega.size)
    place = np.minimum(np.searchsorted(omega, data.omega), omega.size - 1)
    is_used = (omega[place] == data.omega) & np.isfinite(raw := data.frdata[0, 0]) & (raw != 0)
    coherence: Array | None = None
    if data.coherence is not None:
        coherence = np.ones(omega.size)
        coherence[place[is_used]] = np.nan_to_num(data.coherence[is_used])

    step = _sample_time(data, omega[-1])
    if step:
        best, points = best_sampled_model(omega, values, coherence, step)
    else:
        best, points = best_model(omega, np.log(values), coherence)
    bins = bins_for(best, points)
    estimate = freest = Estimate.of(best, bins)
    if (orders := _orders(model, told, best)).distance(best):
        estimate = Estimate.of(*model_with(orders, best, bins))
    best, found = freest.model, estimate.model
    squares = points.squares(best.errors(points))
    is_stray = (squares > stray_limits(squares)) & points.has_signal
    is_good = points.has_signal & ~is_stray
    said = [*data.warnings, *warnings.of_model(found, bool(orders.unstable_poles))]
    others = estimate.plausible()
    if estimate is not freest:
        said += warnings.of_orders(found, best, bins, phase_crossover(best, bins.omega))
        others = [best, *others] if best.unstable_poles == found.unstable_poles else others
    said += warnings.of_data(best, points, bins, is_stray)
    form = found.as_model()
    kind, plant = _standard_kind(form) if model == "auto" else model, DelaySystem(form.ratio())
    predicted = np.ravel(plant(1j * data.omega, warn_infinite=False))
    if step:
        predicted[is_used] = as_sampled(found, data.omega[is_used], step)
    return FrequencyFit(
        plant=plant,
        kind=kind,
        parameters=estimate.parameters(kind),
        intervals=estimate.intervals(kind),
        rms=float(np.sqrt(np.mean(np.abs(found.errors(points)[is_good]) ** 2))),
        warnings=tuple(said),
        log=None,  # type: ignore[arg-type]
        predicted=predicted,
        outliers=~(is_used & is_good[place]),
        balance=None,
        noise=float(np.median(np.abs(points.scatter[is_good]))),
        _evidence=Evidence((form, *(each.as_model() for each in others)), (), 0.0, 1.0),
        data=data,
    )
