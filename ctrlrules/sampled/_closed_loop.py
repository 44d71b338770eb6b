"""A sampled controller around a continuous plant.

The run goes in blocks of samples, each in three passes:

1. what the load adds to the states within each sample, for all samples at once;
2. the loop itself, with one product of a matrix and a vector for each sample;
3. the outputs between the samples, again for all at once.

Each output has its own delayed copies of the plant's states. Of the copies of one state, only the
least delayed, its *original*, moves on from its own past. The others are read from it anew at each
sample, so that a shared integrator or unstable pole remains one mode.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support import Array, Refusal
from ..simulation import OVERFLOW, Polyline
from ._between_samples import Block, Timetable
from ._clock import Clock, Input
from ._held_plant import HeldOutput, SamplingError

# Each event of each output keeps five numbers for the indices, so this many take 1.6 GB.
_MOST_EVENTS = 40_000_000
# A block is long enough to hide the cost of setting it up, and short enough for the cache. Those of
# a large plant are shorter, so that a map for each of their samples has this many numbers in all.
_LONGEST_BLOCK, _BLOCK_NUMBERS = 4096, 4_000_000


# From the sampled outputs y + n and then the given signals, to the plant's inputs.
Step = Callable[[list[float]], Sequence[float]]


class Drivers(NamedTuple):
    """The controller and the signals that act on the plant."""

    controller: Step
    given: list[Input]  # to the controller
    r: list[Input]  # for each output, what its error is taken from
    d: list[Input]  # for each input
    n: list[Input]  # for each output


class Trace(NamedTuple):
    """The record of one output."""

    y: Array  # at the times that were asked for
    y_lines: Polyline
    e_lines: Polyline


class _Originals(NamedTuple):
    """The source of every delayed copy: this `state` of this `output`, at an earlier time.

    That time is at the `phase`, in (0, 1], of the sample that ended `lag` samples ago.
    """

    output: Array
    state: Array
    lag: Array
    phase: Array

    @staticmethod
    def of(outputs: list[HeldOutput], clock: Clock) -> "_Originals":
        found = defaultdict(list)
        for index, output in enumerate(outputs):
            for place, (state, delay) in enumerate(output.copies):
                found[state].append((delay, index, place))
        copies = [copy for output in outputs for copy in output.copies]
        chosen = np.array([min(found[state]) for state, _ in copies]).reshape(-1, 3).T
        lag, part = clock.split(np.array([delay for _, delay in copies]) - chosen[0])
        return _Originals(chosen[1].astype(int), chosen[2].astype(int), lag, 1 - part)


class _Recorder:
    """Gathers the output and the error of one loop, block by block."""

    def __init__(
        self, table: Timetable, r: Input, d: list[Input], times: Array, clock: Clock
    ) -> None:
        corners = [r.jumps / clock.step]
        for source, delay in zip(table.output.inputs, table.output.plant.delays, strict=True):
            corners.append(np.maximum(d[source].corners, 0) / clock.step + delay)
        self.asked = clock.split(times / clock.step, table.phases)
        self.corners = clock.split(np.sort(np.concatenate(corners)), table.phases)
        most = clock.samples * table.phases.size + times.size + self.corners.sample.size
        self._edges, self._lines = np.empty(most + 1), np.empty((4, most))
        self._y, self._count = np.zeros(times.size), 0

    def add(
        self, block: Block, times: Array, y: tuple[Array, Array], r: tuple[Array, Array]
    ) -> None:
        """Record a block: `y` at both ends of each gap, and `r` around each event."""
        (left, right), (before, after), first = y, r, self._count
        self._count += left.size
        self._edges[first : self._count + 1] = times
        self._lines[:, first : self._count] = left, right, after[:-1] - left, before[1:] - right
        self._y[self.asked.among(*block.events.sample[[0, -1]])] = left[block.asked]

    def trace(self) -> Trace:
        edges, lines = self._edges[: self._count + 1], self._lines[:, : self._count]
        return Trace(self._y, Polyline(edges, *lines[:2]), Polyline(edges, *lines[2:]))


class ClosedLoop:
    """The sampled loops as one difference equation, whose history has a row for each sample.

    A row is [the originals, y + n, the given signals, the plant's inputs].
    The originals have a column for each copy, which reads it its `lag` later.
    """

    def __init__(self, outputs: list[HeldOutput], clock: Clock, drivers: Drivers) -> None:
        self._drivers = drivers
        self._clock, self._originals = clock, _Originals.of(outputs, clock)
        source, _, lag, phase = self._originals
        self._tables = [
            Timetable(each, clock, phase[source == k]) for k, each in enumerate(outputs)
        ]
        events = sum(table.phases.size for table in self._tables)
        if events * clock.samples > _MOST_EVENTS:
            raise SamplingError(
                f"with its many delays, this plant has a limit of {_MOST_EVENTS // events} "
                "samples; shorten the run, or sample less often"
            )
        ends = np.cumsum([each.c.size for each in outputs])
        self._copies = np.split(np.arange(lag.size), ends[:-1])  # the columns of each output
        counts = [lag.size, len(outputs), len(drivers.given), len(drivers.d)]
        self._measured, self._given, self._moves, self._width = np.cumsum(counts).tolist()
        # What each output reads of the originals in its own row of the history.
        self._instant = np.zeros((len(outputs), lag.size))
        for row, output, own in zip(self._instant, outputs, self._copies, strict=True):
            row[own] = output.c * (lag[own] == 0)
        weights = self._weights()
        delays = np.concatenate([lag, *(table.arrivals.sample for table in self._tables)])
        self._depth = int(delays.max(initial=0)) + 2  # the age of the oldest row that is read
        self._places = np.array(
            [(self._depth - age) * self._width + column for age, column in weights], int
        )
        self._matrix = np.array([*weights.values()]).reshape(-1, self._given).T.copy()
        self._matrix[self._measured :] += self._instant @ self._matrix[: self._measured]

    def _read_from(self, index: int) -> tuple[Array, Array, Array]:
        """Return the copies whose originals are in this output, with their places and states."""
        source, state, _, phase = self._originals
        copies = np.flatnonzero(source == index)
        return copies, self._tables[index].place(phase[copies]), state[copies]

    def _weights(self) -> dict[tuple[int, int], Array]:
        """Return the share in a new row of each entry of the history, by age and column."""
        weights: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(self._given))
        lag = self._originals.lag
        for index, (table, own) in enumerate(zip(self._tables, self._copies, strict=True)):
            output, whole = table.output, table.arrivals.sample
            inputs = self._moves + np.array(output.inputs, int)
            copies, places, states = self._read_from(index)
            ages = np.concatenate([lag[own], whole, whole + 1]) + 1
            columns = np.concatenate([own, inputs, inputs])
            for age, column, shares in zip(
                ages, columns, table.transitions()[places, states].T, strict=True
            ):
                weights[age, column][copies] += shares
            # With no delay, the sample is taken before the new move acts.
            ages = np.append(lag[own], np.maximum(table.lags(np.zeros(1))[0], 1))
            shares = np.append(output.c, output.plant.direct)
            for age, column, share in zip(ages, np.append(own, inputs), shares, strict=True):
                if age and share:
                    weights[age, column][self._measured + index] += share
        return weights

    def run(self, times: Array) -> tuple[list[Trace], Array]:
        """Simulate from rest. Return each output, and each held input without its load."""
        clock, depth, drivers = self._clock, self._depth, self._drivers
        recorders = [
            _Recorder(table, r, drivers.d, times, clock)
            for table, r in zip(self._tables, drivers.r, strict=True)
        ]
        numbers = sum((sum(table.output.plant.b.shape) + 1) ** 2 for table in self._tables)
        length = min(_LONGEST_BLOCK, _BLOCK_NUMBERS // numbers + 1, clock.samples)
        history = np.zeros((depth + length + 1, self._width))
        moves = np.empty((len(drivers.d), clock.samples))
        for first in range(0, clock.samples, length):
            last = min(first + length, clock.samples)
            rows = history[depth:][: last - first + 1]
            blocks = [
                table.block(first, last, each.asked, each.corners, drivers.d)
                for table, each in zip(self._tables, recorders, strict=True)
            ]
            edges = [np.add(*block.events) * clock.step for block in blocks]
            set_points = [r.sides(at) for r, at in zip(drivers.r, edges, strict=True)]
            instants = edges[0][blocks[0].regular[:, 0]]
            for column, signal in enumerate(drivers.n + drivers.given, self._measured):
                rows[:-1, column] = signal(instants)
            for index, block in enumerate(blocks):
                self._add_load(rows, index, block)
            rows[:-1, self._measured : self._given] += rows[:-1, : self._measured] @ self._instant.T
            self._close(history, first, last)
            for index, block in enumerate(blocks):
                y = self._output(history, index, block)
                recorders[index].add(block, edges[index], y, set_points[index])
            moves[:, first:last] = rows[:-1, self._moves :].T
            history[: depth + 1] = history[length:]
        return [recorder.trace() for recorder in recorders], moves

    def _add_load(self, rows: Array, index: int, block: Block) -> None:
        """Begin these rows with what the load does to one output within each sample."""
        output, (copies, places, states) = self._tables[index].output, self._read_from(index)
        rows[1:, copies] = 0.0
        if block.load.any() or block.rise.any():
            ends = block.crossed(np.zeros((len(block.regular), output.c.size)), block.load)
            rows[1:, copies] = ends[block.regular[:, places] - 1, states]
            rows[:-1, self._measured + index] += (
                block.load[block.regular[:, 0]] @ output.plant.direct
            )

    def _close(self, history: Array, first: int, last: int) -> None:
        """Complete the rows of these samples, one after another."""
        flat, width, product, places = history.ravel(), self._width, self._matrix.dot, self._places
        cells: Any = flat.data  # it reads and writes Python's floats, which are faster one by one
        start, step = self._depth * width, self._drivers.controller
        read, write = start + self._measured, start + self._moves
        rows = history[self._depth :, : self._given]
        for at, row in zip(range(0, (last - first) * width, width), rows, strict=False):
            row += product(flat[at:].take(places))
            sampled = cells[at + read : at + write].tolist()
            if not math.hypot(*sampled) < OVERFLOW:
                time = (first + at // width) * self._clock.step
                raise Refusal(
                    f"the loop is unstable and overflows at time {time:.4g}; shorten the horizon",
                    code="overflow",
                )
            for place, move in enumerate(step(sampled), at + write):
                cells[place] = move

    def _output(self, history: Array, index: int, block: Block) -> tuple[Array, Array]:
        """Return one output at the start and at the end of each gap."""
        table, own, samples = self._tables[index], self._copies[index], block.regular[:, 0]
        output, (sample, phase) = table.output, block.events
        rows = (sample[:-1] - sample[0] + self._depth)[:, None]
        starts = history[rows[samples] - self._originals.lag[own], own]
        columns = self._moves + np.array(output.inputs, int)
        inputs = history[rows - table.lags(phase[:-1]), columns] + block.load
        right = block.crossed(starts, inputs) @ output.c
        left = np.roll(right, 1)
        left[samples] = starts @ output.c
        direct = output.plant.direct
        return left + inputs @ direct, right + (inputs + block.rise) @ direct
