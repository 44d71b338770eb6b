"""Work through a log: clean its input, leave out its faults, straighten it, and rank the models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._support import Array, Finding
from ...logs import MIN_ROWS, Log, naming_the_window
from ..diagnostics import _residuals as residuals
from ..diagnostics._feedback import is_closed_loop
from ..diagnostics._onset import require_one_delay
from ..effects._search import Effects, find_effects
from ._data import Data
from ._further import select_widely
from ._input import Outcome, Reading, likeliest, readings
from ._regression import Candidate
from ._selection import ROWS, Selection, refitted

# The noise on a logged input is taken as real if that gains this much deviance.
NOISE_WAS_FELT = 10.0
# If it gains this much with the same models, no others are sought.
_HOPELESS = 100.0
ROUNDS_OF_FAULTS = 3


@dataclass(frozen=True)
class Study:
    """What was learnt from a log. `found` is fitted to the input that the plant felt."""

    log: Log
    data: Data  # every row, with the input as logged or cleaned
    faults: Array
    found: Selection
    effects: Effects = Effects()  # noqa: RUF009, it is frozen
    notes: tuple[Finding, ...] = ()  # on how the log was repaired, and its earlier input taken
    # How much shorter and how much longer than it seems the delay may be, by the log's timing.
    delay_doubt: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def closed_loop(self) -> bool:
        return is_closed_loop(self.log, ~self.faults, self.data.is_stepped)

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the sensor's noise."""
        good, dynamics = ~self.faults, self.found.best.dynamics
        rows_of_delay = (dynamics.delay + dynamics.minor_lag) / self.data.step
        rest = self.residual + self.effects.at(self.data.time, self.effects.load)
        return residuals.sensor_noise(rest[good], self.data.output[good], rows_of_delay)

    def predicted(self, model: Candidate) -> Array:
        """The output of a model with the `effects`, in every row, apart from a constant."""
        time = self.data.time
        return model.output(self.found.data.at(time)) + self.effects.at(time, self.effects.removed)

    @property
    def residual(self) -> Array:
        """What the best model leaves, in every row."""
        return self.data.output - self.predicted(self.found.best)


def _scores(selections: list[Selection]) -> list[float]:
    """The scores of the best models, for the same rows with different inputs."""
    misfit = min(each.misfit for each in selections)
    return [replace(each, misfit=misfit).own_score(each.best) for each in selections]


def _gained(as_logged: Selection, without_noise: Selection) -> float:
    before, after = _scores([as_logged, without_noise])
    return before - after


def _linear_study(log: Log, reading: Reading, faults: Array) -> Study:
    """The study of one reading of the input, with linear models.

    Noise on a logged input may have acted on the plant, or only on the log. Both are tried.
    """
    found = select_widely(reading.logged.rows(~faults))
    if reading.cleaned.gain_error:
        data = reading.cleaned.rows(~faults)
        quick = refitted(replace(found, models=found.models[:3]), data.thinned(ROWS[-1]))
        if (
            _gained(found, quick) > -_HOPELESS
            and _gained(found, cleaned := select_widely(data)) >= -NOISE_WAS_FELT
        ):
            return Study(log, reading.cleaned, faults, cleaned)
    return Study(log, reading.logged, faults, found)


def _best_study(log: Log, inputs: list[Reading], faults: Array) -> Study:
    """The study of the likeliest reading of the input, with the effects that it shows."""
    studies = [_linear_study(log, each, faults) for each in inputs]
    selections = [each.found for each in studies]
    pairs = zip(selections, _scores(selections), strict=True)
    outcomes = [Outcome(each.regression, each.best, score, each.misfit) for each, score in pairs]
    index, chosen = likeliest(inputs, outcomes)
    require_one_delay(log, selections[0])
    found, effects = find_effects(selections[index], float(log.time[0]))
    return replace(studies[index], found=found, effects=effects, notes=chosen.notes)


def study(log: Log, input_before: float | None) -> Study:
    if (rows := log.time.size) < MIN_ROWS:
        raise ValueError(f"a fit needs at least {MIN_ROWS} rows, not {rows}; log for longer")
    inputs = readings(log, input_before, "the input")
    if not np.ptp(log.output):
        message = "the output never moves; check the column, or make a larger step"
        raise ValueError(naming_the_window(log, message))
    faults = residuals.first_faults([log])
    for done in range(ROUNDS_OF_FAULTS):
        result = _best_study(log, inputs, faults)
        faults = residuals.faults(result.residual, log.output)
        # Effects and faults can stand in for each other, and would then take turns for ever.
        if (faults == result.faults).all() or (done and result.effects.warnings):
            break
    return result
