"""A logged test as the fit sees it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support import Array, advice
from ..logs import Log
from ._held import HeldInput, Responses

# An input with more moves than this is averaged over as many equal spans.
_MOST_MOVES = 50_000
_UNIT_STEP = HeldInput(np.zeros(1), np.ones(1))


@dataclass(frozen=True)
class Data:
    """A test with time from 0, and the input as its departure from where it was before."""

    time: Array
    output: Array
    input: HeldInput
    step: float  # the sampling time
    before: float  # the input's level before the first row
    before_is_known: bool  # whether the user stated it
    longest_delay: float = math.inf  # beyond which a response is taken to be another input's

    @property
    def reach(self) -> float:
        """The time from the first move of the input to the end, and at least one row."""
        return max(float(self.time[-1] - self.input.times[0]), self.step)

    @cached_property
    def swing(self) -> float:
        """The range of the output."""
        return float(np.ptp(self.output)) or 1.0

    @cached_property
    def moves(self) -> Array:
        return np.diff(self.input.levels, prepend=0.0)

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
        """Those to the input, in each row."""
        return self.input.responses(self.time)

    @cached_property
    def step_responses(self) -> Responses:
        """Those to a unit step at time 0, in each row."""
        return _UNIT_STEP.responses(self.time)

    def at(self, time: Array) -> "Data":
        """The same test at other times, with its output interpolated."""
        return replace(self, time=time, output=np.interp(time, self.time, self.output))

    def rows(self, which: Array | slice) -> "Data":
        return replace(self, time=self.time[which], output=self.output[which])

    def with_levels(self, levels: Array) -> "Data":
        """The same test with other values of the input, at the same times."""
        return replace(self, input=HeldInput(self.input.times, levels))

    def thinned(self, most_rows: int) -> "Data":
        """Evenly chosen rows, at most this many."""
        stride, held = math.ceil(self.time.size / most_rows), self.input
        if held.times.size > _MOST_MOVES:
            edges = np.linspace(held.times[0], self.time[-1], _MOST_MOVES + 1)
            areas = held.response(edges, 0.0, integrate=True)[0]
            held = HeldInput(edges[:-1], np.diff(areas) / np.diff(edges))
        return replace(self.rows(slice(None, None, stride)), input=held, step=stride * self.step)


def prepare(log: Log, times: Array, levels: Array, before: float, before_is_known: bool) -> Data:
    moves = np.diff(levels, prepend=before) != 0
    if not moves.any():
        raise ValueError(
            advice(
                "the input never moves: it is {level:g} throughout. If it was stepped as the log "
                "began, give {input_before}, its level before that",
                level=before,
            )
        )
    if not np.ptp(log.output):
        raise ValueError("the output never moves; check the column, or make a larger step")
    held = HeldInput(times[moves], levels[moves] - before)
    return Data(log.time - log.time[0], log.output, held, log.sample_time, before, before_is_known)
