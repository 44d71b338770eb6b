"""Bring the input, the output and the set point to common rows, and count what is dropped."""

from collections import Counter

import numpy as np

from ..._support import Array
from .._limits import MIN_ROWS
from .._log import BAD_CELL, NO_TIME, Log
from .._reading import Doubt, invalid
from ..layout._traces import Samples, Trace
from ..roles._shapes import LARGE_STEP
from ..time._times import GAP, held_at, in_order, selected, separate_repeats, usual
from ..time._units import HOUR
from ._on_change import COARSE_HOLD, is_coarse, with_silent_scans

REPEATED, TOO_EARLY = "with a repeated time", "before the input's first record"
# It is no cause for doubt if the input ends early by this share of the log.
_SHORT_END = 0.1


def require_rows(count: int) -> None:
    if count < MIN_ROWS:
        raise ValueError(
            f"only {count} rows have a time, an input and an output, and a fit needs "
            f"{MIN_ROWS}; check the columns, or log for longer"
        )


def held_input(time: Array, u: Array, single: Array) -> Array:
    """Which rows hold the input. Of two at the first time, the earlier is from before a step."""
    rows = single.copy()
    if rows.size:
        rows[0] |= u[0] != u[single.argmax()] and time[0] == time[single.argmax()]
    return rows


def hidden_steps(u: Array) -> list[Doubt]:
    """A warning if the input, in order of time, is missing just where it makes a large move."""
    rows = np.flatnonzero(np.isfinite(u))
    if not 1 < rows.size < u.size:
        return []
    is_large = np.abs(np.diff(u[rows])) > LARGE_STEP * np.ptp(u[rows])
    if not (is_large & (np.diff(rows) > 1)).any():
        return []
    return [Doubt("the input is missing just before a step, so the delay may come out too short")]


def _in_rows(input: Trace, output: Trace, set_point: Trace | None, notes: list[str]) -> Log:
    """The aligned rows of signals that share their rows in the table."""
    timed = np.isfinite(output.time)
    dropped = Counter({NO_TIME: int((~timed).sum())})
    r = (set_point if set_point and set_point.clock is output.clock else input).values
    time, u, y, r = selected(timed, output.time, input.values, output.values, r)
    if not (time[1:] >= time[:-1]).all():
        order = in_order(time, output.lines[timed], notes)
        time, u, y, r = time[order], u[order], y[order], r[order]
    if np.isnan(u).sum() > u.size / 2:
        notes.append("the input is written in few rows; it was held between them")
        u = u[np.maximum.accumulate(np.where(np.isnan(u), 0, np.arange(u.size)))]
    notes += hidden_steps(u)
    known = np.isfinite(u)
    time, u, y, r = selected(known, time, u, y, r)
    require_rows(time.size)
    time, single = separate_repeats(time, u, y, notes)
    if single.sum() < MIN_ROWS:
        raise invalid(
            "the time has only {count} different value(s), as when a spreadsheet has rounded "
            "it; export it in full, or give {sample_time}",
            count=single.sum(),
        )
    complete, held = single & np.isfinite(y), held_input(time, u, single)
    dropped[BAD_CELL] = int((~known).sum() + (single & ~complete).sum())
    dropped[REPEATED] = int((~held).sum())
    require_rows(int(complete.sum()))
    times, levels, r = selected(held, time, u, r)
    if set_point and set_point.clock is not output.clock:
        r = held_at(times, *set_point.samples)
    time, u, y = selected(complete, time, u, y)
    targets = r if set_point else None
    return Log(time, u, y, dropped=dropped, _held=(times, levels), _set_point=targets)


def records(trace: Trace, dropped: Counter[str], notes: list[str]) -> Samples:
    """A signal's own good records in order. Rows in which it has no cell are not its own."""
    written, timed = trace.column.filled, np.isfinite(trace.time)
    good = np.isfinite(trace.values)
    dropped[NO_TIME] += int((written & ~timed).sum())
    dropped[BAD_CELL] += int((written & timed & ~good).sum())
    time, values, lines = selected(timed & good, trace.time, trace.values, trace.lines)
    order = in_order(time, lines, notes)
    return Samples(time[order], values[order])


def output_records(trace: Trace, dropped: Counter[str], notes: list[str]) -> tuple[Samples, bool]:
    """The output with one record for each time, and whether coarse stamps were spread."""
    time, y = records(trace, dropped, notes)
    spread, single = separate_repeats(time, y, y, notes)
    dropped[REPEATED] += int((~single).sum())
    found = Samples(spread[single], y[single])
    filled = with_silent_scans(found)
    if count := filled.time.size - found.time.size:
        note = f"the output is logged on change; it was held in {count} rows between records"
        notes.append(Doubt(f"{note}. {COARSE_HOLD}") if is_coarse(found) else note)
    return filled, spread is not time


