"""`MeasuredCurve`: what a sweep shows of a response, within it and toward both its ends."""

import math
from functools import cached_property
from typing import NamedTuple

import control as ct
import numpy as np
from scipy.ndimage import median_filter

from ..._support import Array, Refusal, wrap_angle
from ...systems import Sweep, as_measured, inner_loop_gains, sweep_of
from ..frequency._grid import is_divisible, subdivide
from ..frequency._log_response import LogResponse
from ..roots._stability import OpenLoopPoles
from ..stability_margins._margins import in_hertz
from ._cells import DEVIATIONS, MOST_SCATTER, WIDEST_FIRST_CELL, Cells, sharp_cells
from ._smoothing import points_of, smoothed, without_delay

# Fewer points than this do not show their own noise.
_LEAST_POINTS = 12
# The grid follows the logarithm in steps of this size, with at most this many in a cell.
_STEP, _MOST_STEPS = 0.05, 64
# A model with a delay inside a sum is followed in steps of this many radians of it.
_RIPPLE_STEP, _MOST_RIPPLE_STEPS = 0.2, 200_000
# A slope at an end is taken over at least this many points and this range of log ω. It takes up to
# twice as many points from twice that range.
_END_POINTS, _END_RANGE = 3, 0.6
# By Bode's relation, the phase is a quarter turn for each unit of slope, plus half a turn for a
# negative gain. The low end must keep to that within this many radians, its slope must change by
# less than this and be no steeper than this, and the delay must lag by under this many radians.
_OFF_BODE, _BEND, _STEEPEST, _EARLY_LAG = 1.0, 0.6, 3.4, 2.5
# A gain that rises at the end is taken to rise by this factor more. If its slope is steeper than
# this, which no single zero makes, it is nearing a resonance, and gets the square.
FURTHER_RISE, STEEP = 10.0, 1.3
# Only a lightly damped root changes the slope by this much in one stretch, or makes it this steep.
_SHARP_BEND, _PLUNGE = 0.5, 6.0
# Bode's integral is taken in steps of this much log ω. This many make a window, of a factor of 2.
_BODE_STEP, _BODE_WINDOW = 0.035, 20


def frequency_text(omega: float) -> str:
    return f"{omega:.4g} rad/s ({in_hertz(omega)})"


class End(NamedTuple):
    """A straight line through the logarithms at one end of a sweep, against log ω."""

    x: float
    log: complex  # at x
    slope: complex
    slope_error: float

    @staticmethod
    def through(x: Array, log: Array, noise: Array) -> "End":
        offsets = x - x.mean()
        spread = offsets @ offsets
        error = float(np.linalg.norm(offsets * noise) / spread)
        return End(float(x.mean()), complex(log.mean()), complex(offsets @ log / spread), error)


class Asymptote(NamedTuple):
    """The measured values toward zero frequency, as gain / s**integrators.

    `phase` is that of the gain, a multiple of π on the branch of the curve's phase. `doubt` is how
    far the first points are from the asymptote, as a logarithm.
    """

    integrators: int
    phase: float
    doubt: float


