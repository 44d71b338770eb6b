"""The one standard model that a fit reports, with the intervals of its parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._support import Array
from . import _prior as prior
from ._data import Data
from ._plausible import PLAUSIBLE, region
from ._regression import Candidate, NuisanceTerms, Regression
from ._selection import Selection, output_error_fit, reweigh

# An input that turns this often averages a load out, unless the load is a large part of the output.
_TURNS_TO_AVERAGE, _LARGE_LOAD = 2, 0.2
# The spectrum at the low frequencies, which set the intervals, rests on few values. Under a load,
# which raises it there by this factor or more, it rests on very few.
_MOST_FREEDOM, _FREEDOM_UNDER_LOAD, _LOAD_SHOWS = 30, 5, 5.0
# Feedback passes even a faint load to the input, where the fit cannot tell it from the test.
_FREEDOM_IN_CLOSED_LOOP = 3
# A lag under this share of a sample is not worth reporting.
_NO_LAG = 0.02
_SIGNED = ("gain", "b1", "b2")


class Estimate(NamedTuple):
    """A model, with the arguments of its kind's factory and the 95 % interval of each."""

    model: Candidate
    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]


def _parameters(model: Candidate, reported: Candidate) -> dict[str, float]:
    """The arguments of the kind's factory, under the names of the reported model's."""
    zeros = {f"b{power}": float(each) for power, each in enumerate(model.numerator) if power}
    return {"gain": model.gain, **model.dynamics.parameters(reported.dynamics), **zeros}


def best_output_error_fit(data: Data, model: Candidate) -> Candidate:
    """The fit by output error, with each further nuisance term that halves the error."""
    best = output_error_fit(data, model)
    for more in (NuisanceTerms.DRIFT, NuisanceTerms.START):
        other = output_error_fit(data, model._replace(nuisance=best.nuisance | more))
        if other.deviance < best.deviance / 4 and prior.is_credible(data, other):
            best = other
    return best if prior.is_credible(data, best) else model


def interval_radius(regression: Regression, parameters: int, closed: bool) -> float:
    """The half width of a 95 % interval, in standard errors, by Student's t."""
    spectrum = np.atleast_1d(regression.variances)
    most = _FREEDOM_UNDER_LOAD if spectrum[0] > _LOAD_SHOWS * spectrum[-1] else _MOST_FREEDOM
    most = _FREEDOM_IN_CLOSED_LOOP if closed else most
    freedom = regression.data.time.size - parameters - 1
    return float(stats.t.ppf(0.975, np.clip(freedom, 1, most)))


def simplest(found: Selection, kinds: Sequence[str]) -> tuple[Selection, bool]:
    """The optima of the best of `kinds`, and whether some other form is far better."""
    data = found.data
    form = next(m.form for m in found.models if m.form.kind.name in kinds and m.form.zero != 1)
    own = replace(found, models=[model for model in found.models if model.form == form])
    return own, prior.score(data, own.best) > prior.score(data, found.best) + PLAUSIBLE**2


def averages_the_load(data: Data, output: Array, rest: Array) -> bool:
    """Whether the test suits least squares on the output error, which leaves `rest` of it."""
    return data.turns >= _TURNS_TO_AVERAGE and rest.std() < _LARGE_LOAD * output.std()


def with_misfit_of(own: Selection, model: Candidate) -> Selection:
    """The same optima, with the misfit of a model of the wrong form counted as a disturbance."""
    return reweigh(replace(own, misfit=float(model.residual(own.data).std())))


def estimate(
    found: Selection, kinds: tuple[str, ...], closed: bool, is_inexact: bool = False
) -> Estimate:
    """The simplest of `kinds` that the data supports.

    `closed` says that a controller was running, and `is_inexact` that no form is the plant's.

    Prediction errors suit a test with a load, but they stress the high frequencies, and so bend a
    model whose form is not quite the plant's. The output error is used instead where the form is
    known to be wrong, or where the test averages the load out. The intervals cover both.
    """
    data = found.data
    own, wrong_form = simplest(found, kinds)
    model, wrong_form = own.best, wrong_form or is_inexact
    if wrong_form or data.turns >= _TURNS_TO_AVERAGE:
        plain = best_output_error_fit(data, model)
        if wrong_form or averages_the_load(data, data.output, plain.residual(data)):
            model = plain
    simpler = model.form.kind.simpler
    if simpler and simpler in kinds and model.dynamics.second_lag < _NO_LAG * data.step:
        return estimate(found, (simpler,), closed, is_inexact)
    if wrong_form:
        own = with_misfit_of(own, model)
    radius = interval_radius(own.regression, model.shape.size + model.linear.size, closed)
    return with_intervals(own, model, radius)


def with_intervals(
    own: Selection, model: Candidate, radius: float, rivals: Sequence[Candidate] = ()
) -> Estimate:
    """The model, with intervals that cover it and `radius` standard errors about `own`.

    They also reach the `rivals`, of which one of another form counts only for the gain.
    """
    parameters, centre = _parameters(model, model), _parameters(own.best, model)
    around = [_parameters(each, model) for each in region(own, radius)]
    others = [_parameters(m, model) if m.form == model.form else {"gain": m.gain} for m in rivals]
    intervals = {}
    for name, value in parameters.items():
        values = [each[name] for each in around]
        below, above = centre[name] - min(values), max(values) - centre[name]
        if name == "gain":
            error = radius * own.data.gain_error * value
            below, above = math.hypot(below, error), math.hypot(above, error)
        near = min(below, above) if math.isfinite(centre[name]) else 0.0
        reached = [each[name] for each in others if name in each]
        low = min(centre[name] - below, value - near, *reached)
        high = max(centre[name] + above, value + near, *reached)
        intervals[name] = (low if name in _SIGNED else max(0.0, low), high)
    return Estimate(model, parameters, intervals)


def balance(data: Data, model: Candidate) -> float | None:
    """For an integrating model, the input at which the output stands still."""
    dynamics = model.dynamics
    if not (order := dynamics.integrators):
        return None
    settled = data.time[-1] + 40 * dynamics.residence_time
    rows = model.columns(data.at(settled * np.arange(1, order + 2)))
    paths = 1 + model.form.zero
    slope = float(np.diff(model.linear[paths:] @ rows[paths:], order)[0]) / settled**order
    return data.before - (slope / model.gain if model.gain else 0.0)
