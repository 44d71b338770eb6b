"""How a table holds its signals: in columns by one clock, by a clock each, or in long form."""

from itertools import chain

import numpy as np

from ..._support import Array
from .._column import Column, Table
from .._reading import Reading
from ..roles import _names
from ..time._time_column import find_time, may_be_signal, unreadable_time
from ._long_form import long_layout
from ._lookup import find_column, given_signals
from ._own_clocks import find_clocks, own_clock, unused_clock
from ._quality import bad_rows, is_quality
from ._traces import Layout, Trace


def _rejected(signal: Column, qualities: list[Column], columns: list[Column]) -> Array | None:
    """The rows of a signal that a quality column rejects.

    A single quality column speaks for the whole row. Of several, each speaks for one signal.
    """
    if len(qualities) > 1:
        subject = set(_names.subject(signal.name))
        named = [each for each in qualities if subject and subject < set(_names.subject(each.name))]
        place = columns.index(signal) + 1
        qualities = named or [each for each in columns[place : place + 1] if each in qualities]
    return np.any([bad_rows(each) for each in qualities], axis=0) if qualities else None


def lay_out(table: Table, reading: Reading) -> Layout:
    columns = table.columns
    clock = None if reading.time is None else find_column(reading.time, "time", columns)
    if reading.time_format is not None:
        clock = clock or unreadable_time(columns)
    shared = clock or find_time(columns, signals_needed=1)
    if shared and (layout := long_layout(table, shared, reading)):
        return layout
    given = given_signals(reading, columns, clock)
    taken = list(chain(*given.values()))
    free = [column for column in columns if column not in taken]
    clock = clock or find_time(free, reading.signals_needed)
    clocks = find_clocks(columns, clock, taken) if clock else []
    qualities = [column for column in free if column not in clocks and is_quality(column)]
    traces = {}
    for column in columns:
        if column in taken or (column not in clocks + qualities and may_be_signal(column)):
            own = clock and own_clock(column, clocks, columns, clock, reading.notes)
            traces[column] = Trace(column, own, table.lines, _rejected(column, qualities, columns))
    if clock and reading.time is None and reading.sample_time is None:
        used = {clock, *(trace.clock or clock for trace in traces.values())}
        reading.notes += unused_clock(clocks, used, clock)
    return Layout(columns, traces, given, clock, table.lines.size, table.is_bare_array)
