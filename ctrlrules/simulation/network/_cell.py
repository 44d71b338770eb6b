"""One cell of time of a network, by the Radau collocation of `stepper/_cell.py`.

With its delays open, a large network falls apart into small blocks: a lag for each element of the
plant, an integrator for each controller. They are solved in the order in which they feed each
other, and those that do not depend on each other in one batch.

Signals are arrays by row, node of the cell, and column. Each column is a run of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ..._support import Array, balancing
from ...systems import Realisation
from ..stepper._cell import INTEGRATION, WidthCache
from ..stepper._piecewise import DEGREE, POINTS

# A larger block is made triangular first.
_LARGEST_BLOCK = 4
# A matrix with more entries than this, and at most this fraction of them not zero, is kept sparse.
_SMALL_MATRIX, _SPARSE_DENSITY = 2000, 0.1
# The inverses that are kept for widths that may come again hold at most this many numbers.
_MAX_CACHED = 5_000_000


class _Batch(NamedTuple):
    states: Array  # a row for each block
    spread: Array  # for each block, its part of A times the integration matrix
    coupling: Any  # the rows of A without the blocks themselves; None if nothing is left


def _compact(matrix: Array) -> Any:
    is_sparse = matrix.size > _SMALL_MATRIX and np.mean(matrix != 0) <= _SPARSE_DENSITY
    return sparse.csr_array(matrix) if is_sparse else np.ascontiguousarray(matrix)


def _product(matrix: Any, signals: Array) -> Array:
    rows, *rest = signals.shape
    return (matrix @ signals.reshape(rows, rest[0] * rest[1])).reshape(-1, *rest)


def _blocks(a: Array) -> list[Array]:
    """The sets of states that feed each other."""
    count, labels = csgraph.connected_components(sparse.csr_array(a != 0), True, "strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def with_small_blocks(model: Realisation) -> Realisation:
    """The same system, with each block balanced, and each large one in its real Schur form."""
    a, b, c = model.a.copy(), model.b.copy(), model.c.copy()
    for block in _blocks(a):
        if block.size > 1:
            own = np.ix_(block, block)
            balanced, scales = balancing(a[own])
            rotation = np.eye(block.size)
            if block.size > _LARGEST_BLOCK:
                balanced, rotation = linalg.schur(balanced)
            forth, back = scales[:, None] * rotation, rotation.T / scales
            a[:, block], c[:, block] = a[:, block] @ forth, c[:, block] @ forth
            a[block], b[block] = back @ a[block], back @ b[block]
            a[own] = balanced
    return model._replace(a=a, b=b, c=c)


def _batches(a: Array) -> list[_Batch]:
    waiting, between = _blocks(a), a.copy()
    for block in waiting:
        between[np.ix_(block, block)] = 0
    batches, solved = [], np.zeros(len(a), dtype=bool)
    while waiting:
        is_ready = np.count_nonzero(between[:, ~solved], axis=1) == 0
        ready = [block for block in waiting if is_ready[block].all()]
        waiting = [block for block in waiting if not is_ready[block].all()]
        for size in sorted({block.size for block in ready}):
            states = np.array([block for block in ready if block.size == size])
            spread = np.array([np.kron(a[np.ix_(own, own)], INTEGRATION) for own in states])
            rows = between[states.ravel()]
            batches.append(_Batch(states, spread, _compact(rows) if rows.any() else None))
            solved[states] = True
    return batches


class NetworkCell:
    """The collocation solver for one cell, for a realisation `with_small_blocks`."""

    def __init__(self, model: Realisation) -> None:
        self._b, self._c, self._d = map(_compact, (model.b, model.c, model.d))
        self._batches = _batches(model.a)
        self.roots = np.concatenate(
            [np.zeros(0), *(np.linalg.eigvals(model.a[np.ix_(b, b)]) for b in _blocks(model.a))]
        )
        numbers = sum(each.spread.size for each in self._batches)
        self._cache = WidthCache(_MAX_CACHED // max(numbers, 1))

    def _inverses(self, width: float) -> list[Array]:
        spreads = (batch.spread for batch in self._batches)
        return [np.linalg.inv(np.eye(each.shape[1]) - width * each) for each in spreads]

    def __call__(self, width: float, state: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the rows of C and the last state, from the first state and inputs [w; u]."""
        columns = state.shape[1]
        rates, states = _product(self._b, inputs), np.zeros((len(state), POINTS, columns))
        states[:, 0] = state
        inverses = self._cache.get(self._inverses, width)
        for batch, inverse in zip(self._batches, inverses, strict=True):
            own = batch.states.ravel()
            rate = rates[own]
            if batch.coupling is not None:
                rate += _product(batch.coupling, states)
            known = state[own, None] + width * (INTEGRATION @ rate[:, 1:])
            solved = inverse @ known.reshape(len(inverse), -1, columns)
            states[own, 1:] = solved.reshape(own.size, DEGREE, columns)
        return _product(self._c, states) + _product(self._d, inputs), states[:, -1]
