"""Whether rows that begin after a move of the input can tell the delay.

The output's level before the first row is unknown. So the tail of a response fits a long delay
with a small gain as well as a short delay with a large one: the rows must show a response begin.
Nor do they show which move a response belongs to. The rows that a window cut off are consulted on
that, but only to refuse, since they may hold a fault.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._support import Array, Finding, Refusal
from ...logs import Log, cut_rows, naming_the_window, set_point_moves
from .. import _thresholds as limit
from ..estimation._data import Data
from ..estimation._plausible import PLAUSIBLE, region
from ..estimation._regression import Candidate, NuisanceTerms, columns
from ..estimation._selection import Selection

# The process was not at rest if it moved by this share of the response, just before the rows.
_UNSETTLED = 0.2
# Two models differ in the rows where they are this share of their largest distance apart.
_APART = 0.5
# Responses are compared in this many rows, for the last so many steps before those.
_MOST_ROWS, _MOST_STEPS = 500, 200
_LEVEL_ROWS = 5  # a level is the median of this many rows


def dead_time(model: Candidate) -> float:
    """The delay, with the shorter lag and any inverse response, which hold the output back too."""
    dynamics = model.dynamics
    second = min(dynamics.second_lag, math.sqrt(dynamics.lag * dynamics.minor_lag) or dynamics.lag)
    return dynamics.delay + max(second - model.lead, 0.0)


def _shows_onset(data: Data, model: Candidate, least_move: float) -> bool:
    seen = data.moved_from(-dead_time(model))
    is_shown = np.ptp(model.response(seen)) > limit.LEAST_ONSET_SHARE * np.ptp(model.response(data))
    return bool(is_shown and np.abs(seen.input.moves).max() > least_move)


def _errors_in_cut_rows(log: Log, data: Data, model: Candidate) -> tuple[Array, Array]:
    """The times of the cut rows, and the model's errors there beyond those in the first rows."""
    time, output = cut_rows(log) or (np.zeros(0), np.zeros(0))
    first = (data.output - model.response(data))[:_LEVEL_ROWS]
    return time, output - model.response(data.at(time)) - np.median(first)


def _was_answered_sooner(log: Log, data: Data, model: Candidate) -> bool:
    """Whether the output has moved since the input's last move, though the model still waits."""
    if not data.input.times[-1] < -limit.LONG_WAIT * data.time[-1]:
        return False
    time, errors = _errors_in_cut_rows(log, data, model)
    before = errors[time <= data.first_move][-_LEVEL_ROWS:]
    size = np.ptp(model.response(data))
    return bool(before.size and abs(np.median(before)) > limit.MOVED_ALREADY * size)


def doubts_of_rest(log: Log, data: Data, model: Candidate) -> Iterator[Finding]:
    """A warning if the rows are too few before the response to show what earlier ones do."""
    if not data.earlier or data.input.times[-1] > 0:
        return
    time, errors = _errors_in_cut_rows(log, data, model)
    oldest = errors[time >= data.first_move - model.dynamics.residence_time][:_LEVEL_ROWS]
    if oldest.size and abs(np.median(oldest)) > _UNSETTLED * np.ptp(model.response(data)):
        yield Finding(
            "the output was not at rest before these rows. If the process itself was moving, the "
            "gain is off; fit a later move, with some rows before it",
            "not-at-rest",
        )


def require_onset(
    log: Log, data: Data, found: Selection | None, subject: str, closed_loop: bool
) -> None:
    """Refuse rows that may hold no more than the tail of a response to an earlier move.

    `found` is None if no response is believed. It may then have been over before the first row.
    """
    if not data.earlier or (found is None and data.input.times[-1] > 0):
        return
    if found and not _was_answered_sooner(log, found.data, found.best):
        is_held = closed_loop and not set_point_moves(log)
        least = limit.LEAST_DELIBERATE_MOVE * data.large_moves.max() if is_held else 0.0
        models = found.best, *region(found)
        if all(_shows_onset(found.data, model, least) for model in models):
            return
    message = (
        f"{subject} moved at {log.time[0] + data.first_move:.10g}, and the rows from "
        f"{log.time[0]:.10g} on do not show the response begin, so they cannot tell the delay; "
        "fit rows from before a move until its response is clear"
    )
    raise Refusal(naming_the_window(log, message), code="no-onset")


def _aliases(data: Data, best: Candidate) -> Iterator[Candidate]:
    """The models that give the same rows as answers to other steps, as where equal steps repeat.

    Half the period of a square wave turns the sign of the gain too.
    """
    if not (data.earlier and data.is_stepped):
        return
    data, times = data.thinned(_MOST_ROWS), data.input.times[: data.earlier][-_MOST_STEPS:]
    response, offset = best.response(data), np.ones(data.time.size)
    misfit = (data.output - response).std()
    allowed = max(limit.ALIKE_OF_MISFIT * misfit, limit.ALIKE_OF_RESPONSE * response.std())
    gaps, dynamics = times[-1] - times[:-1], best.dynamics
    for delay in dynamics.delay + np.append(gaps, -gaps[gaps <= dynamics.delay]):
        shape = replace(dynamics, delay=delay).shape
        rows = np.vstack([columns(data, best.form, NuisanceTerms.NONE, shape), offset])
        linear = np.linalg.lstsq(rows.T, response)[0]
        if (linear @ rows - response).std() < allowed:
            yield best._replace(shape=shape, linear=linear)


def _is_preferred_earlier(log: Log, data: Data, best: Candidate, rival: Candidate) -> bool:
    """Whether the rows that were cut off follow the rival, up to where the two models agree."""
    own, other = (_errors_in_cut_rows(log, data, model)[1] for model in (best, rival))
    if not own.size:
        return False
    apart = np.abs(own - other)
    early = slice(np.flatnonzero(apart >= _APART * apart.max())[-1] + _LEVEL_ROWS)
    whole = np.linalg.norm(other) < limit.CLEARLY_CLOSER * np.linalg.norm(own)
    return bool(whole or other[early].std() < limit.CLEARLY_CLOSER * own[early].std())


def require_one_delay(log: Log, found: Selection) -> None:
    """Refuse rows that fit a delay which is whole steps off, if the earlier rows prefer it."""
    data, best = found.data, found.best
    late = [
        rival
        for rival in found.models
        if best.dynamics.delay < data.late_delay <= rival.dynamics.delay
        and rival.deviance <= best.deviance + PLAUSIBLE**2
    ]
    for rival in itertools.chain(late, _aliases(data, best)):
        if _is_preferred_earlier(log, data, best, rival):
            message = (
                f"the rows fit a delay of {best.dynamics.delay:.3g}, but also one of "
                f"{rival.dynamics.delay:.3g} after an earlier step; fit rows from before the step "
                f"at {log.time[0] + data.input.times[0]:.10g}"
            )
            raise Refusal(naming_the_window(log, message), code="ambiguous-delay")
