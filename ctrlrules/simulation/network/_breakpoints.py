"""The jumps and kinks that are on their way through the delays of a network.

A step makes some derivative of each signal jump, and each delay brings that back, one derivative
higher for each lag on the way. With a hundred unrelated delays, there are a hundred breakpoints,
then a thousand, then ten thousand. No mesh can end a cell at each. So a breakpoint carries its
size, and with it the widest cell that can hold it within the tolerance.

These are estimates that save work. The test of each cell's last coefficients has the final word.
"""

import heapq
import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._support import TINY, Array
from ...systems import Realisation
from ..stepper._equation import WorkLimitError
from ..stepper._piecewise import DEGREE, SAME_TIME, TAIL
from ._error_gains import ErrorGains

# In a cell of width h, a jump J of derivative q gives the coefficient of order n about
# (2/π) J (h/2)**q / n**(q + 1).
_ORDER = DEGREE + 1 - len(TAIL)
_SHARE = 2 / math.pi / _ORDER
# Breakpoints are no longer followed once each cell would hold about this many of them anyway.
_MAX_PER_CELL = 30
# Each jump needs a cell. If those that wait at one time need this fraction of the limit on cells,
# their successors will pass it.
_MAX_PENDING_FRACTION = 0.1


class _Breakpoint(NamedTuple):
    time: float
    number: int  # for the order of equal times
    tolerable: float  # the widest cell that can hold it
    column: int  # of B and D
    order: int  # of the derivative that jumps
    size: Array  # for each run


def _first_effects(model: Realisation) -> list[list[tuple[int, int, float]]]:
    """Return for each column of B the signals of z that it moves: row, derivative and gain."""
    rows = model.remembered
    effects: list[list[tuple[int, int, float]]] = [[] for _ in range(model.b.shape[1])]
    gains, left, is_known = model.d[:rows], model.c[:rows], np.zeros((rows, len(effects)), bool)
    for order in range(min(len(model.a) + 1, DEGREE)):
        for row, column in np.argwhere((gains != 0) & ~is_known).tolist():
            effects[column].append((row, order, abs(gains[row, column])))
        is_known |= gains != 0
        if is_known.all() or not np.abs(left).max(initial=0) < 1e100:
            break
        gains, left = left @ model.b, left @ model.a
    return effects


class Breakpoints:
    """The queue of breakpoints that are on their way through the delays.

    `allowed` is the error that each row may have in each run, at the start.
    """

    def __init__(
        self, model: Realisation, gains_of_errors: ErrorGains, allowed: Array, most_cells: int
    ) -> None:
        self._delays, self._effects = model.delays, _first_effects(model)
        self._longest = float(model.delays.max(initial=0.0))
        self._onward = [np.flatnonzero(model.sources == row) for row in range(model.remembered)]
        weights = _SHARE * np.divide(1, allowed, out=np.zeros(allowed.shape), where=allowed > TINY)
        self._lasting, self._brief = (
            (gains[:, :, None] * weights[:, None]).max(axis=0)
            for gains in (gains_of_errors.of_delayed, gains_of_errors.of_pulses)
        )
        self._is_direct: Array = np.count_nonzero(model.d[:, : model.delays.size], axis=0) > 0
        self._waiting: list[_Breakpoint] = []
        self._numbers = itertools.count()
        self._jumps, self._most_jumps = 0, round(_MAX_PENDING_FRACTION * most_cells)

    def add_input(self, time: float, index: int, order: int, size: Array) -> None:
        """A breakpoint of an input, at which a cell must end."""
        self._add(time, 0.0, self._delays.size + index, order, size)

    def _add(self, time: float, tolerable: float, column: int, order: int, size: Array) -> None:
        entry = _Breakpoint(time, next(self._numbers), tolerable, column, order, size)
        heapq.heappush(self._waiting, entry)

    def _tolerable(self, columns: Array, order: int, size: Array) -> Array:
        """Return the widest cell that can hold a breakpoint, for each of these columns.

        That follows from the error in the delayed signal itself, or in its integral if it passes
        through lags.
        """
        lasting, brief = (
            (each[columns] * size).max(axis=1) + TINY for each in (self._lasting, self._brief)
        )
        by_itself = lasting ** (-1 / order) if order else np.where(lasting < 1, np.inf, 0.0)
        integrated = np.where(self._is_direct[columns], 0.0, brief ** (-1 / (order + 1)))
        return 2 * _ORDER * np.maximum(by_itself, integrated)

    def _send_on(self, time: float, row: int, order: int, size: Array) -> None:
        columns = self._onward[row]
        for column, width in zip(columns, self._tolerable(columns, order, size), strict=True):
            if width * (len(self._waiting) + 1) < _MAX_PER_CELL * self._longest:
                width = 2.0 ** math.floor(math.log2(width)) if width else 0.0
                self._jumps += not width
                self._add(time + self._delays[column], width, int(column), order, size)

    def pass_until(self, now: float) -> None:
        """Replace the breakpoints that have arrived by those that they cause."""
        waiting, rounding = self._waiting, 2 * SAME_TIME * now
        while waiting and waiting[0].time <= now + rounding:
            time = now if waiting[0].time >= now - rounding else waiting[0].time
            caused: dict[tuple[int, int], Array | float] = defaultdict(float)
            while waiting and waiting[0].time <= time + rounding:
                *_, tolerable, column, order, size = heapq.heappop(waiting)
                self._jumps -= column < self._delays.size and not tolerable
                for row, lags, gain in self._effects[column]:
                    if order + lags < DEGREE:
                        caused[row, order + lags] += gain * size
            for (row, order), total in caused.items():
                self._send_on(time, row, order, np.minimum(total, 1e150))
        if self._jumps > self._most_jumps:
            raise WorkLimitError(
                f"the simulation has over {self._most_jumps} jumps on their way at time {now:.4g}: "
                "the loops pass each jump on through many unrelated delays. Add a derivative "
                "filter, or round the delays to multiples of one step"
            )

    def widest(self, now: float, wanted: float) -> float:
        """Return the widest next cell that ends before each breakpoint, or can hold it."""
        widest, waiting, places = math.inf, self._waiting, [0]
        while places:  # down the heap, in which later breakpoints stand below earlier ones
            place = places.pop()
            if place < len(waiting) and (ahead := waiting[place].time - now) < min(widest, wanted):
                widest = min(widest, max(ahead, waiting[place].tolerable))
                places += [2 * place + 1, 2 * place + 2]
        return widest
