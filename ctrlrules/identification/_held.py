"""Closed-form responses of the standard models to an input that is held between changes.

A fit evaluates thousands of models, each in time proportional to the rows, at any sample times
and with a delay that is no multiple of them.
"""

import cmath

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..systems._checks import Array

# Two equal lags are moved this far apart, relatively. The error is its square.
_APART = 1e-5


class HeldInput:
    """An input that is zero before `times[0]` and moves by `changes` at `times`."""

    def __init__(self, times: Array, changes: Array) -> None:
        # A first change of zero, long before the rest, gives every time a change before it.
        self._times = np.append(times[0] - 1.0, times)
        self._changes = np.append(0.0, changes)
        self._gaps = np.diff(self._times)
        self._levels = np.cumsum(self._changes)
        self._areas = np.append(0.0, np.cumsum(self._levels[:-1] * self._gaps))

    def _unfinished(self, lag: complex, last: Array, since: Array) -> Array:
        """The sum of change * exp(-elapsed/lag): what a lag has still to follow."""
        band = np.ones((2, self._times.size), dtype=type(lag))
        band[1, :-1] = -np.exp(-self._gaps / lag)
        solve = get_lapack_funcs("tbtrs", (band,))
        states = solve(band, self._changes.astype(band.dtype)[:, None], uplo="L", diag="U")[0]
        return states[last, 0] * np.exp(since * (-1 / lag))

    def response(
        self,
        times: Array,
        delay: float,
        total: float,
        product: float = 0.0,
        integrate: bool = False,
    ) -> Array:
        """The response of exp(-delay s)/(product s² + total s + 1), over s if `integrate`."""
        shifted = times - delay
        last = np.searchsorted(self._times[1:], shifted, side="right")
        since = np.maximum(shifted - self._times[last], 0.0)
        level = self._levels[last]
        if product > 0:
            spread = cmath.sqrt(total**2 - 4 * product)
            if abs(spread) < _APART * total:
                spread = complex(_APART * total)
            slow = (total + spread) / 2
            if spread.imag:
                return level - 2 * (slow * self._unfinished(slow, last, since) / spread).real
            first, second = slow.real, product / slow.real
            if spread.real == _APART * total:
                second = total - first
            parts = (lag * self._unfinished(lag, last, since) for lag in (first, second))
            return level - (next(parts) - next(parts)) / spread.real
        lagged = level - self._unfinished(float(total), last, since) if total > 0 else level
        return self._areas[last] + level * since - total * lagged if integrate else lagged
