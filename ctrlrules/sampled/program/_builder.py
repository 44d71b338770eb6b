"""The equations of a sampled controller while they are put together.

A signal is a row of weights on the slots, so signals add and scale as arrays do.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._support import Array, Finding
from ...loops import PID
from .._held_plant import SamplingError
from ._program import Balance, Least, Limiter, Line, Program, Share, Table, Window

# The tables are dense, so this many slots take 30 MB for each.
_MOST_SLOTS = 2000
# A line has one number for each of its samples.
MAX_DELAY_SAMPLES = 1_000_000

Changes = dict[int, Array]  # for each slot, the row that is added to it


class Sum(NamedTuple):
    """Σ (I + growth)**i gain x[k - first - i] over `length` values of i, for the state x."""

    slot: int
    state: int
    first: int
    length: int
    growth: Array
    gain: Array

    @property
    def slots(self) -> slice:
        return slice(self.slot, self.slot + self.gain.size)

    def response(self, angle: Array) -> Array:
        """Return a row for each of its slots, at z = exp(j angle). Each pass doubles the terms."""
        total = np.zeros((self.gain.size, angle.size), complex)
        power, part, span = np.eye(self.gain.size) + self.growth, total + self.gain[:, None], 1
        while span <= self.length:
            back = np.exp(-1j * span * angle)
            if self.length & span:
                total = part + back * (power @ total)
            part, power, span = part + back * (power @ part), power @ power, 2 * span
        return total * np.exp(-1j * self.first * angle)


class Builder:
    """Slots, and the change of each state in auto. The inputs are named first."""

    def __init__(self, step: float, inputs: list[str]) -> None:
        self.step, self.names = step, list(inputs)
        self.inputs, self.noises = list(inputs), list[str]()
        self.outputs: list[str] = []
        self.changes: Changes = {}
        self.taps: dict[tuple[int, int], int] = {}  # from a state and an age to a slot
        self.sums: list[Sum] = []
        self.limiters: list[Limiter] = []
        self.leasts: list[Least] = []
        self.balances: list[Balance] = []
        self.findings: list[Finding] = []
        self.reported: dict[str, Array] = {}
        self.pids: dict[int, PID] = {}  # for each integrator that is a part of one
        self.of_plant: set[int] = set()  # the states of a discrete plant, which are left alone
        self.given: list[int] = []  # the inputs that are no measurement, such as set points
        self.leaky: set[int] = set()  # the states of stable poles that wind up as integrators do
        self.leak_offsets: dict[int, int] = {}  # for some of those, a slot that adds to the change
        # For each set point of an inner loop, two slots that are added to it, and its outer errors.
        self.inner_set_points: dict[str, tuple[int, int, list[tuple[int, int]]]] = {}
        self.zero = np.zeros(_MOST_SLOTS)
        self._sliding: Changes = {}
        self._remembered: dict[bytes, int] = {}

    def slots(self, name: str, count: int = 1) -> list[int]:
        if len(self.names) + count > _MOST_SLOTS:
            raise SamplingError(
                f"the sampled controller needs over {_MOST_SLOTS} states and delays; reduce its "
                "blocks, or split it up"
            )
        self.names += [name] * count
        return list(range(len(self.names) - count, len(self.names)))

    def rows(self, slots: list[int]) -> Array:
        found = np.zeros((len(slots), _MOST_SLOTS))
        found[range(len(slots)), slots] = 1.0
        return found

    def row(self, slot: int) -> Array:
        return self.rows([slot])[0]

    def widened(self, rows: Array) -> Array:
        """Return the rows of a `Linear` as signals."""
        return np.pad(rows, ((0, 0), (0, _MOST_SLOTS - rows.shape[1])))

    def limiter(self, name: str) -> int:
        """Return the slot of a limited signal, and keep the next one for its cut."""
        slot, _ = self.slots(name) + self.slots(f"{name}: what its limits cut off")
        return slot

    def least(self, name: str, rows: list[Array]) -> Array:
        """Return the smallest in size of these signals, or 0 if their signs differ."""
        if len(rows) == 1:
            return rows[0]
        self.leasts.append(Least(self.slots(name)[0], np.array(rows)))
        return self.row(self.leasts[-1].slot)

    def balance(self, shares: list[Share]) -> Array:
        """Return the signal of a `Balance`, which only manual mode and a reset work out."""
        self.balances.append(Balance(self.slots("a step of manual mode")[0], tuple(shares)))
        return self.row(self.balances[-1].slot)

    def last(self, signal: Array, name: str) -> int:
        """Return the state that holds the signal of one sample ago."""
        key = (signal + 0.0).tobytes()
        if key not in self._remembered:
            (slot,) = self.slots(f"{name}: the last value")
            self._remembered[key], self.changes[slot] = slot, signal - self.row(slot)
        return self._remembered[key]

    @property
    def measured(self) -> set[int]:
        """The slots that come from the plant."""
        return {*range(len(self.inputs))} - {*self.given} | self.of_plant

    @property
    def memories(self) -> set[int]:
        """The states that hold the past of a signal."""
        return {*self._remembered.values(), *(state for state, _ in self.taps)}

    def leaks(self, state: int) -> list[int]:
        """Return a state, after the first of its pair if it is the second of two leaky ones."""
        first = state - 1
        is_pair = {first, state} <= self.leaky and self.changes[first][state]
        return [first, state] if is_pair and self.changes[state][first] else [state]

    def _tap(self, state: int, age: int) -> Array:
        if age > MAX_DELAY_SAMPLES:
            raise SamplingError(
                f"the controller has a delay of {age:.3g} samples, and the limit is "
                f"{MAX_DELAY_SAMPLES}; sample less often"
            )
        if (state, age) not in self.taps:
            owner = self.names[state].partition(":")[0]
            (self.taps[state, age],) = self.slots(f"{owner}: the value {age + 1} samples ago")
        return self.row(self.taps[state, age])

    def past(self, state: int, samples: int) -> Array:
        """Return the signal of which this state is the `last`, at least one sample ago."""
        return self.row(state) if samples == 1 else self._tap(state, samples - 1)

    def window(self, state: int, first: int, last: int, growth: Array, gain: Array) -> Array:
        """Return the rows of Σ (I + growth)**(i - first) gain past(i), from `first` to `last`."""
        if first == last:
            return np.outer(gain, self.past(state, first))
        size, length, owner = gain.size, last - first + 1, self.names[state].partition(":")[0]
        entering, leaving = self._tap(state, first - 1), self._tap(state, last)
        own = self.slots(f"{owner}: a sum from {first} to {last} samples ago", size)
        fresh = self.slots(f"{owner}: that sum, begun anew", size)
        left = np.outer(np.linalg.matrix_power(np.eye(size) + growth, length) @ gain, leaving)
        for slots, taken in ((own, left), (fresh, 0.0)):
            changes = growth @ self.rows(slots) + np.outer(gain, entering) - taken
            self._sliding.update(zip(slots, changes, strict=True))
        self.sums.append(Sum(own[0], state, first - 1, length, growth, gain))
        return self.rows(own)

    def program(
        self, manual: Changes, rest: Changes, start: Changes, resting: set[int] | None = None
    ) -> Program:
        """Return the tables, without the slots that nothing uses.

        The lines of the `resting` states are put at rest in each sample of manual mode.
        """
        is_used = np.zeros(_MOST_SLOTS, bool)
        is_used[[*range(len(self.inputs)), *self.changes, *self._sliding, *self.taps.values()]] = 1
        is_used[[each.slot + cut for each in self.limiters for cut in (0, 1)]] = True
        is_used[[each.slot for each in self.leasts + self.balances]] = True
        inputs = [name for name in self.inputs if name not in self.noises]
        kept = [*map(self.inputs.index, inputs + self.noises)]
        kept += np.flatnonzero(is_used)[len(kept) :].tolist()
        place = {slot: index for index, slot in enumerate(kept)}

        def table(changes: Mapping[int, Array]) -> Table:
            own = {slot: row[kept] + 0.0 for slot, row in changes.items() if row[kept].any()}
            rows = np.array([*own.values()]).reshape(len(own), len(kept))
            return Table(np.array([place[slot] for slot in own], int), rows)

        def line(state: int) -> Line:
            taps = [(place[slot], age) for (own, age), slot in self.taps.items() if own == state]
            return Line(place[state], tuple(taps), state in (resting or ()))

        def share(each: Share) -> Share:
            return each._replace(value=each.value[kept], wanted=each.wanted[kept])

        sources = list(dict.fromkeys(state for state, _ in self.taps))
        return Program(
            self.step,
            tuple(self.names[slot] for slot in kept),
            tuple(inputs),
            tuple(self.noises),
            tuple(self.outputs),
            tuple(map(line, sources)),
            tuple(
                Window(place[e.slot], e.gain.size, sources.index(e.state), e.length)
                for e in self.sums
            ),
            tuple(e._replace(slot=place[e.slot], wanted=e.wanted[kept]) for e in self.limiters),
            tuple(Least(place[slot], rows[:, kept]) for slot, rows in self.leasts),
            table(self._sliding),
            table(self.changes),
            table(manual),
            table(rest),
            table(start),
            {name: row[kept] for name, row in self.reported.items()},
            tuple(Balance(place[slot], tuple(map(share, own))) for slot, own in self.balances),
        )
