"""Work through one output of a test: leave out its faults, and choose one model of all inputs.

Elements that were each chosen alone need not add up to the output. So the joint model comes first,
and each element is then reported beside the rest of it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ..._support import Array
from ...logs import Log
from ..diagnostics import _residuals as residuals
from ..diagnostics._excitation import with_delay_limits
from ..diagnostics._feedback import is_closed_loop
from ..estimation._data import Data
from ..estimation._held import HeldInput
from ..estimation._input import Outcome, Reading, likeliest
from ..estimation._noise import unit_rows
from ..estimation._study import NOISE_WAS_FELT, ROUNDS_OF_FAULTS
from ..repairs._record import Record
from ..repairs._repair import with_good_output
from ._joint import Element, Joint, joint_rows
from ._joint_selection import JointSelection, select_jointly


def _in_every_row(paths: Sequence[Data], model: Joint) -> Joint:
    return model._replace(rows=joint_rows(paths, model.elements, model.nuisance))


class JointStudy:
    """What was learnt about one output. `logs` and `readings` hold it with each input.

    `paths` and the arrays have every row. `model` is the one to report, in the rows that were
    fitted, and `whole` is the same in every row. `notes` say how each input before the first row
    was taken, and `sensor` holds what the output showed of its own faults before any model.
    """

    paths: Sequence[Data]
    found: JointSelection

    def __init__(
        self, logs: Sequence[Log], readings: Sequence[list[Reading]], kinds: Sequence[str]
    ) -> None:
        self.logs, self.kinds = logs, kinds
        self.sensor = with_good_output(Record.of(logs[0], readings[0][0].logged.before), logs[0])
        self.faults = residuals.first_faults(logs) | ~self.sensor.good
        inputs = self._best_readings(readings)
        self.notes = [each.notes for each in inputs]
        self._select_without_faults([each.cleaned for each in inputs], None)
        if self._was_noise_felt(inputs):
            self._select_without_faults([each.logged for each in inputs], self.found.model)
        good, pairs = ~self.faults, zip(logs, self.paths, strict=True)
        self.closed_loop = [is_closed_loop(log, good, data.is_stepped) for log, data in pairs]
        self._report()

    def has_shape(self, index: int) -> bool:
        """Whether there is such an input, and its response shows its own dynamics."""
        return any(each and not each.is_assumed for each in self.model.elements[index : index + 1])

    def adopt(self, index: int, element: Element, felt: HeldInput, removed: Array | float) -> None:
        """Take this element for one input, and fit the others again.

        The plant `felt` that course of the input, and `removed` is what further effects add.
        """
        output = self.logs[0].output - removed
        self.paths = [
            replace(data, output=output, input=felt if place == index else data.input)
            for place, data in enumerate(self.paths)
        ]
        fitted = [
            replace(old, output=np.interp(old.time, new.time, output), input=new.input)
            for old, new in zip(self.found.paths, self.paths, strict=True)
        ]
        self.found.adopt(index, element, fitted)
        self._report()

    def _report(self) -> None:
        output, good = self.logs[0].output, ~self.faults
        self.model = self.found.reported_model()
        self.whole = whole = _in_every_row(self.paths, self.model)
        rest = self.paths[0].output - whole.part()
        self.predicted = output - rest + rest[good].mean()
        dynamics = (each.dynamics for each in whole.live.values())
        delay = min((each.delay + each.minor_lag for each in dynamics), default=0.0)
        rows_of_delay = delay / self.paths[0].step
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
            rest, good = output - _in_every_row(paths, start).part(), self.sensor.good
            faults = ~good
            faults[good] = residuals.faults(rest[good], output[good])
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

    def gain_correlation(self) -> Array:
        """The correlation of the errors of the gains. That of a zero is independent."""
        regression, model, result = self.found.regression, self.found.model, np.eye(len(self.paths))
        if live := list(model.live):
            jacobian = regression.singles[0].whiten(regression.jacobian(model))
            rows = [model.span(index).start for index in live]
            gains = unit_rows(np.linalg.pinv(unit_rows(jacobian)).T[rows])
            result[np.ix_(live, live)] = gains @ gains.T
        return result
