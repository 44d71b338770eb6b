"""A controller's equations while some of its signals are held: in frequency, and at rest.

Frequencies are angles, in radians per sample.
"""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse import csgraph

from ..._support import Array, is_singular
from ._builder import Builder

# A loop whose static gain is 1 to within about 1e-9 is an integrator. `is_singular` allows 1e-13.
_LOOSER = 1e4


class Resolvent:
    """Solves (z - 1 - growth) x = drive at many frequencies at once, by the Schur form."""

    def __init__(self, growth: Array) -> None:
        if not growth.size:
            self._triangle = self._into = self._back = growth
            return
        balanced, scales = linalg.matrix_balance(growth)
        self._triangle, basis = linalg.schur(balanced, "complex")
        self._into, self._back = basis.conj().T @ np.linalg.inv(scales), scales @ basis

    @property
    def eigenvalues(self) -> Array:
        return np.diag(self._triangle)

    def __call__(self, angle: Array, rows: Array, drive: Array) -> Array:
        """Return rows · x. `drive` and the result are shaped (rows, columns, angles)."""
        shift, states = np.expm1(1j * angle), np.tensordot(self._into, drive, 1) + 0j
        states = states * np.ones(angle.size)
        for row in reversed(range(len(states))):
            later = np.tensordot(self._triangle[row, row + 1 :], states[row + 1 :], 1)
            states[row] = (states[row] + later) / (shift - self._triangle[row, row])
        return np.tensordot(rows @ self._back, states, 1)


def log_of_factors(growths: Array, angle: Array) -> Array:
    """Return the logarithm of Π (1 - (1 + growth)/z)."""
    shift = np.expm1(1j * angle)
    return sum(
        (np.log(shift - each) - 1j * angle for each in growths), np.zeros(angle.size, complex)
    )


def solved(matrices: Array, right: Array) -> tuple[Array, Array]:
    """Return the solution of each system in a stack, and the logarithm of its determinant."""
    if matrices.shape[1] == 1:  # the usual case, for which LAPACK is slow
        return right / matrices, np.log(matrices[:, 0, 0])
    sign, size = np.linalg.slogdet(matrices)
    return np.linalg.solve(matrices, right), size + 1j * np.angle(sign)