class MeasuredCurve:
    """A measured response, smoothed, on a grid that is fine enough to draw and to search on.

    `log` is the complex logarithm at `omega`, with a continuous phase, and `scatter` is its
    standard deviation. Where it is not `resolved`, the phase is unknown and the gain is an upper
    bound. Any model that the data were multiplied with is exact in all of it.
    """

    def __init__(self, sweep: Sweep, unstable_poles: int) -> None:
        omega, values, known = sweep
        is_apart = np.append(True, is_divisible(omega)) if omega.size else slice(None)
        omega, values = omega[is_apart], values[is_apart]
        if omega.size < _LEAST_POINTS or known.is_zero:
            raise Refusal(
                f"the response has {0 if known.is_zero else omega.size} points that are finite and "
                f"not zero, and {_LEAST_POINTS} are needed; measure 20 or more in each decade",
                code="sweep-too-sparse",
            )
        log, self._delay = without_delay(omega, values)
        points = points_of(np.log(omega), log)
        # The noise often swamps the first points, where the loop suppresses the test signal.
        last_start = omega.size - _LEAST_POINTS
        self.swamped = min(int(np.argmax(points.noise < MOST_SCATTER / 2)), last_start)
        # The first of evenly spaced points may lie far below the next.
        is_lone = np.log(omega[1] / omega[0]) > WIDEST_FIRST_CELL
        first = min(max(self.swamped, int(is_lone)), last_start)
        self.points = omega[first:]
        self._points = points = type(points)(*(each[first:] for each in points))
        self._x = np.log(self.points)
        is_sharp = sharp_cells(self._x, points.log, points.noise)
        self._smooth, scatter = smoothed(self._x, points, is_sharp)
        self.cells = Cells(self.points, self._smooth, scatter, is_sharp)
        self.known, self.unstable_poles = LogResponse(known), unstable_poles
        self.strays = self.points[points.stray > 0]
        self.omega = self._grid()
        self.log, self.scatter = self.at(self.omega)
        self.resolved = self.cells.resolved[self.cells.cell_of(self.omega)]

    def _known_log(self, omega: Array) -> Array:
        log = self.known(omega)[0]
        return (
            log.real + 1j * self.known.continuous_phase(omega) if self.known.inner_delays else log
        )

    def _grid(self) -> Array:
        low, high = self.points[[0, -1]]
        log = self._smooth - 1j * self._delay * self.points + self._known_log(self.points)
        pieces = np.clip(np.ceil(np.abs(np.diff(log)) / _STEP), 1, _MOST_STEPS)
        parts = [subdivide(self.points, pieces), self.cells.hints]
        parts.append(self.known.around_resonances(_STEP))
        if self.known.inner_delays:
            step = _RIPPLE_STEP / self.known.longest_delay
            parts.append(step * np.arange(1, min(high / step, _MOST_RIPPLE_STEPS)))
        omega = np.unique(np.concatenate(parts))
        omega = omega[(omega >= low) & (omega <= high)]
        return omega[np.append(True, is_divisible(omega))]

    def at(self, omega: Array) -> tuple[Array, Array]:
        """Return the logarithm and its standard deviation, at frequencies within the sweep."""
        omega = np.clip(omega, self.points[0], self.points[-1])
        log, scatter = self.cells.at(omega)
        # A stray may be one point of a resonance, whose circle could be twice as large.
        stray = np.interp(omega, self.points, self._points.stray) * 2 / DEVIATIONS
        return log - 1j * self._delay * omega + self._known_log(omega), np.maximum(scatter, stray)

    def _end(self, points: slice) -> End:
        return End.through(self._x[points], self._smooth[points], self._points.noise[points])

    def _count_within(self, distances: Array) -> int:
        near, far = (int((distances < reach).sum()) for reach in (_END_RANGE, 2 * _END_RANGE))
        return min(max(near, min(far, 2 * _END_POINTS), _END_POINTS), distances.size // 2)

    @cached_property
    def high_end(self) -> End:
        """The line through the last measured points, without any known model."""
        return self._end(slice(-self._count_within(self._x[-1] - self._x), None))

    @cached_property
    def further_rise(self) -> float:
        """The factor by which the measured gain may rise above the sweep, by its last points.

        Three stretches in a row show a gain that bends up toward a resonance, or down into an
        antiresonance, which a resonance may follow. Each length of them is tried.
        """
        rise, gain, count = 1.0, self._smooth.real, 3
        noise, width = self._points.noise[-1], self._x[-1] - self._x[-2]
        climbs = gain[-1] - gain[-2] > STEEP * width + 2 * DEVIATIONS * noise
        if climbs or abs(self._smooth[-1].imag - self._smooth[-2].imag) > math.pi / 2:  # past a dip
            rise = max(FURTHER_RISE**2, FURTHER_RISE * math.exp(gain[-5:].max() - gain[-1]))
        while count <= self._count_within(self._x[-1] - self._x) and 3 * count < gain.size:
            ends = gain.size - (count - 1) * np.arange(3)
            lines = [self._end(slice(end - count, end)) for end in ends]
            last, before, early = (each.slope.real for each in lines)
            error = DEVIATIONS * math.hypot(lines[0].slope_error, lines[1].slope_error)
            if last - error > STEEP:
                rise = max(rise, FURTHER_RISE**2)
            elif last - before - error > max(before - early, _SHARP_BEND):
                rise = max(rise, FURTHER_RISE)
            elif before - last - error > max(early - before, _SHARP_BEND) and last < -_PLUNGE:
                rise = max(rise, FURTHER_RISE * math.exp(gain[ends[2]] - gain[-1]))
            count *= 2
        return rise

    @cached_property
    def asymptote(self) -> Asymptote:
        """What the first points show of the gain's sign and the integrators, by Bode's relation."""
        count = self._count_within(self._x - self._x[0])
        first = self._end(slice(count))
        early, late = self._end(slice(count // 2 + 1)), self._end(slice(count // 2, count + 1))
        slope, phase = first.slope.real, first.log.imag - first.slope.real * math.pi / 2
        sign = math.pi * round(phase / math.pi)
        error = math.hypot(early.slope_error, late.slope_error)
        bend = abs(early.slope - late.slope) - DEVIATIONS * error
        is_plain = abs(phase - sign) < _OFF_BODE and bend < _BEND and abs(slope) < _STEEPEST
        is_resolved = self.cells.resolved[:count].all()
        if not (is_plain and self._delay * self.points[0] < _EARLY_LAG and is_resolved):
            start = np.degrees(wrap_angle(first.log.imag - self._delay * np.exp(first.x)))
            code, remedy = "sweep-too-short", "start a decade lower"
            why = f"{20 * slope:.0f} dB a decade at {start:.0f} degrees is no steady asymptote"
            if self.cells.is_noisy[:count].any():
                code, why = "sweep-too-noisy", "noise hides its slope"
                remedy = "average longer there, or raise the test signal"
            elif not is_resolved:
                code, why = "sweep-too-sparse", "its points are too far apart"
                remedy = "start lower, with 20 points or more in each decade"
            raise Refusal(
                f"the sweep's start at {frequency_text(self.points[0])} does not show how the "
                f"response goes on below it, since {why}; {remedy}",
                code=code,
            )
        integrators = -round(slope)
        # Toward zero frequency, a phase that has settled nears its limit in proportion to ω.
        settled = first.log.imag - first.slope.imag + integrators * math.pi / 2
        return Asymptote(integrators, sign, math.hypot(slope + integrators, settled - sign))

    @property
    def integrators(self) -> int:
        """Those that the sweep shows, and those of the known model."""
        return self.asymptote.integrators + self.known.ratio.integrators

    @cached_property
    def poles(self) -> OpenLoopPoles:
        known = OpenLoopPoles.of(self.known.ratio)
        unstable = self.unstable_poles + known.unstable
        return OpenLoopPoles(unstable, max(self.integrators, 0), known.undamped)

    def excess_lead(self) -> float:
        """Return by how many radians the measured phase leads that which Bode's integral gives.

        A stable system cannot lead it, and each unstable pole leads it by up to half a turn. A
        delay or an inverse response can hide that. Medians keep resonances out of it.
        """
        is_known = np.append(self.cells.resolved & ~self.cells.is_noisy, False)
        x = np.arange(self._x[0], self._x[np.argmin(is_known)], _BODE_STEP)
        if x.size < 4 * _BODE_WINDOW:
            return 0.0
        log = np.interp(x, self._x, self._smooth - 1j * self._delay * self.points)
        slopes, reach = np.diff(log.real) / _BODE_STEP, 8 * _BODE_WINDOW
        slopes = np.pad(slopes, reach, mode="median", stat_length=_BODE_WINDOW)
        kernel = -np.log(np.tanh(np.abs(np.arange(-reach, reach) + 0.5) * _BODE_STEP / 2))
        least = np.convolve(slopes, kernel / kernel.sum(), "valid") * math.pi / 2
        lead = median_filter(log.imag - self.asymptote.phase - least, 2 * _BODE_WINDOW)
        return float(lead[_BODE_WINDOW:-_BODE_WINDOW].max())

    def below(self, omega: Array) -> tuple[Array, Array]:
        """Return `at` for frequencies below the sweep, where the asymptote stands in for data."""
        integrators, sign, doubt = self.asymptote
        share, limit = omega / self.points[0], sign - integrators * math.pi / 2
        start = self._smooth[0] - 1j * self._delay * self.points[0]
        phase = limit + (start.imag - limit) * share
        log = start.real - integrators * np.log(share) + 1j * phase + self._known_log(omega)
        return log, np.hypot(self.scatter[0], doubt * (1 - share) / DEVIATIONS)


def measured_curve(data: ct.FrequencyResponseData) -> MeasuredCurve:
    """Return the curve. The unstable roots of a loop inside the data count among their poles."""
    from ._measured_margins import MeasuredVerdict

    measured = as_measured(data)
    inner = sum(int(MeasuredVerdict(each).roots) for each in inner_loop_gains(measured))
    return MeasuredCurve(sweep_of(measured), measured.unstable_poles + inner)
