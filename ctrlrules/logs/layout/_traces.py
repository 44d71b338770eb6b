"""Each signal with its times."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import Array, advice
from .._column import Column
from .._questions import SOME_FORMAT, SOME_SPACING, Questions
from .._request import Request
from ..time._clocks import Clocks, counted, read_clocks
from ..time._time_column import unreadable_time
from ..time._times import selected
from ._layout import Layout, Signal


class Samples(NamedTuple):
    """A signal's values in order of time, with nothing missing."""

    time: Array
    values: Array


@dataclass(eq=False)
class Trace:
    """The rows of a signal as they stand in the file, with nan for what is missing or bad."""

    signal: Signal
    time: Array

    @cached_property
    def values(self) -> Array:
        column, bad = self.signal.column, self.signal.bad
        return column.values if bad is None else np.where(bad, np.nan, column.values)

    @cached_property
    def samples(self) -> Samples:
        known = np.isfinite(self.time) & np.isfinite(self.values)
        time, values = selected(known, self.time, self.values)
        if (time[1:] >= time[:-1]).all():
            return Samples(time, values)
        order = np.argsort(time, kind="stable")
        return Samples(time[order], values[order])


def _ask_for_time(layout: Layout, questions: Questions) -> None:
    if column := unreadable_time(layout.columns):
        ask = (
            "the times in {column}, such as {cell}, cannot be read; give {time_format}, or "
            "{sample_time}"
        )
        questions.ask(
            advice(ask, column=column, cell=repr(column.first_cells[0])),
            time_format=SOME_FORMAT,
        )
    else:
        ask = "no time column was found; give {sample_time}, or name the column with {time}"
        questions.ask(advice(ask), sample_time=SOME_SPACING)


def ask_for_decimal(columns: list[Column], questions: Questions) -> None:
    if cell := next(filter(None, (c.unclear_number for c in columns if c.is_numeric)), None):
        ask = (
            '{cell} could have a decimal comma or a thousands comma; give {decimal}="," or '
            '{decimal}="."'
        )
        questions.ask(advice(ask, cell=repr(cell)), decimal=",")


def read_traces(
    layout: Layout, request: Request, questions: Questions, notes: list[str]
) -> tuple[dict[Column, Trace], Clocks]:
    signals = layout.signals
    if layout.clock is None or request.sample_time is not None:
        if request.sample_time is None:
            _ask_for_time(layout, questions)
        clocks = counted(layout.rows, request)
        rows = clocks.times[0]
        return {c: Trace(each, rows[: each.lines.size]) for c, each in signals.items()}, clocks
    columns = list(dict.fromkeys(each.clock for each in signals.values() if each.clock))
    # The fullest comes first, since it shows best how they are written.
    columns = sorted(columns, key=lambda c: -c.filled.sum()) if len(columns) > 1 else columns
    columns = columns or [layout.clock]
    ask_for_decimal(columns, questions)
    clocks = read_clocks(columns, request, questions, notes)
    times: dict[Column | None, Array] = dict(zip(columns, clocks.times, strict=True))
    return {column: Trace(each, times[each.clock]) for column, each in signals.items()}, clocks
