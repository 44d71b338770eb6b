"""The past of a signal, kept in as few polynomial cells as its smoothness allows."""

import math
from bisect import bisect_right
from functools import lru_cache

import numpy as np

from ..._support import Array
from ..stepper._piecewise import LISTED_SHARES, POINTS, SHARES, TAIL, Piecewise, interpolation

_NOTHING = np.zeros(POINTS)
_BEFORE_STEP, _AFTER_STEP = np.zeros(1), np.ones(1)
_SAME_NODE = np.eye(2 * POINTS)


def _rounded(share: float) -> float:
    """Shares that differ only by rounding become one, and so share their matrices."""
    return round(share * 1e14) / 1e14


@lru_cache(maxsize=2048)
def _restriction(start: float, length: float) -> Array:
    return interpolation(2 * (start + length * SHARES) - 1)


@lru_cache(maxsize=2048)
def _merger(share: float) -> Array:
    """From two neighbours' values to one cell's, followed by what that cell gets wrong."""
    left = bisect_right(LISTED_SHARES, share)  # the nodes that fall in the left neighbour
    into_parts = SHARES[:left] / share, (SHARES[left:] - share) / (1 - share)
    into_whole = share * SHARES, share + (1 - share) * SHARES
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
            share = _rounded((edges[-1] - edges[-2]) / (end - edges[-2]))
            if not 0 < share < 1:
                break
            merged = _merger(share).dot(np.concatenate([self.values[-1], values]))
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
        offset, share = _rounded((start - self.edges[cell]) / length), _rounded(width / length)
        if offset == 0 and share == 1:
            return self.values[cell]
        return _restriction(offset, share).dot(self.values[cell])


class UnitStep(History):
    """One endless cell at 1. Its pieces are constant, and have one value for all their nodes."""

    def __init__(self) -> None:
        self.edges, self.values = [0.0, math.inf], [_AFTER_STEP]

    def piece(self, cell: int, start: float, width: float) -> Array:
        return _BEFORE_STEP if cell < 0 else _AFTER_STEP