def _input_records(trace: Trace, spread: bool, dropped: Counter[str], notes: list[str]) -> Samples:
    time, u = records(trace, dropped, notes)
    # An input at rest cannot show that the stamps are coarse, so the output speaks for it.
    time, single = separate_repeats(time, u, np.arange(u.size) if spread else u, notes)
    held = held_input(time, u, single)
    dropped[REPEATED] += int((~held).sum())
    return Samples(time[held], u[held])


def _doubts_of_few_records(input: Trace, rows_before: int) -> list[Doubt]:
    """Where the input is logged on change, each record that is lost may be a step."""
    doubts = []
    if lost := int(input.column.filled.sum()) - input.samples.time.size:
        doubts.append(f"{lost} of its records are bad; check that none was a step")
    if rows_before > GAP:
        doubts.append("begins after the output; if it begins with a step, give the level before")
    return [Doubt(f"the input is logged on change, and {doubt}") for doubt in doubts]


def _zones_apart(one: Array, other: Array) -> list[Doubt]:
    hours = (one - other) / HOUR if one.size == other.size else np.zeros(1)
    if np.ptp(hours) or not hours[0] or hours[0] % 0.5:
        return []
    return [Doubt(f"the two times are {abs(hours[0]):g} h apart in every row; check their zones")]


def _by_own_times(input: Trace, output: Trace, set_point: Trace | None, notes: list[str]) -> Log:
    """The rows at the output's times, with the input held between its own."""
    dropped: Counter[str] = Counter()
    (time, y), spread = output_records(output, dropped, notes)
    held = _input_records(input, spread, dropped, notes)
    is_regular = held.time.size > MIN_ROWS and not np.diff(held.values).all()
    if held.time[0] >= time[-1] or (is_regular and held.time[-1] <= time[0]):
        raise ValueError(
            f"{input.column} and {output.column} have times of their own, with none "
            "in common; export both for the same period, and in the same time zone"
        )
    spacing = max(usual(np.diff(each)) for each in (time, held.time)) if is_regular else np.inf
    if time[-1] - held.time[-1] > max(GAP * spacing, _SHORT_END * np.ptp(time)):
        notes.append(Doubt(f"the input's records end at {held.time[-1]:g}; it was held after that"))
    notes += _zones_apart(held.time, time)
    known = time >= held.time[0]
    dropped[TOO_EARLY] = int((~known).sum())
    time, y = selected(known, time, y)
    require_rows(time.size)
    if held.time.size < time.size / 2:
        notes += _doubts_of_few_records(input, dropped[TOO_EARLY])
        held = in_every_row(held, time)
    r = held_at(held.time, *set_point.samples) if set_point else None
    u = held_at(time, *held)
    return Log(time, u, y, dropped=dropped, _held=(held.time, held.values), _set_point=r)


def in_every_row(held: Samples, time: Array) -> Samples:
    """The changes, and the level again at each of `time`, so that the input is seen to rest."""
    times = np.concatenate([held.time, time[~np.isin(time, held.time)]])
    levels = np.concatenate([held.values, held_at(times[held.time.size :], *held)])
    order = np.argsort(times, kind="stable")
    return Samples(times[order], levels[order])


def _are_staggered(input: Trace, output: Trace) -> bool:
    """Whether a table with one clock has most values of the output in rows without the input."""
    has_input, has_output = np.isfinite(input.values), np.isfinite(output.values)
    is_mostly_alone = (has_output & ~has_input).sum() > has_output.sum() / 2
    return bool(is_mostly_alone and (has_input & ~has_output).any())


def align(
    input: Trace, output: Trace, set_point: Trace | None, is_counted: bool, notes: list[str]
) -> Log:
    """The signals on common rows. `is_counted` says that the rows' numbers make the times."""
    one, other = input.clock, output.clock
    if one is other and not _are_staggered(input, output):
        return _in_rows(input, output, set_point, notes)
    if is_counted and not (one and other and one is not other and one.cells() == other.cells()):
        raise invalid(
            "the input and the output have times of their own, so their rows do not go "
            "together; leave out {sample_time}"
        )
    if one is not other and not output.column.is_tag:
        notes.append(f"the input has its own time, {one}")
    return _by_own_times(input, output, set_point, notes)
