"""The input before the first row that is fitted, as before a window.

It drives the models as the rest of the input does. But a window may have been chosen to cut out a
fault, in which the plant did not get the input that was logged. So the fit is also made without
the earlier input, and the rows decide.

The output's level before the first row is unknown. So the tail of a response fits a long delay
with a small gain as well as a short delay with a large one: the rows must show a response begin.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support import Array, advice
from ..logs import Log, logged_input, naming_the_window, why_input_rests
from . import _prior as prior
from ._data import Data, prepare
from ._plausible import PLAUSIBLE, region
from ._regression import Candidate, Regression, dynamics
from ._selection import Selection
from ._steps import find_steps

# What the log shows of the earlier input is set aside if that gains this much deviance.
_MISLEADS = 10.0
# The moves whose response begins within the rows must cause this share of the response.
_LEAST_SEEN = 0.1
_STEPPED_AT_THE_START = (
    "{subject} never moves: it is {level:g} throughout. If it was stepped at the log's first row, "
    "give {input_before}, its level before that; after a step that came sooner, the log cannot "
    "show the delay"
)


class Input(NamedTuple):
    """One input with one output, as it was logged and with the noise taken off its steps."""

    logged: Data
    cleaned: Data
    gain_error: float  # relative, from that noise
    notes: tuple[str, ...] = ()
    is_cut: bool = False  # whether its moves before the first row were left out


def _prepared(log: Log, times: Array, levels: Array, stated: float | None) -> Input | None:
    """None if the input never moves."""
    steps, known = find_steps(levels, stated), stated is not None
    before = float((steps.levels if steps else levels)[0]) if stated is None else stated
    if (levels == before).all():
        return None
    logged = prepare(log, times, levels, before, known)
    if not steps:
        return Input(logged, logged, 0.0)
    return Input(logged, prepare(log, times, steps.levels, before, known), steps.error)


def readings(log: Log, input_before: float | None, subject: str) -> list[Input]:
    """The courses that the input may have taken, the most trusted first. `subject` names it.

    `input_before` is the level before the log's first row. Where the log shows moves before the
    window, the user may have meant the level before those, so the log alone is tried too.
    """
    times, levels = logged_input(log)
    stated = _prepared(log, times, levels, input_before)
    if stated is None:
        never = advice(_STEPPED_AT_THE_START, subject=subject, level=levels[0])
        raise ValueError(why_input_rests(log, subject) or never)
    if not stated.cleaned.earlier:
        return [stated]
    found, plain = [stated], _prepared(log, times, levels, None)
    if input_before is not None and input_before != levels[0] and plain:
        meaning = (
            f"the log shows {subject} from {log.time[0] + times[0]:.10g} on, so {input_before:g} "
            "can only be its level before that"
        )
        found = [
            plain._replace(notes=(f"{meaning}; the rows show no such step, and it was left out",)),
            stated._replace(notes=(f"{meaning}, and was taken so",)),
        ][:: 1 if plain.cleaned.earlier else -1]
    first = int(np.searchsorted(times, 0.0, side="right")) - 1
    if cut := _prepared(log, np.maximum(times[first:], 0.0), levels[first:], None):
        found.append(cut._replace(is_cut=True))
    return found


def is_felt(regression: Regression, model: Candidate) -> bool:
    """Whether the model's response to the earlier moves shows in the rows, beyond their noise."""
    data = regression.data
    later = data.moved_from(math.ulp(0.0))
    shown = regression.whiten(prior.response(data, model) - prior.response(later, model))
    return bool(shown @ shown > 1)


def likeliest(inputs: Sequence[Input], scores: Sequence[float], felt: Sequence[bool]) -> int:
    """The index of the reading to go on with, from the score of each one's best model.

    Earlier moves that are no longer felt say nothing about the plant, and are left out.
    """
    whole = [index for index, each in enumerate(inputs) if not each.is_cut]
    best = min(whole, key=lambda index: scores[index] + prior.PARAMETER * index)
    if inputs[-1].is_cut and (not felt[best] or scores[-1] < scores[best] - _MISLEADS):
        return len(inputs) - 1
    return best


def dead_time(model: Candidate) -> float:
    """For how long the output hardly leaves its level: the delay, the shorter lag and any
    inverse response."""
    delay, total, product = dynamics(model.shape)
    second = min(prior.second_lag(model), math.sqrt(product) or total)
    lead = model.linear[1] / (model.linear[0] or 1.0) if model.form.zero else 0.0
    return delay + max(second - float(lead), 0.0)


def _shows_onset(data: Data, model: Candidate) -> bool:
    seen = prior.response(data.moved_from(-dead_time(model)), model)
    return bool(np.ptp(seen) > _LEAST_SEEN * np.ptp(prior.response(data, model)))


def require_onset(log: Log, data: Data, found: Selection | None, subject: str) -> None:
    """Refuse rows that may hold no more than the tail of a response to an earlier move.

    `found` is None if no response is believed. It may then have been over before the first row.
    """
    if not data.earlier:
        return
    if found is None:
        if data.input.times[-1] > 0:
            return
    elif all(_shows_onset(found.data, model) for model in (found.best, *region(found, PLAUSIBLE))):
        return
    message = (
        f"{subject} moved at {log.time[0] + data.first_move:.10g}, and the rows from "
        f"{log.time[0]:.10g} on do not show the response begin, so they cannot tell the delay; "
        "fit rows from before a move until its response is clear"
    )
    raise ValueError(naming_the_window(log, message))
