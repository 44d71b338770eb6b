"""Which column is the time: by its name, or else by its values."""

import numpy as np

from .._column import Column
from ..roles import _names

# A column that only rises is a time if its steps vary by less than this share of their mean.
_EVEN_PACE = 0.2
_PARTS = 10
_DATES_IN_DIGITS = 1970_01_01, 2100_01_01


def is_row_index(column: Column) -> bool:
    return _names.is_index(column.term) and column.is_counter


def _is_date_in_digits(column: Column) -> bool:
    low, high = _DATES_IN_DIGITS
    return column.is_numeric and low <= column.valid[0] < high and not column.is_monotone


def _is_temperature(column: Column) -> bool:
    """Whether it has a name such as "T", and does not run from its first row as a time does."""
    if not _names.may_be_temperature(column.term):
        return False
    leads = column.number <= 1 and column.is_monotone and column.steps[0] and not column.is_labelled
    return not (leads or column.keeps_pace)


def _is_named_as_time(column: Column) -> bool:
    if column.holds_stamps or column.is_duration:
        return True
    if not (_names.is_time(column.term) and column.is_numeric):
        return False
    return not _is_temperature(column)


def score_as_time(column: Column) -> tuple[bool, bool, bool]:
    """How well it suits as the time: it runs one way, is more than a date, more than a count."""
    has_date, has_clock = column.stamp_parts
    is_date = (has_date and not has_clock) or _is_date_in_digits(column)
    runs = len(set(column.first_cells)) > 1 if column.holds_stamps else column.is_monotone
    return runs or column.is_duration, not is_date, not column.is_counter


def _may_be_time(column: Column) -> bool:
    if column.is_labelled or "t" in _names.words(column.term):  # t1 may be a temperature
        return column.keeps_pace
    if _names.is_signal(column.term):  # "OP ticks" is one, and "OP" is a ramp
        return len(_names.subject(column.term)) > 1 and column.keeps_pace
    return column.is_monotone


def _never_rests(column: Column) -> bool:
    """Whether it moves in every part of the log, which a ramp or a response does not."""
    return all(part.any() for part in np.array_split(column.steps, min(_PARTS, column.moves)))


def _time_by_values(free: list[Column], signals_needed: int) -> Column | None:
    """A rising column, if the signals can spare one or it can be nothing else."""
    numeric = [column for column in free if column.is_numeric and not is_row_index(column)]
    rising = [column for column in numeric if _may_be_time(column)]
    if not rising:
        return None
    spare = len(numeric) - signals_needed
    if spare < 1:
        first = rising[0]
        leads = first is numeric[0] and first.steps[0] > 0 and first.moves == first.steps.size
        return first if leads or first.keeps_pace else None
    second = rising[1] if len(rising) > 1 and spare > 1 else None
    counter_comes_first = second and rising[0].is_counter and _never_rests(second)
    # Behind the first signal, a second rising column is the clock of the next one.
    if counter_comes_first and not (len(numeric) == 4 and rising[1] is numeric[2]):
        rising = rising[1:]
    time = rising[0]
    if any(column.number < time.number and not column.is_counter for column in numeric):
        # Behind another signal, it may be an output that only rises.
        steps = np.abs(time.steps)
        if steps.std() > _EVEN_PACE * steps.mean() and not time.keeps_pace:
            return None
    return time


def find_time(free: list[Column], signals_needed: int) -> Column | None:
    """The time among the columns to which the user gave no other role, or None."""
    if named := [column for column in free if _is_named_as_time(column)]:
        return max(named, key=score_as_time)
    if free and not free[0].number and free[0].is_monotone:
        return free[0]  # a DataFrame's index
    return _time_by_values(free, signals_needed)


def unreadable_time(columns: list[Column]) -> Column | None:
    """A column that is named as the time, and holds text of no known form."""
    named = (c for c in columns if _names.is_time(c.term) and c.first_cells)
    return next((c for c in named if not (c.is_numeric or c.holds_stamps)), None)


def may_be_signal(column: Column) -> bool:
    if not column.is_numeric or not column.number or column.is_duration or is_row_index(column):
        return False
    if _is_named_as_time(column) and (column.is_monotone or _is_date_in_digits(column)):
        return False
    return not (column.number == 1 and column.is_counter and not _names.is_signal(column.term))
