"""Find the faults of a sensor: fault readings, a freeze, a bad start, and a wrap round."""

import numpy as np
from scipy import ndimage, signal

from ..._support import Array
from ...logs import MIN_ROWS, Log
from ..diagnostics._residuals import resolution, robust_spread, runs

# No more than this share of the rows is taken for fault readings.
_MOST_FAULTS = 0.45
# A jump is this many times the noise of a difference, and the second many times the pace beside it.
_OVER_NOISE, _OVER_PACE = 8.0, 5.0
# A plant cannot jump if no row takes it further than this share of its range, noise apart.
_GRADUAL = 0.3
# Rows that correlate this well with the delayed input are its response.
_COPY = 0.7
# An output that wraps round leaves no gap of this share of its range.
_WIDEST_GAP = 0.1
# A bad start that is off by less than this share of the output's range does no harm.
_HARMLESS = 0.05
# The noise beside a stretch is judged on this many rows, and a bad start lasts at most as many.
_BESIDE = 12
# Steps under this share of the range are the rounding of a simulation.
_FLOATING_POINT = 1e-9
# A frozen reading is repeated this often at least, and with less than this chance if it were live.
# The rows beside it repeat theirs less than the third share of the time.
_LEAST_FROZEN, _CHANCE, _MOST_REPEATS = 5, 1e-6, 0.4


def _is_gradual(output: Array, rows: Array) -> bool:
    """Whether the output in these rows moves well beyond its noise, and takes a few to do so."""
    steps = np.diff(output[rows]) * (np.diff(rows) == 1)
    smooth = ndimage.median_filter(np.append(0.0, np.cumsum(steps)), 5, mode="nearest")
    size, pace = np.ptp(smooth), np.abs(np.diff(smooth)).max()
    least = max(_OVER_NOISE * robust_spread(steps), _FLOATING_POINT * np.ptp(output))
    return bool(size > least and pace < _GRADUAL * min(size, np.ptp(output[rows])))


def _is_offset(output: Array, bad: Array) -> bool:
    """Whether these rows are one end of the log, and go on measuring, as after a sensor's jump."""
    if np.count_nonzero(np.diff(bad)) != 1 or bad.sum() <= _BESIDE:
        return False
    own, others = (np.abs(np.diff(output[rows])).mean() for rows in (bad, ~bad))
    return bool(others / _OVER_PACE < own < _OVER_PACE * others)


def _follows(input: Array, rows: Array) -> bool:
    """Whether these rows are a delayed copy of the input, as a fast plant's two levels are."""
    marked, level = rows - rows.mean(), input - input.mean()
    products = np.abs(signal.correlate(marked, level)[rows.size - 1 :])
    return bool(products.max() > _COPY * np.linalg.norm(marked) * np.linalg.norm(level))


def _out_of_range(input: Array, output: Array) -> Array:
    """The rows that lie apart from all the rest, by far more than those move from row to row."""
    bad, order = np.zeros(output.size, bool), np.argsort(output)
    gaps, most = np.diff(output[order]), int(_MOST_FAULTS * output.size)
    steps = np.abs(np.diff(output))
    # Fault readings may differ among themselves, so the gaps nearest to the good rows come first.
    least = max(_OVER_NOISE * np.median(steps), np.ptp(output[order[most : output.size - most]]))
    wide = np.flatnonzero(gaps > least)
    wide = wide[np.argsort(-gaps[wide])[:_BESIDE]]
    lows = [-1, *wide[wide < most]]
    highs = [gaps.size, *wide[wide >= gaps.size - most]]
    for low in lows:
        for high in highs:
            good = np.sort(order[low + 1 : high + 1])
            if not output.size - most <= good.size < output.size - bad.sum():
                continue
            paces = np.abs(np.diff(output[good])) / np.diff(good)
            edges = [gaps[each] for each in (low, high) if 0 <= each < gaps.size]
            is_apart = min(edges) > max(_OVER_PACE * paces.max(), _GRADUAL * np.ptp(output[good]))
            if is_apart and _is_gradual(output, good):
                bad = ~np.isin(np.arange(output.size), good)
    return bad & (bad.any() and not (_is_offset(output, bad) or _follows(input, bad)))


def _erratic(output: Array) -> Array:
    """The bursts in which a smooth output suddenly scatters, and as suddenly stops."""
    smooth, steps = ndimage.median_filter(output, 7, mode="nearest"), np.abs(np.diff(output))
    noise = max(robust_spread(np.diff(output)), resolution(output))
    wild = np.abs(output - smooth) > _OVER_NOISE * noise
    bad = np.zeros(output.size, bool)
    for first, after in runs(ndimage.maximum_filter(wild, 7)):
        beside = np.append(steps[max(first - _BESIDE, 0) : first], steps[after:][:_BESIDE])
        is_sudden = np.sum(steps[first:after] > _OVER_PACE * beside.max(initial=noise)) > 2
        bad[first:after] = is_sudden and wild[first:after].sum() > 2
    return bad & (0 < bad.mean() < _MOST_FAULTS and _is_gradual(output, np.flatnonzero(~bad)))


