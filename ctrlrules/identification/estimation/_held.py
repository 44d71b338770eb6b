"""Closed-form responses of the standard models to an input that is held between changes.

A fit evaluates thousands of models, each in time proportional to the rows, at any sample times
and with a delay that is no multiple of them.
"""

import cmath
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._support import Array

# Two equal lags are moved this far apart, relatively. The error is its square.
_APART = 1e-5
# A derivative moves the delay or one lag, and keeps the rest. So the work for this many of the
# latest delays, lags and models is kept.
_KEPT = 4

# The response and its rate of change, from the last four arguments of `HeldInput.response`.
Responses = Callable[[float, float, float, bool], tuple[Array, Array]]


class _Holds(NamedTuple):
    """For each of some times: the input's last change, the time since then, and its level."""

    last: Array
    since: Array
    level: Array


class HeldInput:
    """An input that is zero before `times[0]`, and takes each of `levels` at its time."""

    def __init__(self, times: Array, levels: Array) -> None:
        self.times, self.levels = times, levels
        # A first change of zero, long before the rest, gives every time a change before it.
        self._times = np.concatenate([times[:1] - 1.0, times])
        self._levels = np.concatenate([[0.0], levels])
        self._changes = np.concatenate([[0.0], np.diff(self._levels)])
        self._gaps = np.diff(self._times)
        self.areas = np.concatenate([[0.0], np.cumsum(self._levels[:-1] * self._gaps)])

    def holds(self, times: Array, delay: float) -> _Holds:
        shifted = times - delay
        last = self.times.searchsorted(shifted, side="right")
        return _Holds(last, np.maximum(shifted - self._times[last], 0.0), self._levels[last])

    def unfinished(self, lag: complex) -> Array:
        """At each change, the sum of change * exp(-elapsed/lag): what a lag has still to follow."""
        # The recursion is a triangular system, whose diagonal of ones LAPACK does not read.
        band = np.zeros((2, self._times.size), type(lag), order="F")
        band[1, :-1] = -np.exp(self._gaps / -lag)
        solve = lapack.ztbtrs if isinstance(lag, complex) else lapack.dtbtrs
        return solve(band, self._changes, uplo="L", diag="U")[0]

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
        return _AtTimes(self, times).response(delay, total, product, integrate)

    def responses(self, times: Array) -> Responses:
        """`response` for many models at the same times. Its results must not be written to."""
        return lru_cache(_KEPT)(_AtTimes(self, times).response)


class _AtTimes:
    """An input as it is seen at some times, with the work that several models can share."""

    def __init__(self, held: HeldInput, times: Array) -> None:
        self._areas, self._is_one_step = held.areas, held.times.size == 1
        self._holds = lru_cache(_KEPT)(partial(held.holds, times))
        self._unfinished = lru_cache(_KEPT, typed=True)(held.unfinished)

    def _behind(self, lag: complex, holds: _Holds) -> Array:
        """How far a lag is behind the input, at each time."""
        at_change = holds.level if self._is_one_step else self._unfinished(lag)[holds.last]
        return at_change * np.exp(holds.since * (-1 / lag))

    def response(
        self, delay: float, total: float, product: float, integrate: bool
    ) -> tuple[Array, Array]:
        last, since, level = holds = self._holds(delay)
        if product > 0:
            spread = cmath.sqrt(total**2 - 4 * product)
            if abs(spread) < _APART * total:
                spread = complex(_APART * total)
            slow = (total + spread) / 2
            if spread.imag:
                mode = self._behind(slow, holds) * (2 / spread)
                return level - (slow * mode).real, mode.real
            first = slow.real
            second = total - first if spread.real == _APART * total else product / first
            one = self._behind(first, holds) / spread.real
            two = self._behind(second, holds) / spread.real
            return level - (first * one - second * two), one - two
        behind = self._behind(float(total), holds) if total > 0 else np.zeros(level.size)
        lagged = level - behind
        if integrate:
            return self._areas[last] + level * since - total * lagged, lagged
        return lagged, behind / (total or 1.0)
