"""How a table holds its signals: in columns by one clock, by a clock each, or in long form."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support import Array
from .._column import Column, Table
from .._notes import Doubt
from .._request import Request
from ..roles import _names
from ..time._time_column import find_time, may_be_signal, unreadable_time
from ._long_form import LongForm, long_form
from ._lookup import find_column, listing
from ._own_clocks import find_clocks, pair_with_clocks, unused_clock
from ._quality import bad_rows, is_quality


class Signal(NamedTuple):
    """A column that could be the input, the output or the set point."""

    column: Column
    clock: Column | None
    lines: Array  # the line number of each of its rows
    bad: Array | None  # the rows that a quality column rejects


class Layout(NamedTuple):
    columns: list[Column]  # those that the user can name
    signals: dict[Column, Signal]
    given: dict[str, Column]  # the roles that the user filled, by their places in `Request.named`
    clock: Column | None  # the main one
    rows: int
    is_bare_array: bool = False


def _given(request: Request, columns: list[Column], clock: Column | None) -> dict[str, Column]:
    given = {
        place: found
        for place, role, key in request.named
        if (found := find_column(key, role, columns))
    }
    if len({*given.values(), clock}) <= len(given):
        raise ValueError("time, input, output and set point must be different columns; check them")
    for column in given.values():
        if not column.is_numeric:
            raise ValueError(f"{column} holds no numbers; choose among {listing(columns)}")
    return given


def _long_layout(
    table: Table, form: LongForm, clock: Column, request: Request, notes: list[str]
) -> Layout:
    if nameless := np.delete(form.value.filled, np.concatenate(list(form.rows.values()))).sum():
        notes.append(Doubt(f"{nameless} record(s) have no tag, and were left out"))
    values, times = (column.cells() if column.text else [] for column in (form.value, clock))
    bad = bad_rows(form.quality) if form.quality else None
    signals = {}
    for number, (tag, rows) in enumerate(form.rows.items(), start=1):
        column = replace(
            form.value.rows(rows, values), number=number, name=tag, is_tag=True, is_keyed=True
        )
        own = None if bad is None else bad[rows]
        signals[column] = Signal(column, clock.rows(rows, times), table.lines[rows], own)
    tags = list(signals)
    usable = {tag: signal for tag, signal in signals.items() if tag.is_numeric}
    return Layout(tags, usable, _given(request, tags, None), clock, table.lines.size)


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


def _names_columns(request: Request, form: LongForm, columns: list[Column]) -> bool:
    """Whether the user named a signal by a column's header, and so took the table as wide."""
    headers = {column.name.casefold() for column in columns} - {tag.casefold() for tag in form.rows}
    keys = (key for _, role, key in request.named if key and role != "set_point")
    return any(str(key).casefold() in headers for key in keys)


def _as_long(
    table: Table, clock: Column | None, request: Request, notes: list[str]
) -> Layout | None:
    clock = clock or find_time(table.columns, signals_needed=1)
    if clock is None:
        return None
    others = [c for c in table.columns if c is not clock and not _names.is_time(c.name)]
    form = long_form([column for column in others if not column.holds_stamps], clock)
    if form is None or _names_columns(request, form, table.columns):
        return None
    return _long_layout(table, form, clock, request, notes)


def lay_out(table: Table, request: Request, notes: list[str]) -> Layout:
    columns = table.columns
    clock = find_column(request.time, "time", columns)
    if request.time_format is not None:
        clock = clock or unreadable_time(columns)
    if layout := _as_long(table, clock, request, notes):
        return layout
    given = _given(request, columns, clock)
    taken = list(given.values())
    free = [column for column in columns if column not in taken]
    clock = clock or find_time(free, request.signals_needed)
    clocks = find_clocks(columns, clock, taken) if clock else []
    qualities = [column for column in free if column not in clocks and is_quality(column)]
    signals = [
        column
        for column in columns
        if column in taken or (column not in clocks + qualities and may_be_signal(column))
    ]
    paired = pair_with_clocks(signals, clocks, columns, clock, notes) if clock else {}
    is_chosen = request.time is not None or request.sample_time is not None
    if clock and not is_chosen:
        notes += unused_clock(clocks, {clock, *paired.values()}, clock)
    found = {
        column: Signal(
            column, paired.get(column), table.lines, _rejected(column, qualities, columns)
        )
        for column in signals
    }
    return Layout(columns, found, given, clock, table.lines.size, table.is_bare_array)
