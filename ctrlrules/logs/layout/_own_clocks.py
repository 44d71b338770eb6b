"""A time column for each tag, as historians export: which signal goes by which clock."""

import re
from itertools import groupby

import numpy as np

from ..._support import Array, advice
from .._column import Column
from .._limits import MIN_ROWS
from .._reading import Doubt, LayoutError
from ..roles import _names
from ..time._clocks import stated_unit, unix_unit
from ..time._time_column import is_row_index, score_as_time
from ..time._units import SECONDS_IN

# Names that a clock may have although they do not say "time": none, t2, tu, x1.
_BARE_NAME = re.compile(r"|t_?\w{1,2}|x\d*|.*\(\d+\)", re.IGNORECASE)


def _extent(column: Column) -> int:
    """The number of rows down to the last that is filled."""
    filled = column.filled
    return int(filled.size - filled[::-1].argmax()) if filled.any() else 0


def _is_clock(column: Column, main: Column, columns: list[Column]) -> bool:
    if column.holds_stamps or column.is_duration:
        return column.is_duration or column.stamp_parts[1]
    is_named = _names.is_time(column.name) and _names.words(column.name) != ("t",)
    if not column.is_numeric or column.meaning:
        return False
    if not (is_named or _BARE_NAME.fullmatch(column.name)):
        return _overlaps(column, main) and column.keeps_pace and not is_row_index(column)
    if column.valid.size < main.filled.sum() / 2:
        # A few records at the top, and as many beside them, are a tag that is logged on change.
        has_partner = any(_extent(c) == column.valid.size for c in columns if c is not column)
        is_ordered = is_named or (column.steps > 0).all()
        return bool(has_partner and is_ordered and _extent(column) == column.valid.size)
    if is_named:  # digits such as 235958 start again at midnight
        wraps = np.count_nonzero(column.steps < 0) == 1 and column.moves > MIN_ROWS
        return bool(column.is_monotone or wraps)
    return column.is_monotone and (column.keeps_pace or _overlaps(column, main))


def _overlaps(column: Column, main: Column) -> bool:
    """Whether it begins and ends about where the main clock does, and never stands still."""
    if not main.is_numeric or column.moves < column.steps.size:
        return False
    apart = np.abs(column.valid[[0, -1]] - main.valid[[0, -1]])
    return bool((apart < np.ptp(main.valid) / 10).all())


def find_clocks(columns: list[Column], main: Column, taken: list[Column]) -> list[Column]:
    """The main clock and every other, from left to right. `taken` are the user's signals."""
    clocks: list[Column] = []
    for index, column in enumerate(columns):
        # A nameless column behind a clock holds its values, unless it is plainly a time.
        follows = bool(index) and columns[index - 1] in clocks and not column.name
        is_free = column not in taken and (not follows or column.holds_stamps or column.keeps_pace)
        if column is main or (is_free and _is_clock(column, main, columns)):
            clocks.append(column)
    return clocks


def _kind(clock: Column) -> str | None:
    return unix_unit(clock) if clock.is_numeric else "stamps"


def _in_seconds(clock: Column, other: Column) -> Array:
    """The times of a clock in seconds. One that states no unit has the other's."""
    return clock.valid * SECONDS_IN[stated_unit(clock) or stated_unit(other) or "s"]


def _share_a_period(clock: Column, main: Column) -> bool:
    one, other = _in_seconds(clock, main), _in_seconds(main, clock)
    shared = min(one.max(), other.max()) - max(one.min(), other.min())
    return bool(shared >= max(np.ptp(one), np.ptp(other)) / 2)


def _is_alike(clock: Column, main: Column) -> bool:
    """Whether the two can be set on one axis."""
    if _kind(clock) != _kind(main):
        return False
    if _kind(main) or stated_unit(clock) == stated_unit(main):
        return True
    return _extent(clock) != _extent(main) or _share_a_period(clock, main)


def _is_in_another_zone(clock: Column, main: Column) -> bool:
    return _names.zone(clock.name) != _names.zone(main.name) and _extent(clock) == _extent(main)


def _is_named_for(clock: Column, signal: Column) -> bool:
    subject = _names.subject(clock.name)
    own = _names.subject(signal.name)
    return bool(subject) and (subject == own or (clock.name.lower() == "t" + "".join(own)))


