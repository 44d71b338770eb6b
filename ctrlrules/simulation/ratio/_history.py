"""The past of a signal, kept in as few polynomial cells as its smoothness allows."""

import math
from bisect import bisect_right
from functools import lru_cache

import numpy as np

from ..._support import Array
from ..stepper._piecewise import FRACTIONS, LISTED_FRACTIONS, POINTS, TAIL, Piecewise, interpolation

_NOTHING = np.zeros(POINTS)
_BEFORE_STEP, _AFTER_STEP = np.zeros(1), np.ones(1)
_SAME_NODE = np.eye(2 * POINTS)


def _rounded(fraction: float) -> float:
    """Return a fraction rounded, so that nearly equal ones use the same cached matrices."""
    return round(fraction * 1e14) / 1e14


@lru_cache(maxsize=2048)
def _restriction(start: float, length: float) -> Array:
    return interpolation(2 * (start + length * FRACTIONS) - 1)


@lru_cache(maxsize=2048)
def _merger(fraction: float) -> Array:
    """Return the matrix from two neighbours' values to one cell's, followed by its errors."""
    left = bisect_right(LISTED_FRACTIONS, fraction)  # the nodes that fall in the left neighbour
    into_parts = FRACTIONS[:left] / fraction, (FRACTIONS[left:] - fraction) / (1 - fraction)
    into_whole = fraction * FRACTIONS, fraction + (1 - fraction) * FRACTIONS
    both = interpolation(2 * np.concatenate([*into_parts, *into_whole]) - 1)
    merged = np.zeros((POINTS, 2 * POINTS))
    merged[:left, :POINTS], merged[left:, POINTS:] = both[:left], both[left:POINTS]
    return np.concatenate([merged, TAIL @ merged, both[POINTS:] @ merged - _SAME_NODE])


class History:
    """A growing list of cells. An edge that stays is a place where the signal is not smooth."""

    def __init__(self, signal: Piecewise | None = None) -> None:
        self.edges: list[float] = [0.0] if signal is None else signal.edges.tolist()
        self.values: list[Array] = [] if signal is None else list(signal.values)

    def append(self, end: float, values: Array, tolerance: float) -> None:
        edges = self.edges
        while self.values and abs(values.item(0) - self.values[-1].item(-1)) <= 2 * tolerance:
            fraction = _rounded((edges[-1] - edges[-2]) / (end - edges[-2]))
            if not 0 < fraction < 1:
                break
            merged = _merger(fraction).dot(np.concatenate([self.values[-1], values]))
            errors = np.abs(merged[POINTS:])
            if errors[errors.argmax()] > tolerance:
                break
            values = merged[:POINTS]
            del edges[-1], self.values[-1]
        edges.append(end)
        self.values.append(values)

    def piece(self, cell: int, start: float, width: float) -> Array:
        """The values at the nodes of [start, start + width], which begins in `cell`."""
        if cell < 0:
            return _NOTHING
        cell = min(cell, len(self.values) - 1)
        length = self.edges[cell + 1] - self.edges[cell]
        offset, fraction = _rounded((start - self.edges[cell]) / length), _rounded(width / length)
        if offset == 0 and fraction == 1:
            return self.values[cell]
        return _restriction(offset, fraction).dot(self.values[cell])


class UnitStep(History):
    """One endless cell at 1. Its pieces are constant, and have one value for all their nodes."""

    def __init__(self) -> None:
        self.edges, self.values = [0.0, math.inf], [_AFTER_STEP]

    def piece(self, cell: int, start: float, width: float) -> Array:
        return _BEFORE_STEP if cell < 0 else _AFTER_STEP
