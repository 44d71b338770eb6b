"""Find the true samples of an output that was scanned more slowly than the rows were written.

Between its scans such an output is held, or joined by straight lines. A line begins to move at the
scan before the plant does, so it hides the delay, and neither has the sensor's noise.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, optimize

from ..._support import TINY, Array
from ...logs import MIN_ROWS, Log

# Scans that are closer than this many rows hide too little to matter. Lines need the second
# number, since shorter ones follow any smooth curve.
_LEAST_PERIOD, _LEAST_LINE = 1.9, 2.8
# Rounding bends a straight line by up to two units of the last digit. A corner is well beyond that.
_STRAIGHT, _CORNER = 2.5, 5.0
_LEAST_CORNERS = 3
# A corner shows if it saves this many squared digits in each row, as much as rounding leaves.
# Missing it costs each further neighbour up to the second share of what it costs the last.
_SHOWS, _SPOILT = 1 / 12, 0.3
# A line with a corner at each scan leaves at most this share of what one with its corners midway
# between them leaves. For a smooth curve or for noise the two are alike.
_CLOSER, _PROMISING = 0.65, 0.9
# With this share the corners are plain, even if the search has not come down to the rounding.
_PLAINLY = 0.03
# It leaves only rounding, which is 0.29 of the last digit, and in no row much over half of it.
_ROUNDING, _FURTHEST = 0.33, 0.75
# Noise alone leaves a quarter of the rows looking straight.
_LEAST_STRAIGHT = 0.35
# The search tries this many periods, and is too slow for more than so many rows.
_PERIODS_TRIED, _MOST_ROWS = 4, 50_000
# The grid has these numbers of scans, each of at least so many rows, and is judged on so many rows.
_FEW_SCANS, _GRID_PERIOD, _GRID_ROWS = np.arange(MIN_ROWS, 24, 0.25), 10, 200
# In an output that spans fewer counts, corners cannot be told from a smooth curve.
_LEAST_COUNTS = 30
# Slight corners show in bends over more rows. Each span is used if the log holds so many of it.
_SPANS, _SPANS_IN_LOG = (1, 3, 7, 15), 20
# Differences under this share of the largest value are the rounding of single precision.
_FLOATING_POINT = 2e-7


class Scans(NamedTuple):
    """The rows that hold true samples, and the usual time between those while the output moves."""

    rows: Array
    period: float
    is_held: bool
    is_even: bool


def _positions(log: Log) -> Array:
    """The times in rows, without the rounding of their last digit."""
    spacings = np.diff(log.time) / log.sample_time
    whole = np.round(spacings)
    is_even = (np.abs(spacings - whole) < 0.02 * whole).all()
    return np.append(0.0, np.cumsum(whole if is_even else spacings))


def _last_digit(differences: Array, output: Array) -> float:
    """The unit to which the output was rounded: a small difference that keeps recurring."""
    floor = _FLOATING_POINT * np.abs(output).max()
    sizes = np.sort(np.abs(differences)[np.abs(differences) > floor])
    for size in sizes[[sizes.size // 4, sizes.size // 20]] if sizes.size else ():
        if np.sum(np.abs(sizes - size) < 0.02 * size) > max(0.1 * sizes.size, 3):
            return float(size)
    return float(floor)


def _follow_the_input(log: Log, rows: Array) -> bool:
    """Whether each of these rows comes a fixed time after a move, as with no noise and no lag."""
    moves = np.flatnonzero(np.diff(log.input))
    if not 0 < moves.size <= 1.5 * rows.size + 2:
        return False
    answers = np.append(moves + rows[0] - moves[0], math.inf)
    return bool((answers[np.searchsorted(answers, rows - 1.5)] < rows + 1.5).mean() > 0.9)


def _held(log: Log, positions: Array) -> Array | None:
    """The rows in which a held output is fresh. A scan may find the same value again."""
    changes = np.flatnonzero(steps := np.diff(log.output)) + 1
    if changes.size < MIN_ROWS or _follow_the_input(log, changes):
        return None
    spacings = np.diff(positions[changes])
    period = spacings[spacings < 1.5 * np.percentile(spacings, 20) + 0.6].mean()
    scans = np.maximum(np.round(spacings / period), 1)
    # A coarse sensor on a steady ramp changes regularly too, but by one count at a time.
    count = _last_digit(np.diff(np.unique(log.output)), log.output)
    is_coarse = np.abs(steps[np.abs(steps) > 1.5 * count]).sum() < np.abs(steps).sum() / 2
    is_regular = (np.abs(spacings - scans * period) < 1 + 0.15 * period * scans).mean() > 0.9
    if period < _LEAST_PERIOD or spacings.min() < period / 2 + 0.1 or is_coarse or not is_regular:
        return None
    counted = np.append(0, np.cumsum(scans))
    before = np.arange(positions[changes[0]], -0.5, -period)
    after = np.arange(positions[changes[-1]], positions[-1], period)
    between = np.interp(np.arange(counted[-1]), counted, positions[changes])
    return _nearest(positions, np.concatenate([before, between, after]))


def _nearest(positions: Array, wanted: Array) -> Array:
    return np.unique(np.interp(wanted, positions, np.arange(positions.size)).round().astype(int))


def _corners(positions: Array, period: float, phase: float) -> Array:
    return np.arange(phase % period, positions[-1] + 0.5, period)


def _left_by_lines(positions: Array, output: Array, period: float, phase: float) -> Array:
    """What the closest line with evenly spaced corners leaves."""
    places = (positions - phase % period) / period + 1
    left, share = places.astype(int), places % 1
    size, rest = left[-1] + 2, 1 - share

    def sums(at_left: Array, at_right: Array) -> Array:
        return np.bincount(left, at_left, size) + np.bincount(left + 1, at_right, size)

    bands = [np.bincount(left + 1, share * rest, size), sums(rest**2, share**2) + 1e-10]
    values = linalg.solveh_banded(bands, sums(rest * output, share * output))
    return output - rest * values[left] - share * values[left + 1]


def _periods(
    positions: Array, output: Array, apart: int, digit: float
) -> list[tuple[float, float]]:
    """The periods and phases at which the output's bends, over so many rows, recur most."""
    even = np.interp(np.arange(min(positions[-1] + 1, 4 * positions.size)), positions, output)
    bends = np.abs(even[2 * apart :] - 2 * even[apart:-apart] + even[: -2 * apart])
    size = fft.next_fast_len(16 * even.size, real=True)
    spectrum = fft.rfft(
        np.diff(np.pad(np.sqrt(np.maximum(bends - digit, 0)), apart, mode="edge")), size
    )
    heights = np.abs(spectrum)
    peaks = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    peaks = peaks[(peaks > MIN_ROWS * size / even.size) & (peaks < size / (1.2 * apart + 1))]
    # The difference lifts each harmonic above the fundamental, and the root of it is taken back.
    peaks = peaks[np.argsort(-heights[peaks] / np.sin(np.pi * peaks / size) ** 0.8)]
    turns = (np.pi / 2 - np.angle(spectrum[peaks])) / (2 * np.pi)
    pairs = zip(size / peaks, turns * size / peaks + 0.5, strict=True)
    return list(pairs)[:_PERIODS_TRIED]


