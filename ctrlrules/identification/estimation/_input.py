"""The input that the plant felt: its steps without their noise, and its course before a window.

The input before the first fitted row drives the models as the rest does. But a window may have been
chosen to cut out a fault, in which the plant did not get the input that was logged. So the fit is
also made without the earlier input, and the rows decide.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support import Array, Finding, advice
from ...logs import Log, logged_input, why_input_rests
from ..diagnostics._feedback import is_closed_loop
from ..diagnostics._residuals import robust_spread
from ._data import Data, prepare
from ._regression import Candidate, Regression

# A less trusted reading is taken if it gains this much deviance.
_CONVINCING = 10.0
# Each reading has its own model of the disturbance, which alone can gain as much. So the logged
# input is set aside only if the plain misfit falls to this share too, or no late delay is needed.
# In simulated bump tests whose input was true, the share was hardly ever less.
_MISFIT_LEFT = 0.8
# A stated level agrees with the logged one within this share of the input's range.
_SAME_LEVEL = 0.02
_STEPPED_AT_THE_START = (
    "{subject} never moves: it is {level:g} throughout. Step it, or check the column. If it was "
    "stepped at the log's first row, give {input_before} for its level before that; after a step "
    "that came sooner, the log cannot show the delay"
)
# A change of level counts if it is this many standard errors. Noise alone does not reach that.
_SIGNIFICANT = 5.0
_MOST_STEPS, _ROWS_AT_REST = 1000, 20
# With fewer rows than this for each level, the input is no sequence of steps.
_ROWS_PER_LEVEL = 5


def _best_cut(values: Array) -> tuple[int, float]:
    """Where two means fit best, and their difference in standard errors of unit noise."""
    left = np.arange(1, values.size)
    sums = np.cumsum(values - values.mean())[:-1]
    sizes = np.abs(sums) / np.sqrt(left * (values.size - left) / values.size)
    return int(sizes.argmax()) + 1, float(sizes.max())


def find_steps(
    values: Array, before: float | None, noise: float = 0.0
) -> tuple[Array, float] | None:
    """The steps, by binary segmentation; None unless the input is a few levels with noise.

    Returns the mean level in each row, and the relative standard error that it leaves in the gain.
    The `noise` is measured, unless it is given.
    """
    # A smooth input, such as a chirp, changes in most rows too. But at rest it has no noise.
    if not noise and np.ptp(values[:_ROWS_AT_REST]):
        noise = robust_spread(np.diff(values)) / math.sqrt(2)
    if not noise:
        return None
    levels, spans, count = np.empty(values.size), [(0, values.size)], 1
    while spans:
        first, after = spans.pop()
        cut, size = _best_cut(values[first:after]) if after - first > 1 else (0, 0.0)
        if size <= _SIGNIFICANT * noise:
            levels[first:after] = values[first:after].mean()
            continue
        spans += [(first, first + cut), (first + cut, after)]
        count += 1
        if count > min(_MOST_STEPS, values.size / _ROWS_PER_LEVEL):
            return None
    rest = values - levels
    excitation = np.linalg.norm(levels - (levels.mean() if before is None else before))
    if rest[1:] @ rest[:-1] > 0.7 * rest @ rest or excitation < _SIGNIFICANT * noise:
        return None
    return levels, float(rest.std() / excitation)


class Reading(NamedTuple):
    """A course that an input may have taken: as logged, and with the noise taken off its steps.

    `cleaned` has a `gain_error` if there was any such noise, and is otherwise the same as `logged`.
    """

    logged: Data
    cleaned: Data
    notes: tuple[Finding, ...] = ()  # for the user, if this reading is taken
    is_cut: bool = False  # whether its moves before the first row were left out

    def noted(self, note: str) -> "Reading":
        return self._replace(notes=(Finding(note, "earlier-input"),))

    def with_late_delay(self, late: float) -> "Reading":
        logged, cleaned = (replace(data, late_delay=late) for data in (self.logged, self.cleaned))
        return self._replace(logged=logged, cleaned=cleaned)


def _reading(log: Log, times: Array, levels: Array, stated: float | None) -> Reading | None:
    """The input as logged and without its noise, or None if it never moves."""
    steps, error = find_steps(levels, stated) or (levels, 0.0)
    before = float(steps[0]) if stated is None else stated
    if (levels == before).all():
        return None
    logged = prepare(log, times, levels, before, stated is not None)
    cleaned = prepare(log, times, steps, before, stated is not None) if error else logged
    return Reading(logged, replace(cleaned, gain_error=error))


def _differs(data: Data, level: float) -> bool:
    return bool(abs(level - data.before) > _SAME_LEVEL * np.ptp(data.levels))


def readings(log: Log, input_before: float | None, subject: str) -> list[Reading]:
    """The courses that the input may have taken, the most trusted first. `subject` names it.

    `input_before` is the level before the log's first row. Where the log shows moves before the
    window, the user may have meant the level before those, so the log alone is tried too.
    """
    times, levels = logged_input(log)
    stated = _reading(log, times, levels, input_before)
    if stated is None:
        never = advice(_STEPPED_AT_THE_START, subject=subject, level=levels[0])
        raise ValueError(why_input_rests(log, subject) or never)
    if not stated.cleaned.earlier:
        return [stated]
    found, plain = [stated], _reading(log, times, levels, None)
    if input_before is not None and plain and _differs(plain.cleaned, input_before):
        meaning = (
            f"the log shows {subject} from {log.time[0] + times[0]:.10g} on, so {input_before:g} "
            "can only be its level before that"
        )
        found = [
            plain.noted(f"{meaning}; the rows show no such step, and it was left out"),
            stated.noted(f"{meaning}, and was taken so"),
        ][:: 1 if plain.cleaned.earlier else -1]
    first = int(np.searchsorted(times, 0.0, side="right")) - 1
    cut = _reading(log, np.maximum(times[first:], 0.0), levels[first:], None)
    # Without its past, a closed loop fits the controller's inverse better than the plant.
    if cut and not is_closed_loop(log, np.ones(log.time.size, bool), cut.cleaned.is_stepped):
        note = f"the output does not follow the earlier moves of {subject}, so they were left out"
        found.append(cut.noted(note)._replace(is_cut=True))
    late = found[0].cleaned.late_delay  # one for all, so that their scores can be compared
    return [each.with_late_delay(late) for each in found]


class Outcome(NamedTuple):
    """How the best model fares under one reading. `model` is None if the input has no effect."""

    regression: Regression
    model: Candidate | None
    score: float
    misfit: float

    @property
    def is_felt(self) -> bool:
        """Whether the response to the earlier moves shows beyond the noise."""
        if self.model is None:
            return False
        data = self.regression.data
        earlier = self.model.response(data) - self.model.response(data.moved_from(math.ulp(0.0)))
        return bool(np.linalg.norm(self.regression.whiten(earlier)) > 1)

    @property
    def is_late(self) -> bool:
        """Whether the delay reaches the `late_delay`."""
        return bool(self.model and self.model.dynamics.delay >= self.regression.data.late_delay)


def likeliest(inputs: Sequence[Reading], outcomes: Sequence[Outcome]) -> tuple[int, Reading]:
    """The index of the reading to go on with, and that reading.

    Earlier moves that are no longer felt say nothing about the plant. They are left out, with no
    note.
    """
    whole = [index for index, each in enumerate(inputs) if not each.is_cut]
    best = min(whole, key=lambda index: outcomes[index].score + _CONVINCING * index)
    last, kept, cut = len(inputs) - 1, outcomes[best], outcomes[-1]
    if inputs[last].is_cut:
        is_closer = cut.misfit < _MISFIT_LEFT * kept.misfit or (kept.is_late and not cut.is_late)
        if is_closer and cut.score < kept.score - _CONVINCING:
            return last, inputs[last]
        if not kept.is_felt:
            return last, inputs[last]._replace(notes=())
    return best, inputs[best]