class Linear:
    """The equations in which the `held` signals are given, and every other limiter passes.

    Only the `saturated` ones have a cut, and a `Least` is its first signal. The `states` are those
    that something moves, less those that are `fixed`. The `tight` ones lose their leak.
    """

    def __init__(
        self,
        build: Builder,
        held: Collection[str],
        saturated: Collection[str] = (),
        fixed: Collection[int] = (),
        tight: Collection[int] = (),
    ) -> None:
        self.build, self.width = build, (width := len(build.names))
        self._spelled = np.eye(width)
        self.wanted = {}
        for name, slot, row, *_ in build.limiters:
            self.wanted[name] = wanted = self.spelled(row)
            self._spelled[slot + 1] = self._spelled[slot] - wanted if name in saturated else 0.0
            self._spelled[slot] = self._spelled[slot] if name in held else wanted
        for slot, rows in build.leasts:
            self._spelled[slot] = self.spelled(rows[0])
        # Each slot that is read from the past, at rest, as a multiple of its state.
        self.at_rest = np.eye(width)
        for (state, _), slot in build.taps.items():
            self.at_rest[slot] = self.at_rest[state]
        self._pattern = self.at_rest.copy()
        for each in build.sums:
            gains = each.response(np.zeros(1)).real
            self.at_rest[each.slots] = gains * self.at_rest[each.state]
            self._pattern[each.slots] = self.at_rest[each.state]
        self.changes = np.zeros((width, width))
        for slot, row in build.changes.items():
            self.changes[slot] = 0.0 if slot in fixed else self.spelled(row)
        for state in tight:
            self.changes[state, build.leaks(state)] = 0.0
        self._moves = self.reads(self.changes).T
        given = [*range(len(build.inputs)), *(each.slot for each in build.limiters), *fixed]
        self.states = sorted(self.downstream(given) & build.changes.keys() - {*fixed})

    def spelled(self, row: Array) -> Array:
        """Return a signal in the slots that are left."""
        return row[..., : self.width] @ self._spelled

    def signal(self, name: str) -> Array:
        """Return a signal of the diagram, before any limits."""
        return self.wanted.get(name, self.spelled(self.build.reported[name]))

    def is_moved(self, name: str, slots: Collection[int]) -> bool:
        """Return whether any of these slots acts on a signal."""
        return bool(self.reads(self.signal(name))[list(self.downstream(slots))].any())

    def reads(self, rows: ArrayLike) -> Array:
        """Return for each slot whether these signals read it, or its past."""
        return np.abs(rows) @ self._pattern > 0

    def downstream(self, slots: Collection[int]) -> set[int]:
        """Return these slots, and the states that they move."""
        reached, front = set(slots), list(slots)
        while front:
            front = [*{*np.flatnonzero(self._moves[front].any(axis=0)).tolist()} - reached]
            reached.update(front)
        return reached

    def integrators(self) -> list[int]:
        """Return a state for each mode at z = 1, be it an integral or a loop with a gain of 1."""
        static, sizes = self.changes @ self.at_rest, np.abs(self.changes) @ np.abs(self.at_rest)
        found, pending = [], [np.array(self.states, int)] if self.states else []
        while pending:
            states = pending.pop()
            labels = csgraph.connected_components(
                sizes[np.ix_(states, states)] > 0, True, "strong"
            )[1]
            for loop in (states[labels == label] for label in np.unique(labels)):
                own = np.ix_(loop, loop)
                if not is_singular(static[own], _LOOSER * sizes[own]):
                    continue
                scales = sizes[own].sum(axis=1, keepdims=True)
                left, _, right = np.linalg.svd(static[own] / np.where(scales, scales, 1))
                shares = np.abs(left[:, -1] * right[-1])
                place = int(np.argmax(shares + (shares > 0) * (np.diag(sizes[own]) == 0)))
                found.append(int(loop[place]))
                pending += [np.delete(loop, place)] if loop.size > 1 else []
        return sorted(found)

    @property
    def growth(self) -> Array:
        """The changes of the states, from the states."""
        return self.changes[np.ix_(self.states, self.states)]

    @property
    def delay(self) -> float:
        """The sum of the longest delay of each line, in samples."""
        return sum(dict(sorted(self.build.taps)).values())

    def exponents(self) -> Array:
        """Return the logarithm of each pole, apart from the loops through delay lines."""
        poles = 1 + np.linalg.eigvals(self.growth).astype(complex)
        return np.log(poles[np.abs(poles) > math.exp(-math.pi)])

    def transfer(
        self, rows: Sequence[Array], slots: Sequence[int]
    ) -> Callable[[Array], tuple[Array, Array]]:
        """Return the function of angles that gives the response of these signals to these slots.

        A state among the slots stands for a signal that is added to its change. The function gives
        an array shaped (angles, rows, slots), and the logarithm of the characteristic polynomial.
        """
        build, states, count = self.build, self.states, len(rows)
        taps = {key: slot for key, slot in build.taps.items() if key[0] in states}
        sums = [each for each in build.sums if each.state in states]
        lines = sorted({state for state, _ in taps})
        whole = np.vstack([self.changes[states], *rows, np.eye(self.width)[lines]])
        given = whole[:, slots]
        for column, slot in enumerate(slots):
            if slot in states:
                given[:, column] = np.arange(len(whole)) == states.index(slot)
        resolvent = Resolvent(self.growth)

        def at(angle: Array) -> tuple[Array, Array]:
            drive = np.zeros((len(whole), len(slots) + len(lines), angle.size), complex)
            drive[:, : len(slots)] = given[:, :, None]
            for (state, age), slot in taps.items():
                if whole[:, slot].any():
                    late = np.outer(whole[:, slot], np.exp(-1j * age * angle))
                    drive[:, len(slots) + lines.index(state)] += late
            for each in sums:
                late = whole[:, each.slots] @ each.response(angle)
                drive[:, len(slots) + lines.index(each.state)] += late
            moved, direct = np.split(drive, [len(states)])
            found = (resolvent(angle, whole[len(states) :, states], moved) + direct).transpose(
                2, 0, 1
            )
            characteristic = log_of_factors(resolvent.eigenvalues, angle)
            (forward, from_lines), (to_lines, around) = (
                np.split(part, [len(slots)], axis=2) for part in np.split(found, [count], axis=1)
            )
            if not lines:
                return forward, characteristic
            closed, of_lines = solved(np.eye(len(lines)) - around, to_lines)
            return forward + from_lines @ closed, characteristic + of_lines

        return at