def _long_periods(positions: Array, output: Array) -> list[tuple[float, float]]:
    """The best periods and phases on a grid. Few scans make too weak a peak in a spectrum."""
    rows = slice(None, None, math.ceil(output.size / _GRID_ROWS))
    found = []
    for period in positions[-1] / _FEW_SCANS[positions[-1] > _GRID_PERIOD * _FEW_SCANS]:
        phases = period * np.arange(4) / 4
        misfits = [_left_by_lines(positions[rows], output[rows], period, p).std() for p in phases]
        found.append((min(misfits) / period, period, phases[np.argmin(misfits)]))
    return [each[1:] for each in sorted(found)[:2]]


def _refined(positions: Array, output: Array, period: float, phase: float) -> tuple[float, float]:
    """The period and the phase, near these, whose line lies closest to the output."""
    steps = np.array([[0, 0], [period / positions[-1], -0.5], [0, 1]]) * period / 20
    best = optimize.minimize(
        lambda x: _left_by_lines(positions, output, *x).std(),
        (period, phase),
        method="Nelder-Mead",
        bounds=[(0.9 * period, 1.1 * period), (None, None)],
        options={"initial_simplex": np.add((period, phase), steps), "maxfev": 50, "xatol": 0.0},
    )
    return tuple(best.x)


