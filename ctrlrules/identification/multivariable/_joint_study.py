"""Work through one output of a test: leave out its faults, and estimate each of its elements.

The values come from one joint model, since elements that were each chosen alone need not add up
to the output. The intervals come from each element's own problem, beside the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._support import Array, Finding
from ...logs import Log
from ..diagnostics import _residuals as residuals
from ..diagnostics._excitation import with_delay_limits
from ..diagnostics._feedback import is_closed_loop
from ..diagnostics._warnings import is_exact
from ..estimation._data import Data
from ..estimation._estimate import (
    Estimate,
    averages_the_load,
    interval_radius,
    simplest,
    with_intervals,
    with_misfit_of,
)
from ..estimation._input import Input, likeliest, outcome
from ..estimation._plausible import region
from ..estimation._regression import Candidate, NuisanceTerms, explained
from ..estimation._selection import Selection, closest, from_best
from ..estimation._study import NOISE_WAS_FELT, ROUNDS_OF_FAULTS
from ._joint import Joint, joint_rows
from ._joint_selection import JointSelection, select_jointly

# The output error has no model of the load, so a drift biases it. One is fitted with it if that
# leaves less than this share of the squared error.
_LEFT_BY_DRIFT = 0.9


class Effect(NamedTuple):
    """An element that is not zero: all its forms beside the others, and the one to report."""

    forms: Selection
    reported: Estimate


def reported_model(found: JointSelection) -> Joint:
    """The model to report: by output error where every input's moves average the load out."""
    model = found.model
    plain = found.plain.optimum(model.elements, model.nuisance)
    drifting = found.plain.optimum(model.elements, model.nuisance | NuisanceTerms.DRIFT)
    if drifting.deviance < _LEFT_BY_DRIFT * plain.deviance:
        plain = drifting
    rest = found.plain.residual(plain)
    # A load that is small beside the output may still drown a weak element.
    alone = (replace(found.paths[i], output=rest + plain.part(plain.span(i))) for i in model.live)
    averaged = all(averages_the_load(data, rest) for data in alone)
    return plain if averaged and found.is_credible(plain) else model


def _under_a_drift(own: Selection, radius: float) -> list[Candidate]:
    """The plausible models under a drift.

    A drift that is too faint to detect can still move a gain by many standard errors.
    """
    best = from_best(own.regression, own.best.form, NuisanceTerms.DRIFT, [own.best.shape])
    return region(replace(own, models=[best]), radius)


def effect(
    found: JointSelection, model: Joint, index: int, gain_error: float, closed: bool, exact: bool
) -> Effect:
    """One element of `model`. With `exact`, the output has no noise that could hide a drift."""
    forms, element = found.alone(index), model.candidate(index)
    is_standard = not element.form.zero and element.form.kind.name in found.kinds
    own, wrong_form = simplest(forms, (element.form.kind.name,) if is_standard else found.kinds)
    if not is_standard:
        element = closest(found.plain.projected(model, index).data, own.best)
    if wrong_form:
        own = with_misfit_of(own, element)
    radius = interval_radius(own.regression, model.shape.size + model.linear.size, closed)
    integrators = element.form.kind.integrators
    others = (each for each in region(forms, radius) if each.form != element.form)
    rivals = [each for each in others if each.form.kind.integrators == integrators]
    if not (exact or NuisanceTerms.DRIFT in found.model.nuisance):
        rivals += _under_a_drift(own, radius)
    return Effect(forms, with_intervals(own, element, radius, gain_error, rivals))


@dataclass(frozen=True)
class JointStudy:
    """What was learnt about one output. `paths` and the arrays have every row."""

    paths: Sequence[Data]
    faults: Array
    found: JointSelection
    effects: dict[int, Effect]  # by input, without those that have none
    nuisance: NuisanceTerms  # of the model that is reported
    predicted: Array
    noise: float
    closed_loop: list[bool]  # for each input
    notes: list[Finding]  # on how the inputs before the first row were taken

    @property
    def residual(self) -> Array:
        """What the reported model leaves, without the faults."""
        return (self.paths[0].output - self.predicted)[~self.faults]


