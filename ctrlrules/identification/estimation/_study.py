"""Work through a log: clean its input, leave out its faults, straighten it, and rank the models."""

from dataclasses import dataclass, replace

import numpy as np

from ..._support import Array, Finding
from ...logs import MIN_ROWS, Log, naming_the_window
from ..diagnostics import _residuals as residuals
from ..diagnostics._nonlinear import Nonlinearity, find_nonlinearity
from ..diagnostics._onset import require_one_delay
from ._data import Data
from ._input import Input, likeliest, outcome, readings
from ._regression import explained
from ._selection import Selection, select

# The noise on a logged input is taken as real if that gains this much deviance.
NOISE_WAS_FELT = 10.0
ROUNDS_OF_FAULTS = 3


@dataclass(frozen=True)
class Study:
    """What was learnt from a log. `found` is fitted to the input that the plant felt."""

    log: Log
    data: Data  # every row, with the input as logged or cleaned
    faults: Array
    found: Selection
    nonlinearity: Nonlinearity | None
    gain_error: float  # relative, from noise on the logged input
    notes: tuple[Finding, ...] = ()  # on how the input before the first row was taken

    @property
    def residual(self) -> Array:
        """What the best model leaves, in every row."""
        return self.data.output - explained(self.found.data.at(self.data.time), self.found.best)


def _scores(selections: list[Selection]) -> list[float]:
    """The scores of the best models, for the same rows with different inputs."""
    misfit = min(each.misfit for each in selections)
    return [replace(each, misfit=misfit).own_score(each.best) for each in selections]


def _linear_study(log: Log, input: Input, faults: Array) -> Study:
    """The study of one reading of the input, with linear models.

    Noise on a logged input may have acted on the plant, or only on the log. Both are tried.
    """
    data, clean = input.logged, input.cleaned
    found = select(data.rows(~faults))
    if clean is not data:
        cleaned = select(clean.rows(~faults))
        as_logged, without_noise = _scores([found, cleaned])
        if as_logged >= without_noise - NOISE_WAS_FELT:
            return Study(log, clean, faults, cleaned, None, input.gain_error)
    return Study(log, data, faults, found, None, 0.0)


def _best_reading(log: Log, inputs: list[Input], faults: Array) -> Study:
    studies = [_linear_study(log, each, faults) for each in inputs]
    found = [each.found for each in studies]
    pairs = zip(found, _scores(found), strict=True)
    outcomes = [outcome(each.regression, each.best, score, each.misfit) for each, score in pairs]
    index, chosen = likeliest(inputs, outcomes)
    require_one_delay(log, found[0])
    return replace(studies[index], notes=chosen.notes)


def _with_nonlinearity(study: Study) -> Study:
    nonlinearity = find_nonlinearity(study.found)
    if nonlinearity is None:
        return study
    felt = study.found.data.with_levels(nonlinearity.levels)
    return replace(study, found=select(felt), nonlinearity=nonlinearity)


def study(log: Log, input_before: float | None) -> Study:
    if log.time.size < MIN_ROWS:
        raise ValueError(
            f"a fit needs at least {MIN_ROWS} rows, not {log.time.size}; log for longer"
        )
    inputs = readings(log, input_before, "the input")
    if not np.ptp(log.output):
        message = "the output never moves; check the column, or make a larger step"
        raise ValueError(naming_the_window(log, message))
    faults = residuals.first_faults([log])
    for _ in range(ROUNDS_OF_FAULTS):
        result = _with_nonlinearity(_best_reading(log, inputs, faults))
        faults = residuals.faults(result.residual, log.output)
        if (faults == result.faults).all():
            break
    return result
