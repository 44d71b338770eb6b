"""Bode's gain-phase relation, by which a response shows its own units and its sign.

The magnitude of a stable, minimum-phase system fixes its phase. What the measured phase has beyond
that is the excess phase. It starts from 0, or from 180° if the gain is negative. A delay or a zero
in the right half-plane lowers it, and only an unstable pole raises it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import spence

from ..._support import TINY, Array, wrap_angle

_GRID = 256
_DECADE = math.log(10)
# The slope beyond each end of the sweep is taken from this span, in the natural log of frequency.
_END_SPAN = _DECADE / 4
# The phase is lost in noise where the median of so many second differences is above this. For
# random phases it is 90°.
_WINDOW, _ROUGH = 9, math.radians(40)
_LEAST_POINTS = 5
# One point counts for at most this much of a misfit, since a delay is not the only excess.
_MOST_MISS = math.radians(45)


def minimum_phase(log_omega: Array, log_gain: Array) -> Array:
    """Return the phase that belongs to a magnitude, which is given on an even grid.

    It is the integral of the slope times ln coth(|u|/2) / π, over u = ln(ω'/ω). The slope is
    constant in each interval, and the weight's integral is a difference of two dilogarithms.
    """
    count, step = log_omega.size, log_omega[1] - log_omega[0]
    near = max(round(_END_SPAN / step), 2)
    ends = slice(near), slice(-near, None)
    low, high = (np.polyfit(log_omega[end], log_gain[end], 1)[0] for end in ends)
    decay = np.exp(-step * np.arange(count))
    weight = np.pi**2 / 4 + spence(1 + decay) - spence(1 - decay)
    bends = np.diff(np.diff(log_gain) / step, prepend=low, append=high)
    odd = np.concatenate([-weight[:0:-1], weight])
    return np.asarray((low + high) * np.pi / 4 + np.convolve(bends, odd, "valid") / np.pi)


class Excess(NamedTuple):
    """A response on an even grid in log frequency, with its excess phase."""

    omega: Array
    log_gain: Array
    phase: Array
    excess: Array

    def _first(self, decades: float) -> Array:
        return np.arange(_GRID) <= max(np.searchsorted(self.omega, self.omega[0] * 10**decades), 2)

    @property
    def low_slope(self) -> float:
        """The slope of the magnitude at the low end: -1 for an integrator."""
        low = self._first(0.5)
        return float(np.polyfit(np.log(self.omega[low]), self.log_gain[low], 1)[0])

    @property
    def low_excess(self) -> Array:
        """The excess phase over the first half decade, without the lag that a delay has there."""
        fitted, low = self._first(1), self._first(0.5)
        omega = self.omega / self.omega[0]
        delay = max(-np.polyfit(omega[fitted], self.excess[fitted], 1)[0], 0)
        return np.asarray((self.excess + delay * omega)[low])

    @property
    def crossover(self) -> int | None:
        """The place where the magnitude first falls through 1."""
        falls = np.flatnonzero((self.log_gain[:-1] > 0) & (self.log_gain[1:] <= 0))
        return int(falls[0]) if falls.size else None

    def rise(self, start: float) -> float:
        """Return how far the excess phase climbs above `start`, before it falls away."""
        width = int(self._first(0.5).sum())
        turned = np.exp(1j * (self.excess - start))
        smooth = np.unwrap(np.angle(uniform_filter1d(turned, width)))
        sound = ~np.maximum.accumulate(smooth < -np.pi / 2)
        # Near its ends the relation rests on slopes that were not measured.
        sound[: width // 2] = sound[-width:] = False
        return float(smooth[sound].max(initial=0))

    @property
    def misfit(self) -> float:
        """How far the excess phase is from that of any sign and delay.

        It is a share of the phase that the magnitude calls for. A plain angle would favour the
        reading that makes everything small, such as degrees for radians.
        """
        best = _MOST_MISS
        for start in np.pi * np.arange(-2, 3):
            lags = start - self.excess
            delays = np.append(np.maximum(lags / self.omega, 0)[::8], 0)
            misses = np.minimum(np.abs(lags - np.outer(delays, self.omega)), _MOST_MISS)
            best = min(best, float(misses.mean(axis=1).min()))
        called_for = np.minimum(np.abs(self.phase - self.excess), _MOST_MISS).mean()
        return min(best / max(called_for, TINY), 1.0)


def clear_stretch(omega: Array, phase: Array) -> slice | None:
    """Return the widest run of points whose phase stands clear of the noise."""
    if omega.size < _LEAST_POINTS:
        return None
    bends = np.pad(np.abs(wrap_angle(np.diff(phase, 2))), 1, "edge")
    clear = median_filter(bends, _WINDOW, mode="mirror") < _ROUGH
    starts, ends = np.flatnonzero(np.diff(clear, prepend=False, append=False)).reshape(-1, 2).T
    starts = np.where(starts > 0, starts + _WINDOW // 2, 0)
    long = ends - starts >= _LEAST_POINTS
    if not long.any():
        return None
    starts, ends = starts[long], ends[long]
    widest = np.argmax(omega[ends - 1] / omega[starts])
    return slice(starts[widest], ends[widest])


def excess_of(omega: Array, log_gain: Array, phase: Array) -> Excess | None:
    """Return the excess phase where the phase is clear, if anywhere. The frequencies rise."""
    clear = clear_stretch(omega, phase)
    if clear is None or omega[clear][0] == omega[clear][-1]:
        return None
    place = np.log(omega[clear])
    grid = np.linspace(place[0], place[-1], _GRID)
    gain, angle = (np.interp(grid, place, x) for x in (log_gain[clear], np.unwrap(phase[clear])))
    return Excess(np.exp(grid), gain, angle, angle - minimum_phase(grid, gain))
