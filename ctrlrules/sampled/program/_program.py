"""A sampled controller as tables of numbers, and the few lines that run them.

Every number that the controller keeps is a *slot* in one vector of values, and a *row* of weights
on that vector is a linear signal. One sample does this:

1. It reads the inputs, and the past of some states from delay lines.
2. It works out each limited signal in turn: what is wanted, what the limits or the operator let
   through, and the difference, its *cut*.
3. It adds a change to each state. The changes are one table in auto and another in manual, and they
   read the cuts, which is the anti-windup. Manual mode first works out its *balances*, in turn.

The generated C and Python follow `Running` line by line.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support import Array


class Table(NamedTuple):
    """values[slots] += rows · values. Changes, not new values, keep a slow pole accurate."""

    slots: Array
    rows: Array


class Line(NamedTuple):
    """The past of one state. Each tap is a slot, and how many samples old its value is."""

    state: int
    taps: tuple[tuple[int, int], ...]
    rests: bool = False  # whether in manual all its past is taken to be the present value

    @property
    def depth(self) -> int:
        return max(age for _, age in self.taps) + 1


class Window(NamedTuple):
    """A weighted sum over `length` samples of a line, at a cost that does not grow with them.

    Each sample adds one term and takes one away. The weights may grow as an unstable mode does, and
    so would the rounding. So a second sum, in the next `size` slots, starts from zero and only
    adds. Whenever it is complete, it takes the place of the first (Wang and Smith, 1997).
    """

    slot: int
    size: int
    line: int
    length: int


class Limiter(NamedTuple):
    """A signal with limits. The slot after its own holds its cut."""

    name: str
    slot: int
    wanted: Array
    low: float = -math.inf
    high: float = math.inf
    move: float = math.inf  # the largest change in one sample


class Least(NamedTuple):
    """The smallest in size of some signals, or 0 if their signs differ."""

    slot: int
    rows: Array


class Share(NamedTuple):
    """A limited signal that has some `value`, while `wanted` + `gain` · t is asked of it."""

    value: Array
    wanted: Array
    gain: float
    low: float
    high: float


class Balance(NamedTuple):
    """The t at which some signals, as limited, add up to their values, each in the units of t.

    With one signal and a gain of 1, that is its value within the limits, less what is wanted.
    """

    slot: int
    shares: tuple[Share, ...]


class Program(NamedTuple):
    """A controller at one sample time. Its `inputs` have the first slots, and then its `noises`."""

    step: float
    names: tuple[str, ...]  # of the slots
    inputs: tuple[str, ...]
    noises: tuple[str, ...]  # inputs that only add to a measurement, and so need not be given
    outputs: tuple[str, ...]  # the limiters that the plant reads, and that manual mode holds
    lines: tuple[Line, ...]
    windows: tuple[Window, ...]
    limiters: tuple[Limiter, ...]
    leasts: tuple[Least, ...]
    sliding: Table  # moves the windows on
    auto: Table
    manual: Table
    rest: Table  # from zero to the rest at given inputs and outputs
    start: Table  # from zero to the state before a first sample in auto, from its inputs
    reported: dict[str, Array]  # the rows of further signals, for a simulation
    balances: tuple[Balance, ...] = ()

    @property
    def output_limiters(self) -> list[Limiter]:
        by_name = {each.name: each for each in self.limiters}
        return [by_name[name] for name in self.outputs]


def _least(values: list[float]) -> float:
    return max(min(values), 0.0) + min(max(values), 0.0)


def _balance(shares: Iterable[Share], values: Array) -> float:
    spans = []  # for each signal: the t that suits it, and how far from there it meets its limits
    for value_row, wanted_row, gain, low, high in shares:
        value = min(max(float(value_row @ values), low), high)
        ends = sorted([(low - value) / gain, (high - value) / gain])
        spans.append(((value - float(wanted_row @ values)) / gain, *ends))

    def excess(t: float) -> float:
        return sum(min(max(t - own, below), above) for own, below, above in spans)

    # The excess rises with t, and is straight between its corners.
    left, right = min(spans)[0], max(spans)[0]
    for corner in (own + end for own, *ends in spans for end in ends):
        if left < corner < right:
            left, right = (corner, right) if excess(corner) < 0 else (left, corner)
    under, over = excess(left), excess(right)
    return left + (right - left) * under / (under - over) if under < 0 else left


class Running:
    """A program and its values. The numbers that it is given are finite."""

    def __init__(self, program: Program) -> None:
        self.program, self.values = program, np.zeros(len(program.names))
        self._ends = program.output_limiters
        self.outputs = [0.0] * len(self._ends)
        self.held: dict[str, float] = {}  # the outputs of manual mode
        self.is_manual = self.has_started = False
        self.rings = [[0.0] * line.depth for line in program.lines]
        # For each line, how many samples it has taken since it was at rest, and its value then.
        self.taken, self._older = [0] * len(self.rings), [0.0] * len(self.rings)

    def manual(self, outputs: Iterable[float]) -> None:
        self.held, self.is_manual = dict(zip(self.program.outputs, outputs, strict=True)), True

    def auto(self) -> None:
        if self.is_manual and not self.has_started:
            self.outputs = list(self.held.values())
        self.is_manual = False

    def reset(self, inputs: Sequence[float], outputs: Sequence[float]) -> None:
        """Put the states at rest. A sample as in manual then makes the outputs fit them."""
        self._clear(inputs, outputs, self.program.rest)
        self._limit(
            [each for each in self.program.limiters if each.name not in self.program.outputs]
        )
        self._follow()
        self._settle(range(len(self.rings)))

    def step(self, inputs: Sequence[float], report: Array | None = None) -> list[float]:
        """Run one sample, and return the outputs; or the signals of the rows in `report`."""
        program = self.program
        if not self.has_started and self.held:
            self.reset(inputs, [min(max(self.held[e.name], e.low), e.high) for e in self._ends])
        elif not self.has_started:
            self._clear(inputs, self.outputs, program.start)
            self._settle(range(len(self.rings)))
        values = self.values
        values[: len(inputs)] = inputs
        if program.lines:
            self.recall()
        self._limit(program.limiters)
        for slot, rows in program.leasts:
            values[slot] = _least((rows @ values).tolist())
        self.outputs = [values.item(each.slot) for each in self._ends]
        found = self.outputs if report is None else (report @ values).tolist()
        if self.is_manual:
            self._follow()
            self._settle(index for index, line in enumerate(program.lines) if line.rests)
        else:
            self._add(program.auto)
        return found

    def _follow(self) -> None:
        for slot, shares in self.program.balances:
            self.values[slot] = _balance(shares, self.values)
        self._add(self.program.manual)

    def _add(self, table: Table) -> None:
        self.values[table.slots] += table.rows @ self.values

    def _clear(self, inputs: Sequence[float], outputs: Sequence[float], table: Table) -> None:
        self.values[:] = 0.0
        self.values[: len(inputs)] = inputs
        self.values[[each.slot for each in self._ends]] = self.outputs = list(outputs)
        self._add(table)
        self.has_started = True

    def _settle(self, lines: Iterable[int]) -> None:
        """Take the whole past of these lines to be their present value."""
        for index in lines:
            self.taken[index] = 0
            self._older[index] = self.values.item(self.program.lines[index].state)
            for slot, size, line, _ in self.program.windows:
                if line == index:
                    self.values[slot + size : slot + 2 * size] = 0.0

    def recall(self) -> None:
        """Store the states that have a line, read the taps, and move the windows on."""
        cells: Any = self.values.data  # Python's own floats, which are faster one by one
        for index, (state, taps, _) in enumerate(self.program.lines):
            ring, taken = self.rings[index], self.taken[index]
            ring[taken % len(ring)] = cells[state]
            for slot, age in taps:
                cells[slot] = (
                    ring[(taken - age) % len(ring)] if age <= taken else self._older[index]
                )
            self.taken[index] += 1
        if self.program.windows:
            self._add(self.program.sliding)
        for slot, size, line, length in self.program.windows:
            if not self.taken[line] % length:
                for place in range(slot, slot + size):
                    cells[place], cells[place + size] = cells[place + size], 0.0

    def _limit(self, limiters: Iterable[Limiter]) -> None:
        values = self.values
        for name, slot, row, low, high, move in limiters:
            wanted, last = float(row @ values), values.item(slot)
            value = self.held.get(name, wanted) if self.is_manual else wanted
            value = min(max(min(max(value, last - move), last + move), low), high)
            values[slot], values[slot + 1] = value, value - wanted
