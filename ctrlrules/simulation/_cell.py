"""The map across one cell of time, by Radau collocation.

With N(s)/D(s) written as p0(s) y = Σ q_j(s) u(t - σ_j) - Σ p_k(s) y(t - τ_k), the delayed signals
are known inputs of an ordinary state space in observer form, and y is the only history.
"""

import numpy as np
from numpy.polynomial import chebyshev

from .._support import Array, observer_form
from ..systems import Terms
from ._piecewise import DEGREE, NODES, POINTS, SHARES, interpolation


def _integration() -> Array:
    """From a function at the Radau nodes to its integral from 0 to each, on a unit cell."""
    series = np.linalg.inv(chebyshev.chebvander(NODES[1:], DEGREE - 1))
    return chebyshev.chebvander(NODES[1:], DEGREE) @ chebyshev.chebint(series, lbnd=-1) / 2


INTEGRATION = _integration()
_FROM_NODES = np.hstack([np.zeros((DEGREE, 1)), INTEGRATION])  # the left end has no weight
_SAME_NODE = np.eye(POINTS)
_MAX_CACHED = 2000

# Before the output has risen, a cell's error cannot be held below this share of the states.
STATE_ROUNDING = 1e-15
# The indices square the output, so a run ends while that is still a number.
OVERFLOW = 1e150


def require_no_overflow(largest: float, now: float) -> None:
    if not largest < OVERFLOW:
        raise ValueError(
            f"the response is unstable and overflows at time {now:.4g}; shorten the horizon"
        )


def _kron(a: Array, b: Array) -> Array:
    """`np.kron` for matrices, in a tenth of its time."""
    return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), a.shape[1] * b.shape[1])


class CellMap:
    """Maps [state, forcing at the nodes..., history at the nodes...] to [y, next state]."""

    def __init__(self, num: Terms, den: Terms, slowest: float) -> None:
        self.forcing_delays = [delay for delay, _ in num]
        self.history_delays = [delay for delay, _ in den[1:]]
        numerators = [*(q for _, q in num), *(-p for _, p in den[1:])]
        self._a, self._b, self.direct, self.roots = observer_form(numerators, den[0][1], slowest)
        self.order = order = len(self._a)
        self._spread = _kron(self._a, INTEGRATION)
        self._driven = _kron(self._b, _FROM_NODES)
        self._start = np.repeat(np.eye(order), DEGREE, axis=0)
        self._through = np.zeros((POINTS + order, order + POINTS * self.direct.size))
        self._through[:POINTS, order:] = _kron(self.direct[None], _SAME_NODE)
        self._through[0, :order][:1] = 1
        self._cache: dict[tuple[str, int], Array] = {}

    def __call__(self, width: float, overlapping: int) -> Array:
        """The map for a cell that is longer than the first `overlapping` history delays."""
        key = f"{width:.12e}", overlapping
        if key not in self._cache:
            if len(self._cache) > _MAX_CACHED:
                self._cache.clear()
            self._cache[key] = (
                self._overlapped(width, overlapping) if overlapping else self._plain(width)
            )
        return self._cache[key]

    def _collocation(self, width: float) -> tuple[Array, Array]:
        """The equations for the states at the nodes: their matrix, and their right-hand sides."""
        system = -width * self._spread
        system.flat[:: system.shape[0] + 1] += 1
        return system, np.concatenate([self._start, width * self._driven], 1)

    def _plain(self, width: float) -> Array:
        matrix = self._through.copy()
        if self.order:
            states = np.linalg.solve(*self._collocation(width))
            matrix[1:POINTS] += states[:DEGREE]
            matrix[POINTS:] = states[DEGREE - 1 :: DEGREE]
        return matrix

    def _overlapped(self, width: float, count: int) -> Array:
        """Where a delayed node falls in this very cell, its value is part of the unknown.

        The output and the states are solved for together. Eliminating the states first would
        follow the open loop across the cell, and an unstable plant's growth would cost digits.
        """
        collocation, driven = self._collocation(width)
        size = len(collocation)
        known = np.vstack([self._through[:POINTS], driven])
        system = np.eye(POINTS + size)
        system[POINTS:, POINTS:] = collocation
        if self.order:
            system[1:POINTS, POINTS : POINTS + DEGREE] -= np.eye(DEGREE)  # y holds the first state
        for index, delay in enumerate(self.history_delays[:count]):
            shares = SHARES - delay / width
            first = self.order + POINTS * (len(self.forcing_delays) + index)
            columns = first + np.flatnonzero(shares > 0)
            system[:, :POINTS] -= known[:, columns] @ interpolation(2 * shares[shares > 0] - 1)
            known[:, columns] = 0
        solved = np.linalg.solve(system, known)
        return np.vstack([solved[:POINTS], solved[POINTS + DEGREE - 1 :: DEGREE]])