def _has_own_corners(log: Log, positions: Array, period: float, phase: float, digit: float) -> bool:
    """Whether the corners show beyond rounding, and apart from one for each step of the input."""
    output = log.output - log.output.mean()
    own, midway = (_left_by_lines(positions, output, period, phase + s) for s in (0, period / 2))
    if np.abs(own).max() > max(_FURTHEST * digit, _PLAINLY * np.abs(midway).max()):
        return False
    nearest = np.round((positions - phase % period) / period + 1).astype(int)
    gains = np.bincount(nearest, midway**2 - own**2) / digit**2
    least = max(_SHOWS * period, 1.0)
    is_stepped = (moves := int(np.count_nonzero(np.diff(log.input)))) < gains.size
    for _ in range(min(moves, gains.size // 2) if is_stepped else 0):
        sharpest = int(gains.argmax())
        gains -= gains[sharpest] * _SPOILT ** np.abs(np.arange(gains.size) - sharpest)
    return bool(np.sum(gains > least) >= _LEAST_CORNERS)


def _evenly_joined(log: Log, positions: Array, digit: float) -> Array | None:
    """The rows nearest to evenly spaced corners. These may be too slight to show one by one."""
    output = log.output - log.output.mean()

    def misfit(period: float, phase: float) -> float:
        return float(_left_by_lines(positions, output, period, phase).std())

    def advantage(period: float, phase: float) -> float:
        return misfit(period, phase) / max(misfit(period, phase + period / 2), TINY)

    spans = [span for span in _SPANS if span == 1 or _SPANS_IN_LOG * span < output.size]
    tried = [each for span in spans for each in _periods(positions, output, span, digit)]
    tried += _long_periods(positions, output)
    promising = [each for each in tried if each[0] > _LEAST_LINE and advantage(*each) < _PROMISING]
    # A line with two or three corners in each scan fits too, so the longest period comes first.
    for start in sorted(promising, reverse=True):
        best = _refined(positions, output, *start)
        if advantage(*best) < (_CLOSER if misfit(*best) < _ROUNDING * digit else _PLAINLY):
            rows = _nearest(positions, _corners(positions, *best))
            return rows if _has_own_corners(log, positions, *best, digit) else None
    return None


def _bends(positions: Array, output: Array) -> Array:
    """The change of slope in each row."""
    return np.pad(np.diff(np.diff(output) / np.diff(positions)), 1)


def _unevenly_joined(positions: Array, bends: Array, output: Array, digit: float) -> Array | None:
    """The corners of straight lines that hold most of the output's travel, as after compression."""
    rows = np.union1d(np.flatnonzero(bends > _STRAIGHT * digit), [0, output.size - 1])
    is_corner = bends[rows] > _CORNER * digit
    if is_corner.sum() < _LEAST_CORNERS or rows.size > output.size / 2:
        return None
    is_corner[[0, -1]] = True
    lines = (np.diff(rows) >= 3) & is_corner[:-1] & is_corner[1:]
    # A coarse sensor's smooth curve has no sharp bend either, but it leaves the line.
    away = np.abs(output - np.interp(positions, positions[rows], output[rows]))
    lines &= np.maximum.reduceat(away, rows[:-1]) < _STRAIGHT * digit
    travel = np.abs(np.diff(output[rows]))
    is_sloped = np.sum(travel[lines] > _CORNER * digit) >= _LEAST_CORNERS
    return rows if is_sloped and travel[lines].sum() > travel.sum() / 2 else None


def _joined(log: Log, positions: Array) -> tuple[Array | None, bool]:
    """The rows at the corners of an output that is made of lines, and whether they are even."""
    output = log.output
    bends, digit = np.abs(_bends(positions, output)), _last_digit(np.diff(output, 2), output)
    if np.mean(bends < _STRAIGHT * digit) < _LEAST_STRAIGHT:
        return None, False
    uneven = _unevenly_joined(positions, bends, output, digit)
    is_plain = uneven is not None or bends.max() > _CORNER**2 * digit
    if is_plain and _follow_the_input(log, np.flatnonzero(bends > _CORNER * digit)):
        return None, False
    may_be_even = output.size <= _MOST_ROWS and np.ptp(output) > _LEAST_COUNTS * digit
    even = _evenly_joined(log, positions, digit) if may_be_even else None
    return (uneven, False) if even is None else (even, True)


def find_scans(log: Log) -> Scans | None:
    """The true samples of the output, or None if every row is one."""
    positions, output = _positions(log), log.output
    is_held = (held := _held(log, positions)) is not None
    rows, is_even = (held, True) if is_held else _joined(log, positions)
    if rows is None:
        return None
    spacings, travel = np.diff(log.time[rows]), np.abs(np.diff(output[rows]))
    order = np.argsort(spacings)
    usual = order[np.searchsorted(np.cumsum(travel[order]), travel.sum() / 2)]
    return Scans(rows, float(spacings[usual]), is_held, is_even)
