"""The states with which a drawn controller asks for the outputs that the operator holds.

Each result is a matrix with a row for each slot: its new value, as a sum of the present ones.

Some states are *set*, such as the integrators. They meet these conditions in turn, each as far as
the earlier ones allow: every held signal is what the controller asks for, and every inner
integrator is at rest. A signal at its limit only has to be asked for that or more.
"""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.sparse import csgraph

from ..._support import Array
from ._builder import Builder, Changes
from ._linear import Linear
from ._program import Limiter, Share
from ._slow_modes import product

# A singular value under this share of the largest is rounding.
CANCELLED = 1e-9
# A correction that begins at a limit is whole a thousandth of its size from there. A jump in its
# place would let rounding decide.
STEEP = 1e3


def has_range(limiter: Limiter) -> bool:
    return math.isfinite(limiter.low) or math.isfinite(limiter.high)


def clipped(
    build: Builder, signal: Array, low: float, high: float, less: Array | None = None
) -> Array:
    """Return the signal within these limits, `less` another, as manual mode works it out."""
    return build.balance([Share(signal, build.zero if less is None else less, 1.0, low, high)])


def lesser(build: Builder, first: Array, second: Array) -> Array:
    """Return the smaller in size of two signals, or 0 if their signs differ, in manual mode."""
    below = first + clipped(build, second - first, -math.inf, 0.0)
    above = first + clipped(build, second - first, 0.0, math.inf)
    return clipped(build, below, 0.0, math.inf) + clipped(build, above, -math.inf, 0.0)


def inverse(*levels: Array) -> Array:
    """Return the least-squares inverse of some rows, in which each level precedes the next.

    Its rank does not depend on the units.
    """
    matrix = np.vstack(levels)
    found, free, end = np.zeros(matrix.T.shape), np.eye(matrix.shape[1]), 0
    columns = np.abs(matrix).max(axis=0, initial=0)
    columns = np.where(columns, columns, 1.0)
    rows = np.abs(matrix / columns).max(axis=1, keepdims=True, initial=0)
    rows = np.where(rows, rows, 1.0)
    matrix, same = matrix / columns / rows, np.eye(len(matrix))
    for level in levels:
        own, end = slice(end, end + len(level)), end + len(level)
        if level.size and free.size:
            left, sizes, right = np.linalg.svd(matrix[own] @ free)
            rank = np.count_nonzero(sizes > CANCELLED)
            step = free @ (right[:rank].T / sizes[:rank]) @ left[:, :rank].T
            found, free = found + step @ (same[own] - matrix[own] @ found), free @ right[rank:].T
    return found / rows.T / columns[:, None]


def at_rest(linear: Linear, states: Collection[int], kept: Collection[int]) -> Array:
    """Return the matrix that puts these states and their past at rest, but not the `kept` ones."""
    emptied = [slot for _, slot, _ in linear.build.inner_set_points.values()]
    is_own = linear.at_rest[:, list(states)].any(axis=1, keepdims=True)
    values = np.where(is_own, linear.at_rest, np.eye(linear.width))
    values[:, emptied] = 0.0
    others = [state for state in states if state not in (*kept, *emptied)]
    static, settled = linear.changes[others] @ values, np.eye(linear.width)
    own, static[:, others] = static[:, others], 0.0
    settled[others] = -np.linalg.solve(own, static)
    return values @ settled


class Following:
    """The `values` with these `states` at rest, and the `chosen` ones set by the `held` signals.

    `given` has the rows that take the place of some slots. A `free` limited signal is whatever
    suits the states that it feeds.
    """

    def __init__(
        self,
        linear: Linear,
        states: Collection[int],
        chosen: Sequence[int],
        held: Sequence[Limiter],
        free: Sequence[Limiter] = (),
        given: Mapping[int, Array] | None = None,
    ) -> None:
        self.linear, self.held, build = linear, held, linear.build
        rest, same = at_rest(linear, states, chosen), np.eye(linear.width)
        unknown = [*chosen, *(each.slot for each in free)]
        errors = [linear.wanted[each.name] - same[each.slot] for each in (*held, *free)]
        rows = product(
            np.vstack([errors[: len(held)], linear.changes[chosen], *errors[len(held) :]]), rest
        )
        # An outermost state cannot be at rest while it has an error. So it is put at rest for some
        # other error, which settles only how several such states share the output.
        is_outermost = np.zeros((len(rows), 1), bool)
        for place, state in enumerate(chosen, len(held)):
            is_outermost[place] = not rows[place, [*{*unknown} - {*build.leaks(state)}]].any()
        is_error = is_outermost & (rows != 0)
        is_error[:, [*unknown, *build.leak_offsets.values()]] = False
        matrix = np.hstack([rows[:, unknown], (rows * is_error)[:, is_error.any(axis=0)]])
        rows[is_error] = 0.0
        gains = inverse(*np.split(matrix, [len(held), len(held) + len(chosen)]))[: len(unknown)]
        values = build.rows(list(range(linear.width)))
        for slot, row in (given or {}).items():
            values[slot] = row
        values[unknown] = 0.0
        for _ in range(2):  # a tiny leak beside an integrator magnifies the first pass's rounding
            values[unknown] -= gains @ (rows @ values)
        self.values = rest @ values
        # How the slots, and how the held signals as they are asked for, follow each held signal.
        self._moves = rest[:, unknown] @ gains[:, : len(held)]
        self._shares = rows[: len(held), unknown] @ gains[:, : len(held)]

    def is_met(self, limiter: Limiter) -> bool:
        """Return whether the states alone can ask for any value of this held signal."""
        place = [each.name for each in self.held].index(limiter.name)
        return bool(abs(1 - self._shares[place, place]) < CANCELLED)

    def wanted(self, limiter: Limiter) -> Array:
        return self.linear.wanted[limiter.name] @ self.values

    def changes(self, slots: Collection[int]) -> Changes:
        """Return what takes these slots to their values, and then one sample on."""
        moved, row = self.values + self.linear.changes @ self.values, self.linear.build.row
        return {slot: moved[slot] - row(slot) for slot in slots}

    def balance(self) -> list[str]:
        """Heed the limits of signals that share one state, as in split range.

        Return the limited signals that share several, for which the mean has to do.
        """
        is_coupled = np.abs(self._shares * self._shares.T) > CANCELLED
        labels, others = csgraph.connected_components(is_coupled)[1], []
        for group in (np.flatnonzero(labels == label) for label in np.unique(labels)):
            limiters = [self.held[k] for k in group.tolist()]
            if group.size == 1 or not any(map(has_range, limiters)):
                continue
            if round(self._shares[group, group].sum()) > 1:  # the trace of a projection is its rank
                others += [each.name for each in limiters]
                continue
            shares = [
                Share(self.values[each.slot], self.wanted(each), gain, each.low, each.high)
                for each, gain in zip(limiters, self._shares[group, group[0]].tolist(), strict=True)
            ]
            self.values += np.outer(self._moves[:, group[0]], self.linear.build.balance(shares))
        return others
