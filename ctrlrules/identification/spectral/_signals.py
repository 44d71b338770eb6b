"""A log's signals on evenly spaced rows, and their spectra."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, interpolate, ndimage, signal

from ..._support import Array, Refusal
from ...logs import Log, logged_input, logged_set_point
from ..repairs._sensor import fault_readings

# Fewer rows leave too few lines of the spectrum to tell the response from the leakage.
LEAST_ROWS = 64
# A gap of more rows than this is cut out. Each cut adds a transient to estimate, so only the
# longest few are; the rest are interpolated.
_LONG_GAP, _MOST_CUTS = 4.5, 4
# Interpolation may lose this share of the output, at the highest frequency that is returned.
_MOST_LOST = 0.02
# A time within this share of a row from an even clock's tick is on that clock.
_ON_TICK = 0.2
# An octave with less than this share of the strongest one's power says nothing about the delay.
_WEAK_OCTAVE = 1e-3
# An excitation repeats if its correlation with itself, a period later, is this high.
_REPEATS = 0.95
# The output has not settled if it differs from the next period's by this share of its power, and by
# this many times more than later periods do.
_UNSETTLED, _BEYOND_NOISE = 0.5, 3.0


class Spectra(NamedTuple):
    """The DFTs of the signals' differences, without zero frequency, where a drift lies."""

    omega: Array  # in radians per row
    input: Array
    output: Array
    instrument: Array | None
    power: Array  # of the excitation: the instrument, or else the input
    joints: Array  # the rows at which a stretch of the log begins, each with its own transient
    tapered: Array  # a row for each signal, under a Hann window on each stretch

    @property
    def tapered_power(self) -> Array:
        """The excitation's `power` without the ends of the record, and so without leakage."""
        cause = self.tapered[0 if self.instrument is None else 2]
        return np.abs(cause / (2 * np.sin(self.omega / 2))) ** 2


def _tapered(changes: Array) -> Array:
    """Return the signals less their drifts, under a Hann window that keeps their mean power."""
    window = signal.windows.hann(changes.shape[1], sym=False)
    drifts = np.average(changes, axis=1, weights=window, keepdims=True)
    return (changes - drifts) * window * np.sqrt(8 / 3)


