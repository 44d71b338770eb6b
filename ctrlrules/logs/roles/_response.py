"""Whether one signal answers another, by a rough fit of a lag and a delay on a coarse grid.

This only tells columns apart. The model is fitted later, to every row.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from ..._support import TINY, Array
from .._column import Column
from ..layout._traces import Samples

_POINTS, _LAGS = 256, 14
# The longest lag, in lengths of the log. It stands for an integrator too.
_LONGEST_LAG = 20
# Pairs of limits on the two fields of a `Match`. Of simulated random walks beside a single step,
# about 1 in 300 is within the first pair, and 1 in 5 within the second.
_CLEAR, _POSSIBLE = (0.6, 0.06), (0.85, 0.3)
# A drift is a polynomial of this degree, and leaves less than this share of a signal that drifts.
_DEGREE, _MOSTLY_DRIFT = 5, 0.7
# What the drift leaves, in multiples of what the response leaves. Below the first, the signal may
# only drift. Above the second, the response is confirmed: that held for 55 % of 300 simulated bump
# tests with loads, and for 2 of 9000 wandering, warming and periodic signals beside them.
_LIKE_DRIFT, _UNLIKE_DRIFT = 1.5, 3.0


class Match(NamedTuple):
    """How well a signal is explained. A steady drift is taken out first."""

    unexplained: float  # the share of its variance that the response leaves
    slow_misfit: float  # the slow part of what is left, over the variance of the response
    as_drift: float  # the share that a smooth curve leaves, which knows nothing of the input

    @property
    def drifts(self) -> bool:
        """Whether a smooth curve explains it about as well, so that the input may play no part."""
        return self.as_drift < min(_LIKE_DRIFT * self.unexplained, _MOSTLY_DRIFT)

    @property
    def only_drifts(self) -> bool:
        """Whether a smooth curve explains it far better."""
        return self.drifts and _UNLIKE_DRIFT * self.as_drift < self.unexplained

    @property
    def is_clear(self) -> bool:
        is_close = self.unexplained < _CLEAR[0] and self.slow_misfit < _CLEAR[1]
        return is_close or (self.is_possible and _UNLIKE_DRIFT * self.unexplained < self.as_drift)

    @property
    def is_possible(self) -> bool:
        return self.unexplained < _POSSIBLE[0] and self.slow_misfit < _POSSIBLE[1]

    @property
    def is_confirmed(self) -> bool:
        """Whether it is a clear response, and far from any drift."""
        return self.is_clear and self.as_drift > min(
            _UNLIKE_DRIFT * self.unexplained, _MOSTLY_DRIFT
        )

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """A key that sorts the likeliest response first."""
        misfit = self.unexplained / (self.as_drift + TINY) if self.drifts else self.unexplained
        return not self.is_possible, self.drifts, misfit


NO_MATCH = Match(1.0, np.inf, 1.0)


class Responses:
    """The signals of one log on a common grid, as the possible responses to an input."""

    def __init__(self, outputs: dict[Column, Samples]) -> None:
        self._outputs = outputs
        fullest = max((each.time for each in outputs.values()), key=len)
        self._grid = np.linspace(fullest[0], fullest[-1], int(np.clip(fullest.size, 4, _POINTS)))
        self._step = self._grid[1] - self._grid[0] or 1.0
        powers = np.vander(np.linspace(-1, 1, self._grid.size), _DEGREE + 1, increasing=True)
        curves = np.linalg.qr(powers)[0]
        self._line = curves[:, :2]
        self._targets = self._detrended(np.array([self._means(each) for each in outputs.values()]))
        self._undrifted = self._targets - self._targets @ curves @ curves.T

    def _detrended(self, rows: Array) -> Array:
        return rows - rows @ self._line @ self._line.T

    def _means(self, samples: Samples) -> Array:
        """The signal's mean around each point of the grid, scaled to a range of one."""
        values = (samples.values - samples.values[0]) / (np.ptp(samples.values) or 1.0)
        if samples.time.size <= self._grid.size:
            return np.interp(self._grid, samples.time, values)
        cells = np.clip(np.round((samples.time - self._grid[0]) / self._step), -1, self._grid.size)
        cells = cells.astype(int) + 1
        counts, sums = np.bincount(cells), np.bincount(cells, values)
        used = np.flatnonzero(counts)
        return np.interp(np.arange(self._grid.size) + 1, used, sums[used] / counts[used])

    def _held(self, samples: Samples) -> Array:
        """The input's mean up to each point. A constant one counts as stepped at the start."""
        if not np.ptp(samples.values):
            return np.append(0.0, np.ones(self._grid.size - 1))
        levels = (samples.values - samples.values[0]) / np.ptp(samples.values)
        time = np.append(samples.time, max(samples.time[-1], self._grid[-1]) + self._step)
        areas = np.append(0.0, np.cumsum(levels * np.diff(time)))
        edges = np.append(self._grid[0] - self._step, self._grid)
        return np.diff(np.interp(edges, time, areas)) / self._step

    def to(self, input: Samples) -> dict[Column, Match]:
        """How well each signal is explained as a response to this input."""
        held, size = self._held(input), self._grid.size
        least, found = np.full(len(self._outputs), np.inf), np.zeros_like(self._targets)
        for lag in [*np.geomspace(0.3, size, _LAGS), _LONGEST_LAG * size]:
            pole = np.exp(-1 / lag)
            response = np.append(np.zeros(size // 2), signal.lfilter([1 - pole], [1, -pole], held))
            delayed = self._detrended(sliding_window_view(response, size))
            lengths = np.linalg.norm(delayed, axis=1, keepdims=True)
            delayed /= np.maximum(lengths, 1e-9 * lengths.max() + TINY)
            products = self._targets @ delayed.T
            best = np.abs(products).argmax(axis=1)
            rest = self._targets - products[np.arange(best.size), best, None] * delayed[best]
            better = (rest**2).sum(axis=1) < least
            least[better], found[better] = (rest[better] ** 2).sum(axis=1), rest[better]
        return dict(
            zip(self._outputs, map(_match, self._targets, found, self._undrifted), strict=True)
        )


def _match(target: Array, rest: Array, undrifted: Array) -> Match:
    explained = target.var() - rest.var()
    if explained < 1e-12:  # the signals have a range of one
        return NO_MATCH
    slow = max(rest.var() - np.mean(np.diff(rest) ** 2) / 2, 0.0)
    shares = float(rest.var() / target.var()), float(undrifted.var() / target.var())
    return Match(shares[0], float(slow / explained), shares[1])
