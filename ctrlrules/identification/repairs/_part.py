"""Find the part of a log that holds the test, without a start-up, a shut-down or a changed process.

A part that fits better proves little: it may only hide what the models lack. So rows are cut off
only where the log itself shows that something else began.
"""

import math

import numpy as np
from scipy import ndimage

from ..._support import Array
from ...logs import MIN_ROWS
from ..diagnostics._residuals import robust_spread, slow_part
from ._record import QuickFit, Record

# A first or last move switches the plant on or off if it is this many times the range of the rest.
_SWITCHING = 2.0
# Something else happened if the output strays by this share of the test's response.
_STRAYS = 0.25
# The whole log is kept unless it leaves this many times the misfit of the part, and this share of
# the output's range. A wandering load leaves less.
_WORSE, _POOR = 2.5, 0.02
# The ends that are tried, as shares of the time after the last move.
_ENDS = (0.08, 0.25, 0.5, 0.8)
# A start-up or a jump that is this many times the response would outweigh it in any fit.
_DWARFS = 1.5
# A start-up is over if the output rests from this share of the time before the test.
_SETTLED = 0.85
# A part shows a response if its output moves by this many times the misfit.
_CLEAR = 12.0
_ROWS_AT_REST = 3
# The output jumps if one row holds this share of its departure.
_JUMP = 0.7


def _test_moves(record: Record) -> tuple[Array, float, float]:
    """The times of the test's own moves, and when the plant was switched on and off."""
    moves = record.moves
    levels = np.append(record.levels[max(moves[0] - 1, 0)], record.levels[moves])
    times, size = record.times[moves], levels.size
    for first, after in ((1, size - 1), (0, size - 1), (1, size)):
        inner, outer = levels[first:after], np.append(levels[:first], levels[after:])
        if inner.size > 1 and (np.abs(outer[:, None] - inner) >= _SWITCHING * np.ptp(inner)).all():
            on, off = times[0] if first else 0.0, times[-1] if after < size else math.inf
            return times[first : after - 1], on, off
    return times, 0.0, math.inf


