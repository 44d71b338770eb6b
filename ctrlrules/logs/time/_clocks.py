"""A log's time columns as numbers on one axis, in seconds where their unit is known."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._support import Array
from .._column import Column
from .._reading import LayoutError, Reading, invalid
from ..roles import _names
from ._packed import digits_of, packing
from ._summer_time import without_clock_change
from ._units import DAY, SECONDS_IN, unit_of
from ._wall_clock import WallClock, by_format, read_stamps

Rewrite = Callable[[list[str]], list[str]]

# The sizes above which a number is a Unix stamp, and its unit: 1e9 s is the year 2001.
_UNIX = ((1e18, "ns"), (1e15, "us"), (1e12, "ms"), (1e9, "s"))
# Day counts: the range of the years from about 1980 to 2110, and the ordinal of their day 0.
_DAY_COUNTS = {
    "spreadsheet dates": (30_000, 80_000, 693_594),
    "MATLAB date numbers": (724_000, 774_000, -366),
}
_MOST_DAYS = 10
_UNIT_AFTER_NUMBER = re.compile(r"\d ?([^\W\d_]+) *$", re.MULTILINE)
# So many times may be false, if they lie a year and this many lengths of the log from the rest.
_MOST_UNSET, _YEAR, _FAR = 5, 366 * DAY, 100


class Clocks(NamedTuple):
    times: list[Array]  # for each column; nan where a cell is no time
    unit: str | None  # "s", or None if it is not known
    form: str  # how the file writes them, in words
    moments: Array  # the times of the steps that the user stated
    converted_from: str | None = None  # the unit of times that were plain numbers


def _numbers_only(reading: Reading) -> Array:
    for moment in reading.step_times:
        if isinstance(moment, str):
            raise invalid(
                "the log's times are numbers, so the time in {steps} must be one too, not {it}",
                it=repr(moment),
            )
    return np.array(reading.step_times, dtype=float)


def counted(rows: int, reading: Reading) -> Clocks:
    """The rows' own count, at the user's sample time."""
    scale = SECONDS_IN[reading.time_unit or "s"]
    times = np.arange(rows) * (reading.sample_time or 1.0) * scale
    form = f"sample_time = {reading.sample_time or 1:g}"
    moments = _numbers_only(reading) * scale
    return Clocks([times], reading.time_unit and "s", form, moments, reading.time_unit)


def stated_unit(column: Column) -> str | None:
    if column.is_duration:
        return "s"
    written = set()
    if re.search(r"[^\W\deE]", column.text):
        words = set(_UNIT_AFTER_NUMBER.findall(column.text))
        written = {unit for word in words if (unit := unit_of(word.lower()))}
    if len(written) > 1:
        raise LayoutError(f"{column} mixes time units; write all its times in one")
    return _names.time_unit(column.name, column.unit) or next(iter(written), None)


def _without_unset(times: list[Array], unit: str = "s") -> list[Array]:
    """The times, with nan for the 0 or 1970 that a logger writes before its clock is set."""
    every, year = np.concatenate(times), _YEAR / SECONDS_IN[unit]
    if not np.nanmax(every) - np.nanmin(every) > year:
        return times
    known = np.sort(every[np.isfinite(every)])
    few = min(_MOST_UNSET, known.size // 4)
    first, last = known[few], known[-1 - few]
    reach = max(year, _FAR * (last - first))
    return [np.where((t < first - reach) | (t > last + reach), np.nan, t) for t in times]


def unix_unit(column: Column) -> str | None:
    low = np.nanmin(_without_unset([column.values])[0])
    return next((name for size, name in _UNIX if size <= low < 4 * size), None)


def _from_first_row(wall: WallClock, form: str, elapsed: Array, notes: list[str]) -> Clocks:
    """The clocks, counted from the first row.

    After the log's columns comes one for each stated step that is nan in `elapsed`.
    """
    logged = len(wall.times) - np.isnan(elapsed).sum()
    wall = wall._replace(times=_without_unset(wall.times[:logged]) + wall.times[logged:])
    times = without_clock_change(wall, logged, notes)
    first = np.nanmin(np.concatenate(times[:logged]))
    moments = elapsed.copy()
    moments[np.isnan(elapsed)] = [each[0] - first for each in times[logged:]]
    return Clocks([each - first for each in times[:logged]], "s", form, moments)


def _of_stamps(
    main: Column, cells: list[list[str]], moments: list[float | str], reading: Reading
) -> Clocks:
    stamps = [moment for moment in moments if isinstance(moment, str)]
    wall = read_stamps([*cells, *([stamp] for stamp in stamps)], reading)
    if _names.zone(f"{main.name} {main.unit}") == "utc":
        wall = wall._replace(is_local=False)
    for stamp, time in zip(stamps, wall.times[len(cells) :], strict=True):
        if np.isnan(time[0]):
            raise invalid(
                "cannot read the time {stamp} in {steps}; write it as 2024-01-31 10:57:00, or "
                "in seconds from the first row",
                stamp=repr(stamp),
            )
    elapsed = np.array([np.nan if isinstance(moment, str) else moment for moment in moments])
    return _from_first_row(wall, "dates or clock times", elapsed, reading.notes)


def _of_numbers(columns: list[Column], reading: Reading) -> Clocks:
    main, moments = columns[0], _numbers_only(reading)
    if stamps := unix_unit(main):
        times = _without_unset([column.values for column in columns], stamps)
        columns = [replace(c, content=each) for c, each in zip(columns, times, strict=True)]
    units = ["s" if c.is_duration else reading.time_unit or stated_unit(c) for c in columns]
    unit = next(filter(None, units), None)
    low = min(column.valid.min() for column in columns if column.valid.size)
    # Beside stamps, a small number is not one of them: it counts seconds from the first row.
    is_stamp = moments > low / 2
    if stamps and unit in (None, stamps):
        scale = SECONDS_IN[stamps]
        times = [(column.values - low) * scale for column in columns]
        moments = np.where(is_stamp, (moments - low) * scale, moments)
        return Clocks(times, "s", f"Unix stamps in {stamps}", moments)
    if unit is not None:
        scales = [SECONDS_IN[own or unit] for own in units]
        times = [column.values * scale for column, scale in zip(columns, scales, strict=True)]
        return Clocks(times, "s", f"in {unit}", moments * scales[0], unit)
    span = np.ptp(main.valid)
    is_dated = span < 1 or re.search("date|datum|stamp", main.name.lower())
    for form, (least, most, day_zero) in _DAY_COUNTS.items():
        if least < low < most and span < _MOST_DAYS and is_dated:
            days = [*(column.values for column in columns), *moments[is_stamp, None]]
            # A day count holds a time to some microseconds. The rest is its rounding.
            times = [np.round((each - np.floor(low)) * DAY, 4) for each in days]
            wall = WallClock(times, {int(low) + day_zero}, is_local=_names.zone(main.name) != "utc")
            elapsed = np.where(is_stamp, np.nan, moments)
            return _from_first_row(wall, form, elapsed, reading.notes)
    return Clocks([column.values for column in columns], None, "unit not stated", moments)


def _in_digits(number: float) -> str:
    return ".".join(filter(None, digits_of(repr(number))))


def _rewriting(main: Column, reading: Reading) -> Rewrite | None:
    """The function from cells to standard stamps, or None if the times are plain numbers."""
    if reading.time_format is not None:
        return partial(by_format, time_format=reading.time_format)
    if main.holds_stamps:
        return list
    if not main.is_numeric:
        raise invalid(
            "{column} holds no times that can be read; give their {time_format}, choose "
            "another column, or give {sample_time}",
            column=main,
        )
    if main.is_duration:
        return None
    unpack = packing(main, reading.time_unit or stated_unit(main), reading)
    return None if unpack is None else lambda cells: list(map(unpack, cells))


def read_clocks(columns: list[Column], reading: Reading) -> Clocks:
    """The times of these columns on one axis. The first shows how they are all written."""
    main, moments = columns[0], reading.step_times
    rewrite = _rewriting(main, reading)
    if rewrite is None:
        return _of_numbers(columns, reading)
    written = (c.cells() if c.text else list(map(_in_digits, c.values.tolist())) for c in columns)
    cells = list(map(rewrite, written))
    if not main.is_numeric:
        return _of_stamps(main, cells, moments, reading)
    # A step's time may be in the same digits.
    low, high = min(column.valid.min() for column in columns), main.valid.max()
    stamps = [
        rewrite([_in_digits(each)])[0] if isinstance(each, float) and low <= each <= high else each
        for each in moments
    ]
    clocks = _of_stamps(main, cells, stamps, reading)
    for stated, moment in zip(moments, clocks.moments, strict=True):
        is_elapsed = isinstance(stated, float) and stated < np.nanmax(clocks.times[0])
        if is_elapsed and stated != moment:
            raise invalid(
                "the time {stated:g} in {steps} could be a clock time in digits, or seconds "
                "from the first row; write it as hours:minutes:seconds",
                stated=stated,
            )
    return clocks
