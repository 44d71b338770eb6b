"""A short cut for the step response of a loop with one delay: a whole delay at a time.

With the same cells in every delay, one matrix takes the state and one delay's output to the
next. Each cell passes the same test of convergence as in `MethodOfSteps`, which takes over
from the first delay that fails it, or when longer cells become cheaper.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._support import TINY, Array
from ..systems import SAME_DELAY
from ._cell import OVERFLOW, STATE_ROUNDING, CellMap
from ._equation import Stride
from ._piecewise import POINTS, TAIL

# A cell converges if it spans this many time constants of each mode that is still alive.
_SPAN = 3.2
# The span may grow e-fold while a mode decays by this many time constants.
_DECAY = 19.0
_MAX_CELLS = 14
# A narrower first cell would be blurred by the rounding of time.
_MAX_STIFFNESS = 1e7
# Delays are taken in batches. After the last, cells longer than the delay are cheaper, unless the
# response still rings with a period of a few delays.
_BATCHES = (24, 16, 24, 32, 32)
# It rings if it turns by this many radians in a delay, by more than this share of its size.
_RINGING_TURN, _ABOVE_ROUNDING = 0.7, 1e-9
_TAIL_COLUMNS = TAIL.T.copy()


def _widths(roots: Array, delay: float) -> list[float] | None:
    """Cells that fill one delay: narrow after its start, where fast modes are excited."""
    modes = [(abs(root), max(-root.real, 0.0)) for root in roots.tolist()]
    units = math.ceil(delay * max([1 / delay] + [size for size, _ in modes]) / _SPAN)
    unit, counts = delay / units, [1]
    while (done := sum(counts)) < units:
        if len(counts) == _MAX_CELLS or units > _MAX_STIFFNESS:
            return None
        fastest = max([size * math.exp(-decay * done * unit / _DECAY) for size, decay in modes])
        room = _SPAN / max(fastest * unit, TINY)
        # Powers of two let cells share their maps.
        counts.append(units - done if room >= units - done else 2 ** int(math.log2(max(room, 1))))
    return [count * unit for count in counts]


def _delay_map(cell_map: CellMap, widths: list[float]) -> Array:
    """Advances [output at every node, state, step, step one delay ago] by one delay."""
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
    """How many of the first rows pass the test, and the largest output up to there."""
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


def _rings(samples: Array, scale: float) -> bool:
    """From samples that are one delay apart."""
    moves = np.diff(samples)
    least = max(_RINGING_TURN * np.abs(moves).max(), _ABOVE_ROUNDING * scale)
    return bool(np.abs(np.diff(moves)).max() > least)


def take_strides(cell_map: CellMap, tolerance: float) -> Iterator[Stride]:
    """As many as converge and pay; none unless the loop has one delay."""
    if len(cell_map.history_delays) != 1:
        return
    delay, forcing = cell_map.history_delays[0], cell_map.forcing_delays
    widths = _widths(cell_map.roots, delay)
    if not widths or any(abs(late - delay) > SAME_DELAY * delay for late in forcing[1:]):
        return
    whole, nodes = _delay_map(cell_map, widths), POINTS * len(widths)
    shares = np.array([*itertools.accumulate(widths[:-1]), delay]) / delay
    last, done, largest = np.zeros(len(whole)), 0, 0.0
    last[-2] = 1
    for count in itertools.chain(_BATCHES, itertools.repeat(_BATCHES[-1])):
        with np.errstate(over="ignore", invalid="ignore"):
            rows = _advance(whole, last, count)
            values = rows[:, :nodes].reshape(-1, POINTS)
            kept, largest = _converged(rows, values, largest, tolerance)
        if kept:
            edges = delay * (np.arange(done, done + kept, dtype=float)[:, None] + shares).ravel()
            yield Stride(edges, values[: edges.size], rows[kept - 1, nodes:-2], largest)
        if kept < count:
            return
        last, done = rows[-1], done + count
        if done >= sum(_BATCHES) and not (len(widths) <= 2 and _rings(rows[:, 0], largest)):
            return