def _end_of_start_up(record: Record, on: float, first_move: float, response: float) -> float:
    """When the output came to rest before the test, if it had moved far before that."""
    rows = np.flatnonzero(record.good & (record.time >= on) & (record.time <= first_move))
    if rows.size < 3 * _ROWS_AT_REST:
        return 0.0
    output = record.output[rows]
    away = np.abs(ndimage.median_filter(output, 5, mode="mirror") - np.median(output[-5:]))
    if not on and away.max() < _STRAYS * response:
        return 0.0
    band = max(2 * robust_spread(np.diff(output)), 0.02 * response)
    settled = np.flatnonzero(away > band).max(initial=0)
    # What is left of the transient within the band is gone a little later.
    return float(record.time[rows[min(settled + (rows.size - settled) // 4, rows.size - 5)]])


def _departure(record: Record, fit: QuickFit, end: float, response: float) -> float | None:
    """The last time before the output leaves a model for good, near `end` or after it.

    None if it does not, or if it only jumps: the fit allows for a modest jump of the sensor.
    """
    time = record.time[record.good]
    rest = ndimage.median_filter(fit.residual[record.good], 3, mode="nearest")
    far = np.flatnonzero((time > end) & (np.abs(rest) > max(_STRAYS * response, 8 * fit.misfit)))
    if far.size < _ROWS_AT_REST:
        return None
    near = np.flatnonzero(rest[: far[0]] * np.sign(rest[far[0]]) <= fit.misfit)
    if near.size < _ROWS_AT_REST:
        return None
    steps = np.abs(np.diff(rest[near[-1] : far[0] + _ROWS_AT_REST + 1]))
    is_whole = np.diff(time[near[-1] : far[0] + 1]).max() < 2 * np.median(np.diff(time))
    is_jump = is_whole and steps.max() > _JUMP * steps.sum()
    is_modest = steps.max() < _DWARFS * np.ptp(record.output[record.good][: near[-1]])
    return None if is_jump and is_modest else float(time[near[-1] - 1])


def _rests(record: Record, end: float) -> bool:
    """Whether the output has all but stopped in the last quarter of the rows up to this time."""
    output = ndimage.median_filter(record.output[record.good & (record.time <= end)], 5)
    return bool(np.ptp(output[-output.size // 4 :]) < _STRAYS / 2 * np.ptp(output))


def _end_of_test(record: Record, whole: QuickFit, moves: Array, faults: list[float]) -> float:
    """When the output stops following the input, other than at a move; else the last row."""
    time = record.time[record.good]
    ends = [moves[-1] + share * (time[-1] - moves[-1]) for share in _ENDS]
    ends = ends if time[-1] - moves[-1] > 0.1 * np.ptp(time) else []
    # The process may have been changing for a while before the sensor failed.
    ends_at_faults = [fault - 0.05 * np.ptp(time) for fault in faults]
    found = []
    for end in sorted(ends + ends_at_faults):
        if not (part := record.between(0.0, end)).can_be_fitted:
            continue
        fit, seen = part.quick_fit, moves[moves < end]
        dynamics, response = fit.dynamics, np.ptp(part.output[part.good])
        if whole.misfit < _WORSE * fit.misfit:
            break  # a longer part fits no better
        departure = _departure(record, fit, end, response)
        if not (departure and seen.size and response > _CLEAR * fit.misfit):
            continue
        # A response that departs before it has settled may only show that the plant is nonlinear.
        # And one step's ramp may yet settle.
        wait = dynamics.delay + dynamics.lag * (2 if seen.size > 1 else 3)
        if end in ends_at_faults:
            is_told = end - seen[0] > dynamics.residence_time
        else:
            is_told = departure - seen[-1] > wait and (seen.size > 1 or _rests(record, departure))
        # A part that fits poorly itself holds a load, which the study of the whole log may find.
        # After a fault or a start-up, the log itself gives reason to expect an end.
        is_expected = end in ends_at_faults or record.times[0] > 0
        is_told &= is_expected or slow_part(fit.residual[part.good]) < _POOR * response
        # What comes early after the first move may be a dead time, or an inverse response.
        is_told &= departure - moves[0] > (time[-1] - moves[0]) / 3
        found += [(fit.misfit, departure)] * bool(is_told)
    least = min((misfit for misfit, _ in found), default=0.0)
    return next((end for misfit, end in found[::-1] if misfit <= 1.15 * least), time[-1])


def good_part(record: Record, faults: list[float]) -> tuple[float, float]:
    """The times between which to fit. `faults` are those at which the sensor failed for a while."""
    last = float(record.time[-1])
    moves, on, off = _test_moves(record)
    during = record.good & (record.time >= moves[0]) & (record.time <= off)
    if record.times[0] < 0 or not during.any():
        return 0.0, last
    # After the last of several moves, the output may hold a shut-down as well as a response.
    answers = during & (record.time <= moves[-1])
    response = float(np.ptp(record.output[answers if answers.sum() > MIN_ROWS else during]))
    noise = robust_spread(np.diff(record.output[record.good]))
    start, end = _end_of_start_up(record, on, moves[0], response), min(off, last)
    before = record.output[record.good & (record.time <= start)]
    is_dwarfed = 0 < start < _SETTLED * moves[0] and np.ptp(before) > _DWARFS * response

    def fitted(start: float, end: float) -> QuickFit | None:
        part = record.between(start, end)
        return part.quick_fit if part.can_be_fitted else None

    whole = record.quick_fit
    if whole.misfit < max(noise, _POOR * response * (not on and off > last)) and not is_dwarfed:
        return 0.0, last
    if not (part := fitted(start, end) if start or end < last else whole):
        return 0.0, last
    if end == last and part.misfit > max(noise, _POOR * response):
        end = _end_of_test(record.between(start, end), part, moves, faults)
        end = last if end >= record.time[record.good][-1] else end
        part = fitted(start, end) if end < last else part
    if part and whole.misfit > _WORSE * part.misfit:
        return start, end
    return start * is_dwarfed, last