def _bad_start(log: Log) -> int:
    """How many rows a logger wrote before its sensor had a reading."""
    output, moves = log.output, np.flatnonzero(np.diff(log.input[1:]))
    steps = np.abs(np.diff(output))
    noise = max(robust_spread(np.diff(output)), resolution(output))
    least = max(_OVER_NOISE * noise, _HARMLESS * np.ptp(output[min(_BESIDE, output.size // 10) :]))
    for row in range(min(_BESIDE, output.size // 10, *moves[:1] + 1), 0, -1):
        if steps[row - 1] > max(least, _OVER_PACE * steps[row : row + 3].max()):
            return row
    return 0


def _reverses(steps: Array) -> bool:
    """Whether an output with these steps turns back as often as a noisy one, which is 2 in 3."""
    return bool(np.sum(steps[1:] * steps[:-1] < 0) > steps.size / 3)


def _frozen(output: Array) -> Array:
    """The rows that repeat a reading for longer than a live signal would.

    A quiet sensor does so at rest, and any sensor at the end of its range. But neither stops dead
    in mid-range, or catches up by a jump.
    """
    steps, bad = np.diff(output), np.zeros(output.size, bool)
    steps[np.abs(steps) < _FLOATING_POINT * np.ptp(output)] = 0.0
    stretches = runs(steps == 0)
    lengths, count = np.diff(stretches).ravel(), resolution(output)
    if lengths.size > _BESIDE:  # many runs are those of a coarse sensor, whatever its levels
        count = max(count, float(np.median(np.abs(steps[steps != 0]))))
    is_noisy, catching_up = _reverses(steps[steps != 0]), np.zeros(output.size, bool)
    # Noise and a jump both make steps of several counts, and most of a quiet log has none.
    is_lively = ndimage.maximum_filter(np.abs(steps) > 1.5 * count, 4 * _BESIDE + 1)
    is_candidate = is_lively[stretches[:, 0]] | is_lively[stretches[:, 1] - 1]
    for first, last in stretches[is_candidate & (lengths >= _LEAST_FROZEN) & (stretches[:, 0] > 0)]:
        before, after = steps[max(first - 2 * _BESIDE, 0) : first], steps[last : last + 2 * _BESIDE]
        beside = np.concatenate([before, after])
        # A quiet sensor's runs are not independent draws, so only noise of several counts tells.
        repeats = (np.sum(beside == 0) + 1) / (beside.size + 1)
        is_live = repeats < _MOST_REPEATS and repeats ** (last - first) * output.size < _CHANCE
        pace = max(np.abs(after[1:4]).max(initial=0.0), count, _HARMLESS**2 * np.ptp(output))
        catches_up = after.size > 1 and abs(after[0]) > _OVER_PACE * pace
        is_extreme = output[first] in (output.min(), output.max())
        is_limit = is_extreme and not catches_up and (after.size or output[first] == output[0])
        bad[first + 1 : last + 1] = is_live and (is_noisy or _reverses(beside)) and not is_limit
        catching_up[first + 1 : last + 1] = catches_up
    # A fast plant jumps too, but then it does so at every step.
    if catching_up.any() and _is_gradual(output, np.flatnonzero(~(bad | catching_up))):
        bad |= catching_up
    return bad


def fault_readings(log: Log) -> Array:
    """The rows whose output is no reading of the process, but a fault code or a logger's start."""
    bad = _out_of_range(log.input, log.output)
    bad[~bad] = _erratic(log.output[~bad])
    bad[: _bad_start(log)] = True
    return bad


def frozen_rows(output: Array) -> Array:
    """The rows in which the sensor was frozen, if enough are left without them."""
    bad = _frozen(output)
    return bad if np.sum(~bad) >= max(MIN_ROWS, output.size / 4) else np.zeros_like(bad)


def wrapping_period(log: Log) -> float | None:
    """The full turn of an output that wraps round, as an angle or a counter does; else None.

    Such an output fills its range without a gap, and leaps only from one end of it to the other.
    """
    steps, size = np.diff(log.output), np.ptp(log.output)
    is_leap = np.abs(steps) > _GRADUAL * size
    if not is_leap.any() or (np.abs(steps[is_leap]) < (1 - _GRADUAL) * size).any():
        return None
    moves = np.diff(log.input)
    likeness = np.abs(signal.correlate(steps, moves)).max()
    is_copy = likeness > _COPY * np.linalg.norm(steps) * np.linalg.norm(moves)
    if is_copy or np.diff(np.sort(log.output)).max() > _WIDEST_GAP * size:
        return None
    pace = ndimage.median_filter(np.where(is_leap, 0.0, steps), 7, mode="mirror")
    around = (-pace * np.sign(steps))[is_leap]
    # It runs into one end, and goes on from the other at the same pace.
    if around.max() < robust_spread(np.diff(steps[~is_leap])) / 4:
        return None
    return max(float(np.median(np.abs(steps - pace)[is_leap])), float(size))
