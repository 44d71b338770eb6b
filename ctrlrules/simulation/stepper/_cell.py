"""The map across one cell of time, by Radau collocation.

With N(s)/D(s) written as p0(s) y = Σ q_j(s) u(t - σ_j) - Σ p_k(s) y(t - τ_k), the delayed signals
are known inputs of an ordinary state space in observer form, and y is the only history.
"""

from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lapack

from ..._support import Array, Refusal, observer_form
from ...systems import Terms
from ._piecewise import DEGREE, FRACTIONS, LISTED_FRACTIONS, NODES, POINTS, interpolation


def _integration() -> Array:
    """Return the matrix from values at the Radau nodes to their integrals, on a unit cell."""
    series = np.linalg.inv(chebyshev.chebvander(NODES[1:], DEGREE - 1))
    return chebyshev.chebvander(NODES[1:], DEGREE) @ chebyshev.chebint(series, lbnd=-1) / 2


INTEGRATION = _integration()
_FROM_NODES = np.hstack([np.zeros((DEGREE, 1)), INTEGRATION])  # the left end has no weight
_FROM_CONSTANT = FRACTIONS[1:, None]
_SAME_NODE = np.eye(POINTS)
_MAX_CACHED = 2000
# Below this size LAPACK runs on one thread, and NumPy's checks take as long as the work. Above it,
# SciPy's threads would compete with NumPy's.
_SMALL_SYSTEM = 100

# Before the output has risen, a cell's error cannot be held below this fraction of the states.
STATE_ROUNDING = 1e-15
# The indices square the output, so a run ends while that is still a number.
OVERFLOW = 1e150


def require_no_overflow(largest: float, now: float) -> None:
    if not largest < OVERFLOW:
        raise Refusal(
            f"the response is unstable and overflows at time {now:.4g}; shorten the horizon",
            code="overflow",
        )


class WidthCache:
    """A store of the matrices that were made for cells, by their width to 13 digits."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._made: dict[tuple[str, tuple[int, ...]], Any] = {}

    def get(self, make: Callable[..., Any], width: float, *more: int) -> Any:
        """Return `make(width, *more)`, which is called only for new arguments."""
        key = f"{width:.12e}", more
        if (found := self._made.get(key)) is None:
            if len(self._made) > self._capacity:
                self._made.clear()
            found = self._made[key] = make(width, *more)
        return found


class _Layout(NamedTuple):
    """The structure that the collocation equations of all systems of one shape have.

    They are the Kronecker product of [A, B] with the weights of a quadrature, times the cell's
    width, plus some ones. Their columns are the states at the nodes, and then what a map takes.
    """

    sources: Array  # for each column, the one of [A, B] that it repeats
    weights: Array  # for each node and column
    ones: Array  # places in the flattened equations


@lru_cache(maxsize=64)
def _layout(order: int, constants: int, signals: int) -> _Layout:
    blocks = [-INTEGRATION] * order + [np.zeros((DEGREE, order))]
    blocks += [_FROM_CONSTANT] * constants + [_FROM_NODES] * signals
    sources = [*range(order), 0, *range(order, order + constants + signals)]
    weights, rows = np.hstack(blocks), np.arange(DEGREE * order)
    own, start = rows, rows.size + rows // DEGREE  # each state, at its node and at the cell's start
    return _Layout(
        np.repeat(sources, [block.shape[1] for block in blocks]),
        weights,
        np.concatenate([own, start]) + np.tile(rows * weights.shape[1], 2),
    )


def _solve(system: Array, known: Array) -> Array:
    if len(system) >= _SMALL_SYSTEM:
        return np.linalg.solve(system, known)
    _, _, solved, is_singular = lapack.dgesv(system, known)
    if is_singular:
        raise Refusal("the equations of a cell of time are singular", code="singular")
    return solved


class CellMap:
    """The linear map from [state, forcing at the nodes, history at the nodes] to [y, next state].

    With `constant_forcing`, it takes one value for each forcing, in place of one for each node.
    """

    def __init__(self, num: Terms, den: Terms, slowest: float, constant_forcing: bool) -> None:
        self.forcing_delays = [delay for delay, _ in num]
        self.history_delays = [delay for delay, _ in den[1:]]
        numerators = [q for _, q in num] + [-p for _, p in den[1:]]
        a, b, direct, self.roots = observer_form(numerators, den[0][1], slowest)
        self.matrices = a, b, direct
        self.order = order = len(a)
        constants = len(num) if constant_forcing else 0
        signals = len(numerators) - constants
        sources, weights, self._ones = _layout(order, constants, signals)
        product = np.concatenate([a, b], axis=1).take(sources, axis=1)[:, None] * weights
        self._per_width = product.reshape(DEGREE * order, sources.size)

        first = order + constants  # the first column that belongs to a node
        self._through = np.zeros((POINTS + order, first + POINTS * signals))
        for index, gain in enumerate(direct.tolist()):
            if gain and index < constants:
                self._through[:POINTS, order + index] = gain
            elif gain:
                column = first + POINTS * (index - constants)
                self._through[:POINTS, column : column + POINTS] = gain * _SAME_NODE
        if order:
            self._through[0, 0] = 1
        self._cache = WidthCache(_MAX_CACHED)

    def __call__(self, width: float, overlapping: int) -> Array:
        """The map for a cell that is longer than the first `overlapping` history delays."""
        if overlapping:
            return self._cache.get(self._overlapped, width, overlapping)
        return self._cache.get(self._plain, width)

    def _collocation(self, width: float) -> tuple[Array, Array]:
        """The equations for the states at the nodes: their matrix, and their right-hand sides."""
        equations = width * self._per_width
        equations.ravel()[self._ones] += 1.0
        return equations[:, : len(equations)], equations[:, len(equations) :]

    def _plain(self, width: float) -> Array:
        matrix = self._through.copy()
        if self.order:
            states = _solve(*self._collocation(width))
            matrix[1:POINTS] += states[:DEGREE]
            matrix[POINTS:] = states[DEGREE - 1 :: DEGREE]
        return matrix

    def _overlapped(self, width: float, count: int) -> Array:
        """Return the map of a cell that holds some of its own delayed nodes, as unknowns.

        The output and the states are solved for together. Eliminating the states first would
        follow the open loop across the cell, and an unstable plant's growth would cost digits.
        """
        collocation, driven = self._collocation(width)
        known = np.concatenate([self._through[:POINTS], driven])
        system = np.zeros((len(known), len(known)))
        system[:POINTS, :POINTS], system[POINTS:, POINTS:] = _SAME_NODE, collocation
        if self.order:
            system[1:POINTS, POINTS : POINTS + DEGREE] = -_SAME_NODE[1:, 1:]  # y's first state
        last = known.shape[1] - POINTS * len(self.history_delays)
        for delay in self.history_delays[:count]:
            outside, last = bisect_right(LISTED_FRACTIONS, delay / width), last + POINTS
            inside = known[:, last - POINTS + outside : last]
            system[:, :POINTS] -= inside @ interpolation(
                2 * (FRACTIONS[outside:] - delay / width) - 1
            )
            inside[:] = 0
        solved = _solve(system, known)
        return np.concatenate([solved[:POINTS], solved[POINTS + DEGREE - 1 :: DEGREE]])
