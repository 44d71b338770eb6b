"""The past of a signal, kept in as few polynomial cells as its smoothness allows."""

import math
from functools import lru_cache

import numpy as np

from .._support import Array
from ._piecewise import DEGREE, NODES, SHARES, TAIL, Piecewise, interpolation

_NOTHING = np.zeros(DEGREE + 1)


@lru_cache(maxsize=2048)
def _restriction(start: float, length: float) -> Array:
    return interpolation(2 * (start + length * SHARES) - 1)


@lru_cache(maxsize=2048)
def _merger(share: float) -> Array:
    """From two neighbours' values to one cell's, followed by what that cell gets wrong."""
    points = NODES.size
    merged = np.zeros((points, 2 * points))
    left = share >= SHARES
    merged[left, :points] = interpolation(2 * SHARES[left] / share - 1)
    merged[~left, points:] = interpolation(2 * (SHARES[~left] - share) / (1 - share) - 1)
    back = interpolation(2 * np.append(share * SHARES, share + (1 - share) * SHARES) - 1)
    return np.vstack([merged, TAIL @ merged, back @ merged - np.eye(2 * points)])


class History:
    """A growing list of cells. An edge that stays is a place where the signal is not smooth."""

    def __init__(self, signal: Piecewise | None = None) -> None:
        self.edges: list[float] = [0.0] if signal is None else signal.edges.tolist()
        self.values: list[Array] = [] if signal is None else list(signal.values)

    def append(self, end: float, values: Array, tolerance: float) -> None:
        edges = self.edges
        while self.values and abs(values[0] - self.values[-1][-1]) <= 2 * tolerance:
            share = round((edges[-1] - edges[-2]) / (end - edges[-2]), 14)
            if not 0 < share < 1:
                break
            merged = _merger(share) @ np.concatenate([self.values[-1], values])
            if np.abs(merged[DEGREE + 1 :]).max() > tolerance:
                break
            values = merged[: DEGREE + 1]
            del edges[-1], self.values[-1]
        edges.append(end)
        self.values.append(values)

    def piece(self, cell: int, start: float, width: float) -> Array:
        """The values at the nodes of [start, start + width], which begins in `cell`."""
        if cell < 0:
            return _NOTHING
        cell = min(cell, len(self.values) - 1)
        length = self.edges[cell + 1] - self.edges[cell]
        offset, share = round((start - self.edges[cell]) / length, 14), round(width / length, 14)
        if offset == 0 and share == 1:
            return self.values[cell]
        return _restriction(offset, share) @ self.values[cell]


class UnitStep(History):
    """One endless cell at 1."""

    def __init__(self) -> None:
        self.edges, self.values = [0.0, math.inf], [np.ones(DEGREE + 1)]

    def piece(self, cell: int, start: float, width: float) -> Array:
        return _NOTHING if cell < 0 else self.values[0]
