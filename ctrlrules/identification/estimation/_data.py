"""A logged test as the fit sees it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._support import Array
from ...logs import Log
from ..diagnostics._residuals import resolution
from ._held import UNIT_STEP, HeldInput, Responses

# An input with more moves than this is averaged over as many equal spans.
_MOST_MOVES = 50_000
# A move is large if it is this share of the largest.
_LARGE = 0.4


@dataclass(frozen=True)
class Data:
    """A test with time from 0, and the input as its departure from where it was before.

    The input may be known from before the first row, as in a window. All of it drives the models.
    But the rows show little of its earlier moves, so the test is judged from the last large one.
    """

    time: Array
    output: Array
    input: HeldInput
    step: float  # the sampling time
    before: float  # the input's level before its first record
    before_is_known: bool  # whether the user stated it, or the log shows earlier moves
    longest_delay: float = math.inf  # beyond which a response is taken to be another input's
    began: float = 0.0  # the time of the input's first record
    # From this delay on, the rows answer an earlier step only after the next was made.
    late_delay: float = math.inf
    gain_error: float = 0.0  # relative, from the noise that was taken off the input
    # Where noise does not dither a coarse sensor, half of its step. Its rounding then follows the
    # input, and could pass for ringing.
    rounding: float = 0.0
    end: float = 0.0  # the time of the log's last row, whichever rows are taken

    @cached_property
    def earlier(self) -> int:
        """How many of the input's moves came before the rows began."""
        return int(self.input.times.searchsorted(0.0, side="right")) if self.began < 0 else 0

    @cached_property
    def _first(self) -> int:
        """The index of the move with which the test begins."""
        if not self.earlier:
            return 0
        times, sizes = self.input.times[: self.earlier], np.abs(self.input.moves[: self.earlier])
        largest = sizes[times >= times[-1] - self.time[-1]].max()
        return int(np.flatnonzero(sizes >= _LARGE * largest)[-1])

    @property
    def first_move(self) -> float:
        """The time of the move with which the test begins."""
        return float(self.input.times[self._first])

    @property
    def reach(self) -> float:
        """For how long the rows follow the response to the first move, and at least one row."""
        return max(float(self.time[-1]) - max(self.first_move, 0.0), self.step)

    @property
    def latest_delay(self) -> float:
        """The longest delay that a model may have."""
        return min(self.reach - min(self.first_move, 0.0), self.longest_delay)

    def with_late_delay(self) -> "Data":
        """The same test, with the `late_delay` that its steps set."""
        if not (self.earlier and self.is_stepped):
            return self
        sizes = np.abs(self.input.moves)
        times = self.input.times[sizes >= _LARGE * sizes[self._first]]
        waits = np.maximum(np.diff(times), -times[:-1])
        return replace(self, late_delay=float(waits[times[:-1] <= 0].min(initial=math.inf)))

    @cached_property
    def output_range(self) -> float:
        """The range of the output."""
        return float(np.ptp(self.output)) or 1.0

    @cached_property
    def levels(self) -> Array:
        """The input before the first move, and after each."""
        return np.append(0.0, self.input.levels)[self._first :]

    @cached_property
    def moves(self) -> Array:
        return np.diff(self.levels)

    @property
    def large_moves(self) -> Array:
        sizes = np.abs(self.moves)
        return sizes[sizes >= _LARGE * sizes.max()]

    @property
    def move_size(self) -> float:
        """The least of the input's large steps, or half its range if it moves all the time."""
        if not self.is_stepped or self.moves.size > 30:
            return float(np.ptp(self.levels)) / 2
        return float(self.large_moves.min())

    @cached_property
    def turns(self) -> int:
        """How often the input changes direction: 0 for a step, 1 for a step and back."""
        return int(np.count_nonzero(np.diff(np.sign(self.moves[self.moves != 0]))))

    @property
    def is_stepped(self) -> bool:
        """Whether the input rests between its moves."""
        return self.moves.size <= self.time[-1] / self.step / 4

    @cached_property
    def responses(self) -> Responses:
        """The responses to the input, in each row."""
        return self.input.responses(self.time)

    @cached_property
    def step_responses(self) -> Responses:
        """The responses to a unit step at time 0, in each row."""
        return UNIT_STEP.responses(self.time)

    def at(self, time: Array) -> "Data":
        """The same test at other times, with its output interpolated."""
        return replace(self, time=time, output=np.interp(time, self.time, self.output))

    def rows(self, which: Array | slice) -> "Data":
        return replace(self, time=self.time[which], output=self.output[which])

    def with_levels(self, levels: Array) -> "Data":
        """The same test with other values of the input, at the same times."""
        return replace(self, input=HeldInput(self.input.times, levels))

    def moved_from(self, time: float) -> "Data":
        """The same test without the moves before this time."""
        return self.with_levels(np.cumsum(self.input.moves * (self.input.times >= time)))

    def thinned(self, most_rows: int) -> "Data":
        """Evenly chosen rows, at most this many."""
        stride, held = math.ceil(self.time.size / most_rows), self.input
        if held.times.size > _MOST_MOVES:
            edges = np.linspace(max(held.times[0], -self.time[-1]), self.time[-1], _MOST_MOVES + 1)
            edges = np.append(held.times[held.times < edges[0]], edges)
            areas = held.at(edges).integral()
            held = HeldInput(edges[:-1], np.diff(areas) / np.diff(edges))
        return replace(self.rows(slice(None, None, stride)), input=held, step=stride * self.step)


def prepare(log: Log, times: Array, levels: Array, before: float, before_is_known: bool) -> Data:
    """The log as the fit sees it, with an input that takes these levels. It must move."""
    moves = np.diff(levels, prepend=before) != 0
    held, began = HeldInput(times[moves], levels[moves] - before), float(times[0])
    known = before_is_known or bool(began < 0 and held.times[0] <= 0)
    time = log.time - log.time[0]
    data = Data(time, log.output, held, log.sample_time, before, known, began=began, end=time[-1])
    is_undithered = np.mean(np.diff(log.output) == 0) > 0.5
    return replace(data, rounding=is_undithered * resolution(log.output) / 2).with_late_delay()