def _nearest(signal: Column, clocks: list[Column], columns: list[Column]) -> Column:
    """The clock that stands nearest to a signal.

    A clock stands before its values, unless the table ends with one and begins with none.
    """
    is_clock = [column in clocks for column in columns if column in clocks or column.is_numeric]
    order = columns[::-1] if is_clock[-1] and not is_clock[0] else columns
    before = order[: order.index(signal)]
    # Several may stand together, such as a date and a clock time.
    groups = [list(group) for found, group in groupby(before, lambda c: c in clocks) if found]
    return max(groups[-1] if groups else clocks, key=score_as_time)


def _may_serve(clock: Column, signal: Column, main: Column) -> bool:
    """Whether a clock may be this signal's own.

    In "Time, OP, Batch time, PV", the second clock is only one more signal.
    """
    words, main_words, own = (
        {word for word in _names.subject(column.name) if not word.isdigit()}
        for column in (clock, main, signal)
    )
    if _is_in_another_zone(clock, main):
        return False
    if not (clock.name or clock.holds_stamps) and _extent(clock) == _extent(main):
        return _overlaps(clock, main) and (main.is_counter or not clock.is_counter)
    return not words or bool(main_words) or words <= own or _extent(clock) != _extent(main)


def _clock_of(signal: Column, clocks: list[Column], columns: list[Column], main: Column) -> Column:
    if named := [clock for clock in clocks if _is_named_for(clock, signal)]:
        return max(named, key=score_as_time)
    nearest = _nearest(signal, clocks, columns)
    as_long = [clock for clock in clocks if _extent(clock) == _extent(signal)]
    if as_long and nearest not in as_long and columns.index(nearest) + 1 != columns.index(signal):
        return _nearest(signal, as_long, columns)
    is_beside_main = abs(columns.index(nearest) - columns.index(main)) == 1
    if is_beside_main and _extent(nearest) == _extent(main):
        return main
    return nearest if _may_serve(nearest, signal, main) else main


def _is_copy(clock: Column, main: Column) -> bool:
    if not (clock.is_numeric and main.is_numeric):
        return clock.text == main.text
    one, other = _in_seconds(clock, main), _in_seconds(main, clock)
    if stated_unit(clock) == stated_unit(main) or one.size != other.size:
        return np.array_equal(clock.values, main.values, equal_nan=True)
    # In another unit, the same times are rounded differently.
    return bool(np.abs(one - other).max() < np.ptp(other) / other.size / 2)


def own_clock(
    signal: Column, clocks: list[Column], columns: list[Column], main: Column, notes: list[str]
) -> Column:
    """The clock of a signal. A value column with no name of its own takes its clock's."""
    if len(clocks) == 1:
        return main
    clock = _clock_of(signal, clocks, columns, main)
    is_bare = not any(word.isalpha() for word in _names.subject(signal.name))
    if is_bare and any(word.isalpha() for word in _names.subject(clock.name)):
        if not _names.is_time(clock.name):
            signal.name, clock.name = clock.name, f"time of {clock.name}"
        elif not signal.name or _names.is_value(signal.name):
            signal.name = " ".join(_names.subject(clock.name)).upper()
    if _is_alike(clock, main):
        return main if _is_copy(clock, main) else clock
    if _extent(clock) != _extent(main) or _is_named_for(clock, signal):
        raise LayoutError(
            f"{signal} has its own time, {clock}, which is not written like {main}; export "
            "both in one form"
        )
    if clock.name and abs(clock.number - signal.number) == 1:
        notes.append(Doubt(f"{clock} was not used as the time of {signal}; it is unlike {main}"))
    return main


def unused_clock(clocks: list[Column], used: set[Column], main: Column) -> list[Doubt]:
    """A warning about a clock that could have been a signal's own."""
    for clock in clocks:
        if clock in used or not (clock.name or clock.holds_stamps):
            continue
        is_rival = _is_alike(clock, main) and not any(_is_copy(clock, each) for each in used)
        if not is_rival or _is_in_another_zone(clock, main):
            continue
        is_twin = clock.name and _names.words(clock.name) == _names.words(main.name)
        if is_twin and (_kind(main) or _share_a_period(clock, main)):
            problem = (
                "{main} and {clock} hold different times; put each before its signal, or name it "
                'like "PV time". If one serves every signal, give it as {time}'
            )
            raise LayoutError(advice(problem, main=main, clock=clock))
        remedy = "if it belongs to one signal, put that signal's name in its header"
        return [Doubt(f"{clock} is another time, and was not used; {remedy}")]
    return []
