"""Each signal with its times."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import Array
from .._column import Column
from .._reading import SOME_FORMAT, SOME_SPACING, Doubt, Reading
from ..formats._cells import unclear_number
from ..time._clocks import Clocks, counted, read_clocks
from ..time._time_column import unreadable_time
from ..time._times import selected
from ._faults import Fault


class Samples(NamedTuple):
    """A signal's values in order of time, with nothing missing."""

    time: Array
    values: Array


@dataclass(eq=False)
class Trace:
    """The rows of a signal as they stand in the file, with nan for what is missing or bad."""

    column: Column
    clock: Column | None
    lines: Array  # the line number of each row
    faults: list[Fault]  # the rows that a quality or a fault column rejects
    time: Array = field(init=False)  # `read_times` sets it

    @cached_property
    def values(self) -> Array:
        values = self.column.values
        for fault in self.faults:
            values = np.where(fault.rows, np.nan, values)
        return values

    def as_input(self, output: "Trace") -> "Trace":
        """The same with fewer faults: a controller goes on when its sensor fails."""
        if all(fault.is_quality for fault in self.faults):
            return self
        faults = [fault for fault in self.faults if fault.is_quality]
        lost = {fault.source: fault.rows for fault in output.faults}
        for fault in self.faults:
            if fault.is_in_whole_row and fault.source in lost:
                faults.append(fault._replace(rows=fault.rows & lost[fault.source]))
        kept = replace(self, faults=faults)
        kept.time = self.time
        return kept

    def fault_notes(self) -> Iterator[Doubt]:
        for source, rows, *_ in () if self.column.is_tag else self.faults:
            if count := int((rows & np.isfinite(self.column.values)).sum()):
                yield Doubt(
                    f"{count} value(s) of {self.column} were dropped, as {source} flags them"
                )

    @cached_property
    def samples(self) -> Samples:
        known = np.isfinite(self.time) & np.isfinite(self.values)
        time, values = selected(known, self.time, self.values)
        if (time[1:] >= time[:-1]).all():
            return Samples(time, values)
        order = np.argsort(time, kind="stable")
        return Samples(time[order], values[order])


class Layout(NamedTuple):
    columns: list[Column]  # those that the user can name
    traces: dict[Column, Trace]  # of those that could be the input, the output or the set point
    given: dict[str, list[Column]]  # for each role that the user filled
    clock: Column | None  # the main one
    rows: int
    is_bare_array: bool = False


def _ask_for_time(layout: Layout, reading: Reading) -> None:
    if column := unreadable_time(layout.columns):
        ask = (
            "the times in {column}, such as {cell}, cannot be read; give {time_format}, or "
            "{sample_time}"
        )
        cell = repr(column.first_cells[0])
        reading.ask(ask, {"time_format": SOME_FORMAT}, column=column, cell=cell)
    else:
        ask = "no time column was found; give {sample_time}, or name the column with {time}"
        reading.ask(ask, {"sample_time": SOME_SPACING})


def ask_for_decimal(columns: list[Column], reading: Reading) -> None:
    cells = (unclear_number(column.text, column.style) for column in columns if column.is_numeric)
    if cell := next(filter(None, cells), None):
        ask = (
            '{cell} could have a decimal comma or a thousands comma; give {decimal}="," or '
            '{decimal}="."'
        )
        reading.ask(ask, {"decimal": ","}, cell=repr(cell))


def read_times(layout: Layout, reading: Reading) -> Clocks:
    """Read the clocks, and give each trace its times."""
    traces = layout.traces.values()
    if layout.clock is None or reading.sample_time is not None:
        if reading.sample_time is None:
            _ask_for_time(layout, reading)
        clocks = counted(layout.rows, reading)
        for trace in traces:
            trace.time = clocks.times[0][: trace.lines.size]
        return clocks
    columns = list(dict.fromkeys(each.clock for each in traces if each.clock)) or [layout.clock]
    # The fullest comes first, since it shows best how they are written.
    columns = sorted(columns, key=lambda c: -c.filled.sum()) if len(columns) > 1 else columns
    ask_for_decimal(columns, reading)
    clocks = read_clocks(columns, reading)
    for trace in traces:
        trace.time = clocks.times[columns.index(trace.clock or layout.clock)]
    return clocks