@dataclass(frozen=True)
class Signals:
    """The changes from row to row of the input, the output and any set point."""

    step: float
    stretches: list[Array]  # between the long gaps; each has a row for each signal
    gaps: Array  # the lengths, in rows, of the spacings that were interpolated
    is_sure: Array  # in the longest stretch, whether a row is far from every such spacing
    faults: int  # how many readings were left out

    @property
    def has_set_point(self) -> bool:
        return len(self.stretches[0]) > 2

    @property
    def rows(self) -> int:
        return sum(each.shape[1] for each in self.stretches)

    @property
    def longest(self) -> Array:
        return max(self.stretches, key=np.size)

    def highest_frequency(self) -> float:
        """Return the frequency, in radians per row, up to which the gaps do little harm."""
        omega = np.geomspace(np.pi / self.rows, np.pi, 200)
        lengths, counts = np.unique(self.gaps.round(1), return_counts=True)
        # A cubic spline's error grows with the fourth power of the gap, until all is lost.
        lost = np.minimum(np.outer(omega, lengths) / 4, 1) ** 4 @ (counts * (lengths - 1))
        return float(omega[lost <= _MOST_LOST * self.rows].max(initial=0))

    def spectra(self, shift: int = 0) -> Spectra:
        """Return the spectra, with the output taken `shift` rows later than the rest."""
        parts = [
            np.vstack([each[0, : -shift or None], each[1, shift:], *each[2:, : -shift or None]])
            for each in self.stretches
            if each.shape[1] > shift
        ]
        joined = np.hstack(parts)
        rows = joined.shape[1]
        lines = fft.rfft(joined, norm="ortho")[:, 1:]
        omega = 2 * np.pi / rows * np.arange(1, lines.shape[1] + 1)
        joints = np.cumsum([0, *(each.shape[1] for each in parts[:-1])])
        # Unequal ends leak into the spectrum of the changes, and a drift into that of the levels.
        cause = 2 if self.has_set_point else 0
        levels = fft.rfft(np.cumsum(joined[cause]), norm="ortho")[1:]
        power = np.minimum(np.abs(levels), np.abs(lines[cause]) / (2 * np.sin(omega / 2))) ** 2
        tapered = fft.rfft(np.hstack([_tapered(each) for each in parts]), norm="ortho")[:, 1:]
        instrument = lines[2] if cause else None
        return Spectra(omega, lines[0], lines[1], instrument, power, joints, tapered)

    def outlasted_period(self) -> int | None:
        """Return the excitation's period in rows, if the output took longer than that to follow."""
        pair = self.stretches[0][[2 if self.has_set_point else 0, 1]]
        start = np.argmax(np.abs(pair[0]) >= np.abs(pair[0]).max() / 10)  # after any time at rest
        cause, output = pair[:, start:]
        rows, lags = cause.size, np.arange(cause.size // 3)
        likeness = signal.correlate(cause, cause, method="fft")[rows - 1 + lags] / (rows - lags)
        peaks = signal.find_peaks(likeness, height=_REPEATS * likeness[0])[0]
        if not peaks.size or (period := int(peaks[0])) < LEAST_ROWS // 4:
            return None
        periods = np.cumsum(output)[: rows // period * period].reshape(-1, period)
        ends = signal.detrend(periods[:, period // 2 :])
        first, *later = np.diff(ends, axis=0).var(axis=1)
        usual = np.median(later)
        least = max(_UNSETTLED * ends[1:].mean(axis=0).var(), _BEYOND_NOISE * usual)
        return period if first > least else None

    def bulk_delay(self) -> int:
        """Return the shift, in rows, with which a gain for each octave best explains the output."""
        rows = self.longest.shape[1]
        size = fft.next_fast_len(rows + rows // 3)
        pair = signal.detrend(self.longest[[2 if self.has_set_point else 0, 1]], type="constant")
        cause, effect = fft.rfft(pair * signal.windows.tukey(rows, 0.2), size)
        octaves = [slice(2**k, 2 ** (k + 1)) for k in range(3, int(np.log2(size / 2)) + 1)]
        octaves = [each for each in octaves if cause[each].size > 4]
        powers = np.array([np.mean(np.abs(cause[each]) ** 2) for each in octaves])
        lags, likelihood = np.arange(rows // 3), np.zeros(rows // 3)
        for octave, power in zip(octaves, powers, strict=True):
            scale = np.linalg.norm(cause[octave]) * np.linalg.norm(effect[octave])
            if scale and power > _WEAK_OCTAVE * powers.max():
                cross = effect[octave] * cause[octave].conj() / scale
                count = fft.next_fast_len(min(8 * cross.size, size))
                explained = np.abs(fft.ifft(cross, count, norm="forward")) ** 2
                explained = np.interp(lags, np.arange(count) * size / count, explained)
                likelihood -= cross.size * np.log(1.01 - explained)
        # A periodic excitation fits as well a whole period later, so the first peak is taken.
        first = int(np.argmax(likelihood >= likelihood.max() - 0.2 * np.ptp(likelihood)))
        return first + int(np.argmax(np.diff(likelihood[first:], append=-np.inf) < 0))


def _row_spacing(time: Array) -> tuple[float, bool]:
    """Return the spacing of the rows, and whether they lie on the ticks of an even clock."""
    spacings = np.diff(time)
    usual = float(np.median(spacings))
    ticks = np.round(spacings / usual)
    is_short = ticks < _LONG_GAP
    if np.mean(np.abs(spacings / usual - ticks) < _ON_TICK) < 0.95 or not ticks.min():
        return float(spacings[is_short].mean()), False
    # Rounded stamps make the median a little wrong, and that would add up over the rows.
    return float(spacings[is_short].sum() / ticks[is_short].sum()), True


def _means(times: Array, levels: Array, edges: Array, is_missed: Array, step: float) -> Array:
    """Return the means between the edges of a signal that is held from each of its times.

    Where rows are missing after a time, the signal moved at any of them, so on average halfway.
    """
    times = np.append(times[0], times[1:] - is_missed * (np.diff(times) - step) / 2)
    times = np.concatenate([[min(times[0], edges[0])], times[1:], [max(times[-1], edges[-1])]])
    areas = np.append(0.0, np.cumsum((levels - levels.mean()) * np.diff(times)))
    return np.diff(np.interp(edges, times, areas)) / step


def even_signals(log: Log, hold: bool, with_set_point: bool) -> Signals:
    """Return the log on even rows. A held input is averaged over each, which keeps its timing."""
    rows = log.time - log.time[0]
    good = ~fault_readings(log) if rows.size >= LEAST_ROWS else np.ones(rows.size, bool)
    time, output = rows[good], log.output[good]
    if time.size < LEAST_ROWS:
        raise Refusal(
            f"the log has {time.size} rows, and a frequency response needs at least {LEAST_ROWS}; "
            "log a longer test, or use fit for a model",
            code="poor-excitation",
        )
    step, is_even = _row_spacing(time)
    gaps = np.diff(time) / step
    longest = np.argsort(-gaps)[:_MOST_CUTS]
    cuts = np.sort(longest[gaps[longest] > _LONG_GAP])
    if np.delete(gaps, cuts).sum() > 4 * time.size:
        raise Refusal(
            "most of the log's time lies in gaps between its rows; log the test at an even rate, "
            "or choose a part without gaps as the window",
            code="poor-excitation",
        )
    held = [logged_input(log)]
    if with_set_point and (set_point := logged_set_point(log)):
        held.append(
            (set_point[0][np.isfinite(set_point[1])], set_point[1][np.isfinite(set_point[1])])
        )

    def resampled(times: Array, levels: Array, grid: Array) -> Array:
        if not hold:
            return interpolate.CubicSpline(times, levels)(np.clip(grid, times[0], times[-1]))
        are_neighbours = np.diff(rows.searchsorted(times)) == 1
        is_missed = is_even & are_neighbours & (np.diff(times) > 1.5 * step)
        return _means(times, levels, np.append(grid, grid[-1] + step), is_missed, step)

    stretches, sure = [], []
    for start, end in pairwise([0, *(cuts + 1), time.size]):
        if end - start >= LEAST_ROWS / (1 + _MOST_CUTS):
            # The last row is left out, since the input after it is not known.
            grid = time[start] + step * np.arange(round((time[end - 1] - time[start]) / step))
            u, *r = (resampled(*each, grid) for each in held)
            y = interpolate.CubicSpline(time[start:end], output[start:end])(grid)
            stretches.append(np.diff([u, y, *r]))
            is_filled = gaps[time.searchsorted(grid[1:] - step / 2) - 1] > 1 + 2 * _ON_TICK
            sure.append(~ndimage.binary_dilation(is_filled, iterations=2))
    gaps, is_sure = np.delete(gaps, cuts), max(sure, key=len)
    return Signals(step, stretches, gaps[gaps > 1 + _ON_TICK], is_sure, int((~good).sum()))
