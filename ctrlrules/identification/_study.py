"""Work through a log: clean its input, leave out its faults, straighten it, and rank the models."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._support import Array
from ..logs import MIN_ROWS, Log, logged_input
from . import _residuals as residuals
from ._data import Data, prepare
from ._nonlinear import Nonlinearity, find_nonlinearity
from ._regression import explained
from ._selection import Selection, select
from ._steps import find_steps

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

    @property
    def residual(self) -> Array:
        """What the best model leaves, in every row."""
        return self.data.output - explained(self.found.data.at(self.data.time), self.found.best)


class Input(NamedTuple):
    """One input with one output, as it was logged and with the noise taken off its steps."""

    logged: Data
    cleaned: Data
    gain_error: float  # relative, from that noise


def prepare_input(log: Log, input_before: float | None) -> Input:
    times, levels = logged_input(log)
    steps, known = find_steps(levels, input_before), input_before is not None
    before = float((steps.levels if steps else levels)[0]) if input_before is None else input_before
    logged = prepare(log, times, levels, before, known)
    if not steps:
        return Input(logged, logged, 0.0)
    return Input(logged, prepare(log, times, steps.levels, before, known), steps.error)


def _is_far_better(one: Selection, other: Selection) -> bool:
    scores = [
        replace(each, misfit=min(one.misfit, other.misfit)).own_score(each.best)
        for each in (one, other)
    ]
    return scores[0] < scores[1] - NOISE_WAS_FELT


def _linear_study(log: Log, input_before: float | None, faults: Array) -> Study:
    """Noise on a logged input may have acted on the plant, or only on the log. Both are tried."""
    data, clean, gain_error = prepare_input(log, input_before)
    found = select(data.rows(~faults))
    if clean is not data:
        cleaned = select(clean.rows(~faults))
        if not _is_far_better(found, cleaned):
            return Study(log, clean, faults, cleaned, None, gain_error)
    return Study(log, data, faults, found, None, 0.0)


def _straightened(study: Study) -> Study:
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
    faults = residuals.lone_spikes(log.output)
    faults[~faults] = residuals.dropouts(log.input[~faults], log.output[~faults])
    for _ in range(ROUNDS_OF_FAULTS):
        result = _straightened(_linear_study(log, input_before, faults))
        faults = residuals.faults(result.residual, log.output)
        if (faults == result.faults).all():
            break
    return result
