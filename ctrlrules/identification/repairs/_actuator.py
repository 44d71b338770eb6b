"""Give the input the course that the plant felt: its duty, no dropouts, and its steps in time."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._support import Array, Finding
from ..diagnostics._residuals import runs
from ..estimation._input import find_steps
from ._record import Record

# A switch is modulated if it closes this often, and this share of the times at one period.
_LEAST_PERIODS, _REGULAR = 10, 0.8
# It is a test's square wave instead if the ripple is this share of the output's slow movement.
_MOST_RIPPLE = 0.5
# The ripple is a sum of at most this many delayed copies of the switching.
_RIPPLE_TERMS = 40
# A dropout lasts for less than this share of the records, and there are at most this many.
_LONGEST_DROPOUT, _MOST_DROPOUTS = 0.15, 30
_LONGEST_AT_END = 4
# The plant got the input as it was logged if mending raises the misfit by the first factor. A
# visit far outside the test is seldom real, and would leave a plain mark: it needs the second.
_WAS_FELT, _FAR_WAS_FELT = 1.05, 1.5
# Records are missing before a move if it comes this many of the shortest spacings after the last.
_MISSING = 1.7
# A step in a gap of this many usual spacings is timed by another step, among so many times.
_LONG_GAP, _TIMES_TRIED = 5.0, 7
_MOST_RETIMED = 2
# A move is large if it is this share of the largest.
_LARGE = 0.4


def _period_starts(times: Array, on: Array) -> Array | None:
    """When each period of a modulated switch begins, also where it does not switch."""
    edges = [times[1:][np.diff(on * 1) == way] for way in (1, -1)]
    if min(each.size for each in edges) < _LEAST_PERIODS:
        return None
    # One edge keeps time, and the other moves with the duty.
    marks = min(edges, key=lambda each: np.abs(np.diff(each) - np.median(np.diff(each))).mean())
    spacings, step = np.diff(marks), np.median(np.diff(times))
    usual = np.abs(spacings - np.median(spacings)) < 1.1 * step + 0.02 * np.median(spacings)
    period = spacings[usual].mean() if usual.mean() > _REGULAR else 0.0
    if period < 3 * step:
        return None
    counted = np.append(0, np.cumsum(np.maximum(np.round(spacings / period), 1)))
    before, after = np.arange(marks[0], times[0], -period), np.arange(marks[-1], times[-1], period)
    return np.concatenate([before[:0:-1], np.interp(np.arange(counted[-1]), counted, marks), after])


def _ripple(output: Array, switching: Array, rows: int) -> Array:
    """The part of the output that follows the switching within a period of so many rows."""

    def fast(values: Array) -> Array:
        return values - ndimage.uniform_filter1d(values, rows, mode="nearest")

    shifts = np.unique(np.linspace(0, rows - 1, _RIPPLE_TERMS).round().astype(int))
    repeated = np.append(switching[:rows], switching)
    copies = np.array([repeated[rows - shift :][: output.size] for shift in shifts])
    inner = slice(rows, -rows)
    weights = np.linalg.lstsq(fast(copies).T[inner], fast(output)[inner], rcond=0.01)[0]
    return weights @ copies


def with_duty(record: Record) -> Record:
    """The record with the duty in place of a pulse-width modulated input, and no ripple."""
    times, levels = record.times, record.levels
    low, high = levels.min(), levels.max()
    on = levels > (low + high) / 2
    is_switch = np.mean(np.minimum(levels - low, high - levels) < 0.05 * (high - low)) > 0.95
    if not is_switch or (starts := _period_starts(times, on)) is None:
        return record
    period, step = float(np.median(np.diff(starts))), np.median(np.diff(record.time))
    rows = round(period / step)
    if not 2 <= rows < record.good.sum() / _LEAST_PERIODS:
        return record
    periods = np.clip(starts.searchsorted(times + step / 2) - 1, 0, starts.size - 2)
    whole = (times + step / 2 > starts[0]) & (times + step / 2 <= starts[-1])
    counts = np.maximum(np.bincount(periods, whole), 1)
    duty = np.bincount(periods, on * whole) / counts
    # A period that is no whole number of rows makes a steady duty flicker by a row.
    if np.ptp(np.diff(starts)) > step / 2 and (steady := find_steps(duty, None, 0.5 / rows)):
        duty = steady[0]
    modulated = replace(record, levels=low + (high - low) * duty[periods])
    output = np.interp(record.time, record.time[record.good], record.output[record.good])
    ripple = _ripple(output, record.input - modulated.input, rows)
    slow = ndimage.uniform_filter1d(output, rows, mode="nearest")
    if not modulated.moves.size or np.ptp(ripple) > _MOST_RIPPLE * np.ptp(slow):
        return record
    note = Finding(
        f"the input is pulse-width modulated with a period of {period:.3g}, so its duty was "
        "fitted, and the ripple was taken off the output. The delay may be half a period longer. "
        "Filter the ripple, or run the controller once in each period",
        "pwm",
    )
    return modulated.repaired(note, output=record.output - ripple, later=record.later + period / 2)


def _is_far(value: float, others: Array) -> bool:
    return bool(np.abs(others - value).min() > np.ptp(others) > 0)


def _dropouts(record: Record) -> list[Array]:
    """The sets of records that may be dropouts: short visits to zero, or far from all the rest."""
    levels, found = record.levels, []
    for value in (levels.min(), levels.max()):
        visits, others = runs(levels == value), levels[levels != value]
        lengths = np.diff(visits).ravel()
        if not others.size or lengths.size > _MOST_DROPOUTS or others.size < levels.size / 2:
            continue
        if value and not _is_far(value, others):
            continue
        # At either end of the log, a longer visit is the level at which the test begins or ends.
        at_end = (visits[:, 0] == 0) | (visits[:, 1] == levels.size)
        short = lengths < np.where(at_end, _LONGEST_AT_END, _LONGEST_DROPOUT * levels.size)
        short &= (visits[:, 0] > 0) | (record.before is None)
        # A staircase may reach zero too, but by a step like its others.
        jumps = np.abs(levels[np.clip(visits - [1, 0], 0, levels.size - 1)] - value).max(axis=1)
        moves = np.abs(np.diff(others)[np.diff(others) != 0])
        is_brief = lengths < levels.size / (moves.size + 1) / 2
        short &= is_brief | (jumps > 1.5 * moves.max(initial=0.0))
        for chosen in (short, short & (lengths < lengths.max() / 2)):
            lost = np.zeros(levels.size, bool)
            for first, after in visits[chosen]:
                lost[first:after] = True
            found += [lost] if lost.any() else []
    return found


def without_dropouts(record: Record) -> Record:
    """The record without the input's dropouts, if the output does not answer them."""
    best, least = record, math.inf
    for lost in _dropouts(record):
        times, levels, value = record.times[~lost], record.levels[~lost], record.levels[lost][0]
        times[0] = record.times[0]
        note = Finding(
            f"the logged input drops out to {value:g} in {len(runs(lost))} place(s), but the "
            "output does not answer that, so the input was held across",
            "input-dropout",
        )
        if (mended := record.repaired(note, times=times, levels=levels)).can_be_fitted:
            misfit, most = mended.quick_fit.misfit, record.output[record.good].std() / 2
            factor = _FAR_WAS_FELT if _is_far(value, levels) else _WAS_FELT
            if misfit < min(least, most, factor * record.quick_fit.misfit):
                best, least = mended, misfit
    return best


