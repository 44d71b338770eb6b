"""How a table holds its signals: in columns by one clock, by a clock each, or in long form."""

from itertools import chain

from .._column import Column, Table
from .._reading import Reading
from ..roles import _names
from ..time._time_column import find_time, may_be_signal, unreadable_time
from ._faults import Fault, faults_of
from ._long_form import long_layout
from ._lookup import find_column, given_signals
from ._own_clocks import find_clocks, own_clock, unused_clock
from ._quality import bad_rows, is_quality
from ._sweep import refuse_sweep
from ._traces import Layout, Trace


def _qualities_of(signal: Column, qualities: list[Column], columns: list[Column]) -> list[Column]:
    """A single quality column speaks for the whole row. Of several, each speaks for one signal."""
    if len(qualities) < 2:
        return qualities
    subject = set(_names.subject(signal.name))
    named = [each for each in qualities if subject and subject < set(_names.subject(each.name))]
    place = columns.index(signal) + 1
    return named or [each for each in columns[place : place + 1] if each in qualities]


def lay_out(table: Table, reading: Reading) -> Layout:
    columns = table.columns
    clock = None if reading.time is None else find_column(reading.time, "time", columns)
    if reading.time_format is not None:
        clock = clock or unreadable_time(columns)
    shared = clock or find_time(columns, signals_needed=1)
    refuse_sweep(columns, shared)
    if shared and (layout := long_layout(table, shared, reading)):
        return layout
    given = given_signals(reading, columns, clock)
    taken = list(chain(*given.values()))
    free = [column for column in columns if column not in taken]
    clock = clock or find_time(free, reading.signals_needed)
    clocks = find_clocks(columns, clock, taken) if clock else []
    qualities = [column for column in free if column not in clocks and is_quality(column)]
    others = [column for column in free if column not in clocks + qualities]
    signals = [c for c in columns if c in taken or (c in others and may_be_signal(c))]
    traces = {}
    for column, faults in faults_of(signals, others).items():
        own = clock and own_clock(column, clocks, columns, clock, reading.notes)
        rated = [Fault(q, bad_rows(q)) for q in _qualities_of(column, qualities, columns)]
        traces[column] = Trace(column, own, table.lines, rated + faults)
    if clock and reading.time is None and reading.sample_time is None:
        used = {clock, *(trace.clock or clock for trace in traces.values())}
        reading.notes += unused_clock(clocks, used, clock)
    return Layout(columns, traces, given, clock, table.lines.size, table.is_bare_array)
