"""Work through one output of a test: leave out its faults, and estimate each of its elements.

The values come from one joint model, since elements that were each chosen alone need not add up
to the output. The intervals come from each element's own problem, beside the others.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ...logs import Log
from ..diagnostics import _residuals as residuals
from ..diagnostics._excitation import with_delay_limits
from ..diagnostics._feedback import is_closed_loop
from ..diagnostics._warnings import is_exact
from ..estimation import _estimate as estimate
from ..estimation._data import Data
from ..estimation._input import Outcome, Reading, likeliest
from ..estimation._noise import unit_rows
from ..estimation._plausible import region
from ..estimation._regression import Candidate, Form, NuisanceTerms
from ..estimation._selection import Selection, output_error_fit
from ..estimation._study import NOISE_WAS_FELT, ROUNDS_OF_FAULTS
from ..kinds import Fopdt, Sopdt
from ._joint import Joint, joint_rows
from ._joint_selection import JointSelection, select_jointly

# Where no element has a lag, an effect is taken to settle within the test: in this many lags.
_LAGS_TO_SETTLE = 5


class Effect(NamedTuple):
    """An element that is not zero: all its forms beside the others, and the one to report."""

    forms: Selection
    reported: estimate.Estimate


def _in_every_row(paths: Sequence[Data], model: Joint) -> Joint:
    return model._replace(rows=joint_rows(paths, model.elements, model.nuisance))


class JointStudy:
    """What was learnt about one output. `logs` and `readings` hold it with each input.

    `paths` and the arrays have every row. `model` is the one to report, and `effects` are its
    elements by input, without those that are zero. `notes` say how the inputs before the first row
    were taken.
    """

    def __init__(
        self, logs: Sequence[Log], readings: Sequence[list[Reading]], kinds: Sequence[str]
    ) -> None:
        self.logs, self.kinds, self.faults = logs, kinds, residuals.first_faults(logs)
        inputs = self._best_readings(readings)
        self.notes = [note for each in inputs for note in each.notes]
        self._select_without_faults([each.cleaned for each in inputs], None)
        if self._was_noise_felt(inputs):
            self._select_without_faults([each.logged for each in inputs], self.found.model)
        output, good, pairs = logs[0].output, ~self.faults, zip(logs, self.paths, strict=True)
        self.closed_loop = [is_closed_loop(log, good, data.is_stepped) for log, data in pairs]
        self.model = self.found.reported_model()
        self.effects = {index: self._effect(index) for index in self.model.live}
        whole = _in_every_row(self.paths, self.model)
        parts = (each.reported.model.output(self.paths[i]) for i, each in self.effects.items())
        self.predicted = whole.nuisance_part + sum(parts)
        self.predicted += np.mean((output - self.predicted)[good])
        dynamics = (each.dynamics for each in whole.live.values())
        delay = min((each.delay + each.minor_lag for each in dynamics), default=0.0)
        rest, rows_of_delay = output - whole.part(), delay / self.paths[0].step
        self.noise = residuals.sensor_noise(rest[good], output[good], rows_of_delay)

    def _best_readings(self, readings: Sequence[list[Reading]]) -> list[Reading]:
        """The reading of each input that suits the rows best, chosen one input after another."""

        @cache
        def selection(choice: tuple[int, ...]) -> JointSelection:
            paths = with_delay_limits([readings[i][each].cleaned for i, each in enumerate(choice)])
            return select_jointly([data.rows(~self.faults) for data in paths], self.kinds)

        choice, chosen = (0,) * len(readings), [own[0] for own in readings]
        for place, own in enumerate(readings):
            if len(own) == 1:
                continue
            tried = [(*choice[:place], index, *choice[place + 1 :]) for index in range(len(own))]
            misfit, outcomes = min(selection(each).misfit for each in tried), []
            for found in map(selection, tried):
                regression, element = found.regression.singles[place], found.model.live.get(place)
                score = found.score(found.model, misfit)
                outcomes.append(Outcome(regression, element, score, found.misfit))
            best, chosen[place] = likeliest(own, outcomes)
            choice = tried[best]
        return chosen

    def _select_without_faults(self, paths: Sequence[Data], start: Joint | None) -> None:
        """Select the model and the rows that are faults in turn, until those stay the same."""
        self.paths, limited, faults = paths, with_delay_limits(paths), self.faults
        output = paths[0].output
        for _ in range(ROUNDS_OF_FAULTS):
            self.found = select_jointly([data.rows(~faults) for data in limited], self.kinds, start)
            self.faults, start = faults, self.found.model
            faults = residuals.faults(output - _in_every_row(paths, start).part(), output)
            if (faults == self.faults).all():
                break

    def _was_noise_felt(self, inputs: Sequence[Reading]) -> bool:
        """Whether the output is far better explained by the inputs as logged, with their noise."""
        if not any(each.cleaned.gain_error for each in inputs):
            return False
        found, rows = self.found, self.found.paths[0].time.size
        paths = [each.logged.rows(~self.faults).thinned(rows) for each in inputs]
        rival = JointSelection(paths, self.kinds, found.model)
        return rival.score(rival.model, found.misfit) < found.score(found.model) - NOISE_WAS_FELT

    def _effect(self, index: int) -> Effect:
        found, model, element = self.found, self.model, self.model.live[index]
        forms, kind = found.alone(index), element.form.kind
        is_standard = not element.form.zero and kind.name in self.kinds
        own, wrong_form = estimate.simplest(forms, (kind.name,) if is_standard else self.kinds)
        if not is_standard:
            element = output_error_fit(found.plain.projected(model, index).data, own.best)
        if wrong_form:
            own = estimate.with_misfit_of(own, element)
        parameters = model.shape.size + model.linear.size
        radius = estimate.interval_radius(own.regression, parameters, any(self.closed_loop))
        others = (each for each in region(forms, radius) if each.form != element.form)
        rivals = [m for m in others if m.form.kind.integrators == element.form.kind.integrators]
        # Under noise, a drift too faint to detect can still move a gain by many standard errors.
        exact = is_exact(found.plain.residual(model), self.logs[0].output[~self.faults].std())
        if not (exact or NuisanceTerms.DRIFT in found.model.nuisance):
            drifting = own.regression.optimum(own.best.form, NuisanceTerms.DRIFT, [own.best.shape])
            rivals += region(replace(own, models=[drifting]), radius)
        return Effect(forms, estimate.with_intervals(own, element, radius, rivals))

    def unseen_gain(self, index: int, usual: Sequence[Candidate]) -> tuple[float, float]:
        """The 95 % interval of a gain that is reported as zero.

        No test bounds the gain of an endless lag. So it holds for dynamics like those in `usual`,
        and for the slowest of their lags twice over, since a coupling often passes through both.
        """
        projected = self.found.regression.projected(self.found.model, index)
        reach, closed = projected.data.reach, any(self.closed_loop)
        lagged = [each.dynamics for each in usual if not each.form.kind.integrators]
        lagged = lagged or [Fopdt(delay=0.0, tau=reach / _LAGS_TO_SETTLE)]
        slowest = min(max(each.lag for each in lagged), reach / 2)
        lagged.append(Sopdt.of_lags(0.0, slowest, slowest))
        radius = estimate.interval_radius(projected, len(projected.others) + 1, closed)
        ends = [0.0]
        for each, nuisance in itertools.product(lagged, (NuisanceTerms.NONE, NuisanceTerms.DRIFT)):
            model = projected.evaluate(Form(type(each)), nuisance, each.shape)
            width = radius * projected.gain_direction(model)[0]
            ends += [model.gain - width, model.gain + width]
        return float(min(ends)), float(max(ends))

    def gain_correlation(self) -> Array:
        """The correlation of the errors of the gains. That of a zero is independent."""
        regression, model, result = self.found.regression, self.found.model, np.eye(len(self.paths))
        if live := list(model.live):
            jacobian = regression.singles[0].whiten(regression.jacobian(model))
            rows = [model.span(index).start for index in live]
            gains = unit_rows(np.linalg.pinv(unit_rows(jacobian)).T[rows])
            result[np.ix_(live, live)] = gains @ gains.T
        return result