def without_joined_steps(record: Record, period: float) -> Record:
    """The record with a step at the end of each ramp of the input, if all last for one scan."""
    times, levels = record.times, record.levels.copy()
    ramps = runs(np.diff(levels) != 0)
    lengths, step = np.diff(times[ramps]).ravel(), np.median(np.diff(times))
    if not ramps.size or (lengths < 1.5 * step).any() or (abs(lengths - period) > 2.5 * step).any():
        return record
    for first, last in ramps:
        levels[first:last] = levels[first]
    return replace(record, levels=levels)


def _retimed(record: Record, index: int, span: float) -> tuple[Record, float]:
    """The record with this move at the time that fits best, and by how much that may be off."""

    def sooner(by: float) -> Record:
        times = record.times.copy()
        times[index] -= by
        return replace(record, times=times)

    low, high = 0.0, span
    for _ in range(2):
        tried, spacing = np.linspace(low, high, _TIMES_TRIED, retstep=True)
        best = min(tried, key=lambda by: sooner(by).quick_fit.misfit)
        low, high = max(best - spacing / 2, 0.0), min(best + spacing / 2, span)
    return sooner(best), float(spacing)


def with_timed_moves(record: Record) -> Record:
    """The record with the doubt about moves that were made while no input was logged."""
    spacings = np.diff(record.times)
    moves = np.flatnonzero(sizes := np.abs(np.diff(record.levels)))
    # An input that is stated, or logged on change, has its moves at times of their own.
    is_timed = ~np.isin(record.times[moves + 1], record.time)
    if not (moves.size and (spacings > 0).any()):
        return record
    shortest = np.percentile(spacings[spacings > 0], 10)
    hidden = (spacings[moves] - shortest) * (spacings[moves] > _MISSING * shortest) * ~is_timed
    weights = sizes[moves] ** 2 * (record.times[moves + 1] < record.time[record.good][-1])
    if not (hidden * weights).any():
        return record
    large = weights >= _LARGE**2 * weights.max()
    in_gap = large & (hidden > _LONG_GAP * np.median(spacings))
    longest, how = hidden.max(), ""
    reference = hidden[large & ~in_gap].max() if (large & ~in_gap).any() else math.inf
    in_gap &= hidden > 2 * reference
    if 0 < in_gap.sum() <= _MOST_RETIMED and record.times[0] >= 0:
        how = "the other steps were used to time it, and "
        for each in np.flatnonzero(in_gap):
            record, error = _retimed(record, moves[each] + 1, hidden[each])
            hidden[each] = reference + error
    later = float(np.sqrt(np.average(hidden**2, weights=weights)))
    if not how and later < shortest / 2:
        return record
    note = Finding(
        f"the input moved between two records, up to {longest:.3g} before it was logged; "
        f"{how}the delay may be {later:.3g} longer than it seems",
        "untimed-step",
        "caution" if later > np.median(spacings) else "note",
    )
    return record.repaired(note, later=record.later + later)
