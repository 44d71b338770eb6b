"""A logged test as the fit sees it: from what the user passed, to `Data`."""

import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from ..systems import _checks as check
from ..systems._checks import Array
from ._held import HeldInput
from ._log import MIN_ROWS, Log, read_log
from ._table import MAX_ROWS

# An input with more moves than this is averaged over as many equal spans.
_MOST_MOVES = 50_000


@dataclass(frozen=True)
class Data:
    """A test with time from 0, and the input as its departure from where it was before."""

    time: Array
    output: Array
    input: HeldInput
    step: float  # the sampling time
    before: float  # the input's level before the first row
    before_is_known: bool  # whether the user stated it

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


def as_log(source: Any) -> Log:
    if isinstance(source, Log):
        return source
    if isinstance(source, str | os.PathLike):
        return read_log(source)
    if isinstance(source, ct.TimeResponseData):
        if source.inputs is None:
            raise ValueError("the response has no input; pass (time, input, output)")
        source = source.time, np.squeeze(source.inputs), np.squeeze(source.outputs)
    elif hasattr(source, "impulses"):  # a Simulation
        source = source.time, source.u, source.y
    if not (isinstance(source, tuple | list | np.ndarray) and len(source) == 3):
        raise TypeError(
            "fit takes a Log, a file's name, (time, input, output) or a TimeResponseData"
        )
    names = "time", "input", "output"
    time, u, y = (
        check.vector(part, f"the {name}") for part, name in zip(source, names, strict=True)
    )
    if not time.size == u.size == y.size:
        raise ValueError(
            f"time, input and output have {time.size}, {u.size} and {y.size} values; "
            "they must match"
        )
    if time.size > MAX_ROWS:
        raise ValueError(f"a fit is limited to {MAX_ROWS} rows; thin the data out")
    if (np.diff(time) < 0).any():
        raise ValueError("the time must not run backwards; sort the rows")
    last = np.append(np.diff(time) > 0, True)
    return Log(time[last], u[last], y[last])


def windowed(log: Log, window: Any) -> Log:
    if window is None:
        return log
    if not (isinstance(window, tuple | list) and len(window) == 2):
        raise TypeError("window must be a pair (start, end) of times; either may be None")
    start, end = (
        default if edge is None else check.real(edge, "window", allow_inf=True)
        for edge, default in zip(window, (-math.inf, math.inf), strict=True)
    )
    rows = (log.time >= start) & (log.time <= end)
    if rows.sum() < MIN_ROWS:
        raise ValueError(
            f"the window holds {rows.sum()} rows; "
            f"the log runs from {log.time[0]:g} to {log.time[-1]:g}"
        )
    return replace(log, time=log.time[rows], input=log.input[rows], output=log.output[rows])


def logged_input(log: Log) -> tuple[Array, Array]:
    """The times, from 0, and the values of the input in every row that can act on the output."""
    times, levels = log._held or (log.time, log.input)
    inside = (times >= log.time[0]) & (times < log.time[-1])
    return times[inside] - log.time[0], levels[inside]


def prepare(log: Log, times: Array, levels: Array, before: float, before_is_known: bool) -> Data:
    moves = np.diff(levels, prepend=before) != 0
    if not moves.any():
        raise ValueError(
            f"the input never moves: it is {before:g} throughout. If it was stepped as the log "
            "began, give input_before, its level before that"
        )
    if not np.ptp(log.output):
        raise ValueError("the output never moves; check the column, or make a larger step")
    held = HeldInput(times[moves], levels[moves] - before)
    return Data(log.time - log.time[0], log.output, held, log.sample_time, before, before_is_known)
