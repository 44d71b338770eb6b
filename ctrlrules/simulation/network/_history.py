"""The past of the signals that a network delays, read through all its delays at once."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from ..._support import Array
from ..stepper._piecewise import DEGREE, FRACTIONS, POINTS, SAME_TIME, TO_SERIES

# A cell holds detail if its Chebyshev series matters from this order on.
_DETAIL = 6
# No two nodes are further apart than a tenth of their cell. So a cell sees all the detail of one
# that is this many times narrower.
_RESOLVED_WIDTH_RATIO = 8
_FIRST_CAPACITY = 64
# The ends of a cell are looked up this far inside it, as a fraction of the time, so that each falls
# on the right side of a jump.
_INSIDE = 4 * SAME_TIME
_INWARD = np.array([1.0, *[0.0] * (POINTS - 2), -1.0])


class NetworkHistory:
    """The past as Chebyshev series, by cell, signal, order and column. The first cell is zero."""

    def __init__(self, delays: Array, sources: Array, signals: int, columns: int) -> None:
        self._delays, self._sources = delays, sources
        self._longest = float(delays.max(initial=0.0))
        self._count = 1
        self._starts, self._widths = np.full(_FIRST_CAPACITY, -1.0), np.ones(_FIRST_CAPACITY)
        self._series = np.zeros((_FIRST_CAPACITY, signals, POINTS, columns))
        self._has_detail = np.zeros((_FIRST_CAPACITY, signals), dtype=bool)

    def _first_needed(self, now: float) -> int:
        starts = self._starts[1 : self._count]
        return int(np.searchsorted(starts, (now - self._longest) - _INSIDE * now))

    def _enlarge(self, now: float) -> None:
        """Drop the cells that no delay can reach any more, and enlarge the arrays."""
        kept = slice(self._first_needed(now), self._count)
        self._count = kept.stop - kept.start
        self._starts, self._widths, self._series, self._has_detail = (
            np.concatenate([each[kept], np.zeros_like(each[: max(self._count, _FIRST_CAPACITY)])])
            for each in (self._starts, self._widths, self._series, self._has_detail)
        )

    def append(self, now: float, width: float, values: Array, allowed: Array) -> None:
        if self._count == len(self._starts):
            self._enlarge(now)
        # Taking out the first value keeps a constant exact.
        series = TO_SERIES @ (values - values[:, :1])
        series[:, 0] += values[:, 0]
        cell, self._count = self._count, self._count + 1
        self._starts[cell], self._widths[cell], self._series[cell] = now, width, series
        self._has_detail[cell] = (np.abs(series[:, _DETAIL:]) > allowed[:, None]).any(axis=(1, 2))

    def is_inside(self, width: float) -> Array:
        """Return for each delay and node of the next cell whether it reads that very cell."""
        return width * (FRACTIONS - 1e-9) > self._delays[:, None]

    def delayed(self, now: float, width: float) -> Array:
        """Return each delayed signal at the next cell's nodes; zero where it `is_inside`."""
        first, later = (now - self._delays)[:, None], width * FRACTIONS
        nudged = first + later + min(_INSIDE * (now + width), width / 2) * _INWARD
        cells = np.searchsorted(self._starts[1 : self._count], nudged, side="right")
        x = np.clip(2 * (first - self._starts[cells] + later) / self._widths[cells] - 1, -1, 1)
        basis = chebyshev.chebvander(x, DEGREE)
        basis[self.is_inside(width)] = 0
        # Most delays read one cell or two, so there is one product for each cell that is read.
        is_new = np.diff(cells, axis=1, prepend=-1) != 0
        delay, cell = np.nonzero(is_new)[0], cells[is_new]
        series = self._series[cell, self._sources[delay]]
        if delay.size == len(cells):
            return basis @ series
        parts = basis[delay] @ series
        return parts[np.cumsum(is_new).reshape(cells.shape) - 1, np.arange(POINTS)]

    def widest(self, now: float, wanted: float) -> float:
        """Return the widest next cell between whose nodes no brief pulse of the past slips."""
        cells = np.arange(self._first_needed(now), self._count)
        cells = cells[_RESOLVED_WIDTH_RATIO * self._widths[cells] < wanted]
        if not cells.size:
            return math.inf
        ahead = self._starts[cells, None] + self._delays - now
        widths = self._widths[cells, None]
        matters = self._has_detail[cells[:, None], self._sources] & (ahead + widths > _INSIDE * now)
        # A width that comes again is cheaper, so it is a power of two.
        seen = 2 ** np.floor(np.log2(_RESOLVED_WIDTH_RATIO * widths))
        return float(np.maximum(ahead, seen)[matters].min(initial=math.inf))
