"""Closed-form responses of the standard models to an input that is held between changes.

A fit evaluates thousands of models, each in time proportional to the rows, at any sample times
and with a delay that is no multiple of them.
"""

import cmath

import numpy as np
from scipy.linalg import lapack

from .._support import Array

# Two equal lags are moved this far apart, relatively. The error is its square.
_APART = 1e-5


class HeldInput:
    """An input that is zero before `times[0]`, and takes each of `levels` at its time."""

    def __init__(self, times: Array, levels: Array) -> None:
        self.times, self.levels = times, levels
        # A first change of zero, long before the rest, gives every time a change before it.
        self._times = np.append(times[0] - 1.0, times)
        self._levels = np.append(0.0, levels)
        self._changes = np.diff(self._levels, prepend=0.0)
        self._gaps = np.diff(self._times)
        self._areas = np.append(0.0, np.cumsum(self._levels[:-1] * self._gaps))

    def _unfinished(self, lag: complex, last: Array, since: Array) -> Array:
        """The sum of change * exp(-elapsed/lag): what a lag has still to follow."""
        band = np.ones((2, self._times.size), dtype=type(lag))
        band[1, :-1] = -np.exp(-self._gaps / lag)
        solve = lapack.ztbtrs if isinstance(lag, complex) else lapack.dtbtrs
        states = solve(band, self._changes.astype(band.dtype)[:, None], uplo="L", diag="U")[0]
        return states[last, 0] * np.exp(since * (-1 / lag))

    def response(
        self,
        times: Array,
        delay: float,
        total: float = 0.0,
        product: float = 0.0,
        integrate: bool = False,
    ) -> tuple[Array, Array]:
        """The response of exp(-delay s)/(product s² + total s + 1), and its rate of change.

        With `integrate`, the model is over s, and has one lag at most.
        """
        shifted = times - delay
        last = np.searchsorted(self.times, shifted, side="right")
        since = np.maximum(shifted - self._times[last], 0.0)
        level = self._levels[last]
        if product > 0:
            spread = cmath.sqrt(total**2 - 4 * product)
            if abs(spread) < _APART * total:
                spread = complex(_APART * total)
            slow = (total + spread) / 2
            if spread.imag:
                mode = self._unfinished(slow, last, since) * (2 / spread)
                return level - (slow * mode).real, mode.real
            first = slow.real
            second = total - first if spread.real == _APART * total else product / first
            one, two = (self._unfinished(lag, last, since) / spread.real for lag in (first, second))
            return level - (first * one - second * two), one - two
        behind = self._unfinished(float(total), last, since) if total > 0 else np.zeros(times.size)
        lagged = level - behind
        if integrate:
            return self._areas[last] + level * since - total * lagged, lagged
        return lagged, behind / (total or 1.0)
