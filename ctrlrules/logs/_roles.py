"""Decide which column is the time, which the input and which the output.

For each role, the first of these that applies decides:

1. The user named the column.
2. Its name says so (`_names.py`).
3. Its values say so: a time rises evenly, and an input moves in few steps.
4. It is the only one left.

Row counters, further clocks and set points are put aside first. If several columns remain for one
role, the user is asked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support import advice
from . import _names
from ._lookup import find_column, listing, question
from ._table import Column

# A column that only rises is a time if its steps vary by less than this share of their mean.
_EVEN_PACE = 0.2
# An input is told from the other columns by being this many times less active.
_CALMER = 4.0
# A name such as "output" is doubted if its column moves in fewer than this share of the rows, and
# the supposed input is this many times more active.
_FEW_MOVES, _FAR_CALMER = 0.02, 25


class Roles(NamedTuple):
    time: Column | None
    input: Column
    output: Column
    set_point: Column | None


def _is_row_index(column: Column) -> bool:
    return column.is_counter and _names.is_index(column.name)


def _has_signal_name(column: Column) -> bool:
    return _names.recognised([column.name]) > 0 and not _names.is_time(column.name)


def _is_named_as_time(column: Column) -> bool:
    if not (column.holds_stamps or (_names.is_time(column.name) and column.is_numeric)):
        return False
    may_be_temperature = _names.words(column.name) == ["t"] and column.name != "t"
    return column.is_monotone or not may_be_temperature


def _merit_as_time(column: Column) -> tuple[bool, bool, bool]:
    """Most important first: it runs one way, it is more than a date, it is more than a count."""
    has_date, has_clock = column.stamp_parts
    return column.is_monotone, has_clock or not has_date, not column.is_counter


def _time_by_values(free: list[Column], signals_needed: int) -> Column | None:
    """A rising column, if the signals can spare one."""
    numeric = [column for column in free if column.is_numeric and not _is_row_index(column)]
    rising = [column for column in numeric if column.is_monotone and not _has_signal_name(column)]
    spare = len(numeric) - signals_needed
    if not rising or spare < 1:
        return None
    counter_comes_first = len(rising) > 1 and spare > 1 and rising[0].is_counter
    time = rising[1] if counter_comes_first else rising[0]
    if any(column.number < time.number and not column.is_counter for column in numeric):
        # Behind another signal, it may be an output that only rises.
        steps = np.abs(np.diff(time.valid))
        if steps.std() > _EVEN_PACE * steps.mean():
            return None
    return time


def _find_time(free: list[Column], signals_needed: int) -> Column | None:
    if named := [column for column in free if _is_named_as_time(column)]:
        return max(named, key=_merit_as_time)
    return _time_by_values(free, signals_needed)


def _may_be_signal(column: Column) -> bool:
    if not column.is_numeric or _is_row_index(column):
        return False
    is_another_clock = column.is_monotone and _names.is_time(column.name)
    numbers_the_rows = column.is_counter and column.number == 1 and not _has_signal_name(column)
    return not (is_another_clock or numbers_the_rows)


def _moving(columns: list[Column]) -> list[Column]:
    return [column for column in columns if np.ptp(column.valid)]


def _without(columns: list[Column], taken: Sequence[Column | None]) -> list[Column]:
    return [column for column in columns if column not in taken]


def _by_name(vocabularies: Sequence[set[str]], free: list[Column]) -> list[Column]:
    """The columns that have a word of the first vocabulary that any has a word of.

    Among them, those that end in the word come first, as "FIC101.PV" does before "PV filter". So
    do those that move.
    """
    for words in vocabularies:
        if found := [column for column in free if words & set(_names.words(column.name))]:
            found = [column for column in found if _names.words(column.name)[-1] in words] or found
            return _moving(found) or found
    return []


def _activity(column: Column) -> float:
    """Small for steps and PRBS, which have few changes or few levels."""
    levels, changes = np.unique(column.valid).size, np.count_nonzero(np.diff(column.valid))
    return levels * (1 + changes) ** 0.5


def _inputs_by_values(candidates: list[Column], signals_needed: int) -> list[Column]:
    """The calmest column if it is clearly so, and otherwise all that are in doubt."""
    if len(moving := _moving(candidates)) >= signals_needed:
        candidates = moving
    if len(candidates) < 2:
        return candidates
    calmest, second, *_ = sorted(candidates, key=_activity)
    return [calmest] if _CALMER * _activity(calmest) < _activity(second) else candidates


def _require_output_unlike_input(input: Column, output: Column, columns: list[Column]) -> None:
    """A column called "output" or "CV" may be the controller's output, and so the input."""
    if not set(_names.words(output.name)) & _names.UNSURE_OUTPUT:
        return
    moves = np.count_nonzero(np.diff(output.valid))
    is_stepped = 0 < moves < _FEW_MOVES * output.valid.size
    if is_stepped and _activity(input) > _FAR_CALMER * _activity(output):
        raise ValueError(
            advice(
                "by its name {column} is the process output, but it moves in steps like an "
                "input; give {input} and {output}. The columns are {columns}",
                column=output,
                columns=listing(columns),
            )
        )


def _find_signals(
    free: list[Column], columns: list[Column], input: Column | None, output: Column | None
) -> tuple[Column, Column]:
    """The input and the output, as far as the user did not give them."""
    outputs = [output] if output else _by_name([_names.SURE_OUTPUT], free)
    if input:
        inputs = [input]
    else:
        inputs = _by_name(
            _names.input_words(output_is_known=bool(outputs)), _without(free, outputs)
        )
    outputs = outputs or _by_name([_names.UNSURE_OUTPUT], _without(free, inputs))
    if not inputs:
        inputs = _inputs_by_values(_without(free, outputs), signals_needed=1 if outputs else 2)
    if len(inputs) != 1:
        raise question("input", inputs, columns)
    if not outputs:
        rest = _without(free, inputs)
        outputs = _moving(rest) or rest
    if len(outputs) != 1:
        raise question("output", outputs, columns)
    if input is None and output is None:
        _require_output_unlike_input(inputs[0], outputs[0], columns)
    return inputs[0], outputs[0]


def assign_roles(columns: list[Column], time: object, input: object, output: object) -> Roles:
    """`time`, `input` and `output` are what the user gave: a name, a number or None."""
    clock = find_column(time, "time", columns)
    signals = find_column(input, "input", columns), find_column(output, "output", columns)
    given = [column for column in (clock, *signals) if column]
    if len(set(given)) < len(given):
        raise ValueError("time, input and output must be three different columns")
    for column in signals:
        if column and not column.is_numeric:
            raise ValueError(f"{column} holds no numbers; choose among {listing(columns)}")

    free, signals_needed = _without(columns, given), signals.count(None)
    clock = clock or _find_time(free, signals_needed)
    free = [column for column in _without(free, [clock]) if _may_be_signal(column)]
    set_points = [column for column in free if _names.is_set_point(column.name)]
    free = _without(free, set_points)
    if len(free) < signals_needed:
        raise ValueError(
            advice(
                "a log needs the input (controller output) and the output (measurement), but the "
                "columns are {columns}; export both, or name them with {input} and {output}",
                columns=listing(columns),
            )
        )
    found_input, found_output = _find_signals(free, columns, *signals)
    return Roles(clock, found_input, found_output, set_points[0] if set_points else None)
