"""A short cut for the step response of a loop with one delay: a whole delay at a time.

With the same cells in every delay, one matrix takes the state and one delay's output to the
next. Each cell passes the same test of convergence as in `MethodOfSteps`, which takes over
from the first delay that fails it, or when longer cells become cheaper.
"""

import itertools
import math

import numpy as np

from ..._support import TINY, Array
from ...systems import SAME_DELAY
from ..stepper._cell import OVERFLOW, STATE_ROUNDING, CellMap
from ..stepper._equation import Stride
from ..stepper._piecewise import POINTS, TAIL

# A cell converges if it spans this many time constants of each mode that is still alive.
_SPAN = 3.2
# The span may grow e-fold while a mode decays by this many time constants.
_DECAY = 19.0
_MAX_CELLS = 14
# A narrower first cell would be blurred by the rounding of time.
_MAX_STIFFNESS = 1e7
# After this many delays, cells longer than the delay are cheaper, unless the response still rings
# with a period of a few delays. That is checked again after each so many more.
_FIRST_CHECK, _BETWEEN_CHECKS = 128, 32
# A run with no known end takes a first batch of this many delays, and then smaller ones.
_FIRST_BATCH, _LATER_BATCH = 24, 20
# It rings if it turns by this many radians in a delay, by more than this fraction of its size.
_OSCILLATION_ANGLE, _ABOVE_ROUNDING = 0.7, 1e-9
_TAIL_COLUMNS = TAIL.T.copy()


def _widths(roots: Array, delay: float) -> list[float] | None:
    """Return the widths of cells that fill one delay, narrow where fast modes are excited."""
    modes = [(abs(root), max(-root.real, 0.0)) for root in roots.tolist()]
    units = math.ceil(delay * max([1 / delay] + [size for size, _ in modes]) / _SPAN)
    unit, counts = delay / units, [1]
    while (done := sum(counts)) < units:
        if len(counts) == _MAX_CELLS or units > _MAX_STIFFNESS:
            return None
        fastest = max([size * math.exp(-decay * done * unit / _DECAY) for size, decay in modes])
        widest, left = _SPAN / max(fastest * unit, TINY), units - done
        # Powers of two let cells share their maps.
        counts.append(left if widest >= left else 2 ** int(math.log2(max(widest, 1))))
    return [count * unit for count in counts]


def _delay_map(cell_map: CellMap, widths: list[float]) -> Array:
    """Return the matrix that advances [outputs, state, step, delayed step] by one delay."""
    order, nodes = cell_map.order, POINTS * len(widths)
    steps = slice(nodes + order, nodes + order + len(cell_map.forcing_delays))
    whole = np.zeros((nodes + order + 2, nodes + order + 2))
    maps = {width: cell_map(width, 0) for width in set(widths)}
    state = None
    for index, width in enumerate(widths):
        cell, own = maps[width], slice(POINTS * index, POINTS * (index + 1))
        if state is None:
            rows = np.zeros((len(cell), len(whole)))
            rows[:, nodes : steps.stop] = cell[:, :-POINTS]
        else:
            rows = cell[:, :order].dot(state)
            rows[:, steps] += cell[:, order:-POINTS]
        rows[:, own] = cell[:, -POINTS:]
        whole[own], state = rows[:POINTS], rows[POINTS:]
    whole[nodes:-2], whole[-2:, -2] = state, 1
    return whole


def _advance(whole: Array, last: Array, count: int) -> Array:
    """A row for each of the next `count` delays."""
    rows, times_whole = np.empty((count, len(whole))), whole.dot
    for row in rows:
        last = times_whole(last, row)
    return rows


def _converged(rows: Array, values: Array, largest: float, tolerance: float) -> tuple[int, float]:
    """Return how many of the first rows have converged, and the largest output up to there."""
    errors = np.abs(values.dot(_TAIL_COLUMNS)).reshape(len(rows), -1).max(axis=1).tolist()
    sizes = np.abs(values).reshape(len(rows), -1).max(axis=1).tolist()
    for index, (error, size) in enumerate(zip(errors, sizes, strict=True)):
        scale = size if size > largest else largest
        is_good = error <= tolerance * scale or (
            error <= STATE_ROUNDING * np.abs(rows[index, :-2]).max()
        )
        if not (is_good and scale < OVERFLOW):
            return index, largest
        largest = scale
    return len(rows), largest


def _oscillates(samples: Array, scale: float) -> bool:
    """Whether samples that are one delay apart still oscillate."""
    moves = np.diff(samples)
    least = max(_OSCILLATION_ANGLE * np.abs(moves).max(), _ABOVE_ROUNDING * scale)
    return bool(np.abs(np.diff(moves)).max() > least)


class Strides:
    """The solver that advances by batches of delays, as long as they converge and are cheaper.

    The sizes of the batches do not change the mesh.
    """

    def __init__(self, cell_map: CellMap, widths: list[float], tolerance: float) -> None:
        self._delay, self._tolerance = cell_map.history_delays[0], tolerance
        self._whole = _delay_map(cell_map, widths)
        self._fractions = [end / self._delay for end in itertools.accumulate(widths[:-1])] + [1.0]
        self._last = np.zeros(len(self._whole))
        self._last[-2] = 1
        self._samples: list[float] = []  # of the output, at the start of each delay
        self._largest, self._next_check, self._is_over = 0.0, _FIRST_CHECK, False

    def _batch(self, goal: float) -> int:
        done = len(self._samples)
        if goal == math.inf:
            wanted = _LATER_BATCH if done else _FIRST_BATCH
        else:
            wanted = max(int(min(goal / self._delay, self._next_check)) + 2 - done, 1)
        return min(wanted, self._next_check - done)

    def _is_cheaper(self) -> bool:
        if len(self._samples) < self._next_check:
            return True
        self._next_check += _BETWEEN_CHECKS
        latest = np.array(self._samples[-_BETWEEN_CHECKS:])
        return len(self._fractions) <= 2 and _oscillates(latest, self._largest)

    def towards(self, goal: float) -> Stride | None:
        """The next batch on the way to the time `goal`; None once cells must take over."""
        if self._is_over or not self._is_cheaper():
            return None
        done, count, nodes = len(self._samples), self._batch(goal), POINTS * len(self._fractions)
        with np.errstate(over="ignore", invalid="ignore"):
            rows = _advance(self._whole, self._last, count)
            values = rows[:, :nodes].reshape(-1, POINTS)
            kept, self._largest = _converged(rows, values, self._largest, self._tolerance)
        self._is_over, self._last = kept < count, rows[-1]
        if not kept:
            return None
        self._samples += rows[:kept, 0].tolist()
        starts = np.arange(done, done + kept, dtype=float)
        edges = self._delay * (starts[:, None] + self._fractions).ravel()
        return Stride(edges, values[: edges.size], rows[kept - 1, nodes:-2], self._largest)


def strides_for(cell_map: CellMap, tolerance: float) -> Strides | None:
    """Return the strides of a loop with one delay that a few cells can fill; else None."""
    if len(cell_map.history_delays) != 1:
        return None
    delay, forcing = cell_map.history_delays[0], cell_map.forcing_delays
    for late in forcing[1:]:
        if abs(late - delay) > SAME_DELAY * delay:
            return None
    widths = _widths(cell_map.roots, delay)
    return Strides(cell_map, widths, tolerance) if widths else None
