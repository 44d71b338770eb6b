"""A short cut for the step response of a loop with one delay: a whole delay at a time.

With the same cells in every delay, one matrix takes the state and one delay's output to the
next. Each cell passes the same test of convergence as in `MethodOfSteps`, which takes over
from the first delay that fails it, or when longer cells become cheaper.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support import TINY, Array
from ..systems import SAME_DELAY
from ._cell import OVERFLOW, STATE_ROUNDING, CellMap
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


class Stride(NamedTuple):
    """A batch of converged cells."""

    edges: Array  # the right edge of each
    values: Array  # one row for each, at its nodes
    state: Array  # after the last


def _widths(roots: Array, delay: float) -> list[float] | None:
    """Cells that fill one delay: narrow after its start, where fast modes are excited."""
    modes = [(abs(root), max(-root.real, 0.0)) for root in roots.tolist()]
    units = math.ceil(delay * max([1 / delay] + [size for size, _ in modes]) / _SPAN)
    unit, counts = delay / units, [1]
    while (done := sum(counts)) < units:
        if len(counts) == _MAX_CELLS or units > _MAX_STIFFNESS:
            return None
        fastest = max(size * math.exp(-decay * done * unit / _DECAY) for size, decay in modes)
        room = _SPAN / max(fastest * unit, TINY)
        # Powers of two let cells share their maps.
        counts.append(units - done if room >= units - done else 2 ** int(math.log2(max(room, 1))))
    return [count * unit for count in counts]


def _delay_map(cell_map: CellMap, widths: list[float]) -> Array:
    """Advances [output at every node, state, step, step one delay ago] by one delay."""
    order, nodes = cell_map.order, POINTS * len(widths)
    forcings = len(cell_map.forcing_delays)
    whole = np.zeros((nodes + order + 2, nodes + order + 2))
    state = np.eye(order, len(whole), nodes)
    for index, width in enumerate(widths):
        cell, own = cell_map(width, 0), slice(POINTS * index, POINTS * (index + 1))
        rows = cell[:, :order] @ state
        rows[:, own] += cell[:, -POINTS:]
        steps = cell[:, order:-POINTS].reshape(-1, forcings, POINTS).sum(axis=2)
        rows[:, nodes + order : nodes + order + forcings] += steps
        whole[own], state = rows[:POINTS], rows[POINTS:]
    whole[nodes:-2], whole[-2:, -2] = state, 1
    return whole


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
    shares = np.cumsum(widths) / delay
    shares[-1] = 1
    last, done, scale = np.eye(1, len(whole), len(whole) - 2)[0], 0, np.zeros(1)
    for count in itertools.chain(_BATCHES, itertools.repeat(_BATCHES[-1])):
        rows = np.empty((count, len(whole)))
        with np.errstate(over="ignore", invalid="ignore"):
            for row in rows:
                last = np.dot(whole, last, out=row)
            values, size = rows[:, :nodes].reshape(-1, POINTS), np.abs(rows[:, :-2])
            scale = np.maximum(np.maximum.accumulate(size[:, :nodes].max(axis=1)), scale[-1])
            error = np.abs(values @ TAIL.T).reshape(count, -1).max(axis=1)
        good = error <= np.maximum(tolerance * scale, STATE_ROUNDING * size.max(axis=1))
        good &= scale < OVERFLOW
        kept = count if good.all() else int(good.argmin())
        if kept:
            edges = delay * (np.arange(done, done + kept)[:, None] + shares).ravel()
            yield Stride(edges, values[: edges.size], rows[kept - 1, nodes:-2])
        if kept < count:
            return
        done += count
        if done >= sum(_BATCHES) and not (len(widths) <= 2 and _rings(rows[:, 0], scale[-1])):
            return