def _in_every_row(paths: Sequence[Data], model: Joint) -> Joint:
    return model._replace(rows=joint_rows(paths, model.elements, model.nuisance))


def _without_faults(
    paths: Sequence[Data], kinds: Sequence[str], faults: Array, start: Joint | None = None
) -> tuple[JointSelection, Array]:
    output, paths = paths[0].output, with_delay_limits(paths)
    for _ in range(ROUNDS_OF_FAULTS):
        used = faults
        found = select_jointly([data.rows(~used) for data in paths], kinds, start)
        start = found.model
        faults = residuals.faults(output - _in_every_row(paths, start).part(), output)
        if (faults == used).all():
            break
    return found, used


def _was_noise_felt(found: JointSelection, inputs: Sequence[Input], faults: Array) -> bool:
    """Whether the output is far better explained by the inputs as logged, with their noise."""
    if not any(each.cleaned is not each.logged for each in inputs):
        return False
    rows = found.paths[0].time.size
    paths = [each.logged.rows(~faults).thinned(rows) for each in inputs]
    rival = JointSelection(paths, found.kinds, found.model)
    return rival.score(rival.model, found.misfit) < found.score(found.model) - NOISE_WAS_FELT


def _best_readings(
    readings: Sequence[list[Input]], kinds: Sequence[str], faults: Array
) -> list[Input]:
    """The reading of each input that suits the rows best, chosen one input after another."""

    @cache
    def selection(choice: tuple[int, ...]) -> JointSelection:
        paths = [own[index].cleaned for own, index in zip(readings, choice, strict=True)]
        return select_jointly([data.rows(~faults) for data in with_delay_limits(paths)], kinds)

    choice, chosen = (0,) * len(readings), [own[0] for own in readings]
    for place, own in enumerate(readings):
        if len(own) == 1:
            continue
        tried = [(*choice[:place], index, *choice[place + 1 :]) for index in range(len(own))]
        found = [selection(each) for each in tried]
        misfit = min(each.misfit for each in found)
        outcomes = [
            outcome(
                each.regression.singles[place],
                each.model.candidate(place) if place in each.model.live else None,
                each.score(each.model, misfit),
                each.misfit,
            )
            for each in found
        ]
        best, chosen[place] = likeliest(own, outcomes)
        choice = tried[best]
    return chosen


def study_jointly(
    logs: Sequence[Log], readings: Sequence[list[Input]], kinds: tuple[str, ...]
) -> JointStudy:
    """The study of one output. `logs` and `readings` hold it with each input, on the same rows."""
    faults = residuals.first_faults(logs)
    inputs = _best_readings(readings, kinds, faults)
    paths, errors = [each.cleaned for each in inputs], [each.gain_error for each in inputs]
    found, faults = _without_faults(paths, kinds, faults)
    if _was_noise_felt(found, inputs, faults):
        paths, errors = [each.logged for each in inputs], [0.0] * len(inputs)
        found, faults = _without_faults(paths, kinds, faults, found.model)
    closed = [
        is_closed_loop(log, ~faults, data.is_stepped) for log, data in zip(logs, paths, strict=True)
    ]
    chosen, output, good = reported_model(found), paths[0].output, ~faults
    model = _in_every_row(paths, chosen)
    exact = is_exact(found.plain.residual(chosen), output[good].std())
    effects = {
        index: effect(found, chosen, index, errors[index], any(closed), exact)
        for index in model.live
    }
    predicted = model.part(model.nuisance_rows) + sum(
        explained(paths[index], each.reported.model) for index, each in effects.items()
    )
    predicted = predicted + np.mean((output - predicted)[good])
    dynamics = (each.dynamics for each in model.live.values())
    delay = min((each.delay + each.minor_lag for each in dynamics), default=0.0)
    noise = residuals.sensor_noise(
        (output - model.part())[good], output[good], delay / paths[0].step
    )
    notes = [note for each in inputs for note in each.notes]
    return JointStudy(
        paths, faults, found, effects, model.nuisance, predicted, noise, closed, notes
    )
