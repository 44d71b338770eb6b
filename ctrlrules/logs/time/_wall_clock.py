"""Columns of dates and clock times, as seconds on one axis."""

import contextlib
import datetime
import math
import re
from typing import NamedTuple

import numpy as np

from ..._support import Array
from .._reading import Doubt, Reading, invalid
from . import _stamps
from ._units import DAY, HOUR

_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d+)?(Z|[-+]\d\d:\d\d)?)?")


class WallClock(NamedTuple):
    times: list[Array]  # for each column, from the midnight before the first day; nan if unreadable
    days: set[int]  # that day's ordinal, under each order of day and month that suits, if dated
    is_local: bool  # whether a change to or from summer time would show in them


class _Fields(NamedTuple):
    """One column's stamps, taken apart."""

    clock: Array  # seconds since midnight, as written
    shift: Array  # seconds ahead of UTC; nan if the stamp does not say
    dates: list[str]  # each distinct one, with "" for none
    date_of_row: Array
    shows_hours: bool


def _iso_fields(cells: list[str]) -> _Fields | None:
    """The quick way, for the form in which programs write."""
    zones = []
    for cell in cells:
        if (match := _ISO.fullmatch(cell)) is None:
            return None
        zones.append(match[1] or "")
    shifts = {zone: _stamps.offset_seconds(zone) if zone else math.nan for zone in set(zones)}
    try:
        stamps = np.array(list(map(str.removesuffix, cells, zones)), dtype="datetime64[us]")
    except ValueError:
        return None
    days = stamps.astype("datetime64[D]")
    dates, date_of_row = np.unique(days, return_inverse=True)
    clock, shift = (stamps - days) / np.timedelta64(1, "s"), np.array([shifts[z] for z in zones])
    written = [str(date).replace("NaT", "") for date in dates]
    return _Fields(clock, shift, written, date_of_row, shows_hours=True)


def _clock_seconds(match: re.Match[str], in_minutes_and_seconds: bool) -> float:
    if not match["a"]:
        return 0.0
    a, b = int(match["a"]), int(match["b"])
    fraction = float("0." + (match["fraction"] or "0"))
    if in_minutes_and_seconds:
        return 60 * a + b + fraction
    if match["half"]:
        a = a % 12 + (12 if match["half"].lower() == "p" else 0)
    return HOUR * a + 60 * b + int(match["c"] or 0) + fraction


def _last_field(cell: str, reading: Reading) -> object:
    """The unit of the last field in a time such as 10:57. If the user gave none, they are asked."""
    if reading.time_unit in ("s", "min"):
        return reading.time_unit
    if "time_unit" not in reading.guess:
        ask = (
            "the time {cell} could be hours:minutes or minutes:seconds; give "
            '{time_unit}="min" or {time_unit}="s" for its last field'
        )
        guess = "min" if 0 < int(cell.partition(":")[0]) < 24 else "s"
        reading.ask(ask, {"time_unit": guess}, cell=repr(cell))
    return reading.guess["time_unit"]


def _fields(cells: list[str], reading: Reading) -> _Fields:
    clock, shift = np.full((2, len(cells)), np.nan)
    date_of_row, dates, shows_hours = np.zeros(len(cells), dtype=int), {"": 0}, False
    for row, cell in enumerate(cells):
        match = _stamps.parse(cell)
        if match is None:
            continue
        # A time with only two fields may be in minutes and seconds.
        short = not (match["c"] or match["date"] or match["half"])
        if short and not match["fraction"]:
            short = _last_field(cell, reading) == "s"
        shows_hours |= not short
        clock[row] = _clock_seconds(match, short)
        if match["zone"] or match["offset"]:
            shift[row] = _stamps.zone_shift(match)
        if match["date"]:
            date_of_row[row] = dates.setdefault(match["date"], len(dates))
    return _Fields(clock, shift, list(dates), date_of_row, shows_hours)


def _unwrapped(fields: _Fields) -> Array:
    """The times of a clock with no date, which wraps at midnight, or hourly if it has no hours."""
    times, valid = fields.clock.copy(), np.isfinite(fields.clock)
    period = DAY if fields.shows_hours else HOUR
    if valid.any() and times[valid].max() < period:
        times[valid] = np.unwrap(times[valid], period=period)
    return times


def _dated(fields: _Fields, days: Array) -> Array:
    """The times of a column with dates.

    `days` are those of `fields.dates`. A row without a date takes it from its neighbours.
    """
    times = days[fields.date_of_row] * DAY + fields.clock
    undated = np.array([not date for date in fields.dates])[fields.date_of_row]
    known = np.flatnonzero(np.isfinite(times))
    if undated.any() and known.size:
        running = _unwrapped(fields)
        nearest = known[np.maximum(np.searchsorted(known, np.flatnonzero(undated)) - 1, 0)]
        times[undated] = running[undated] + (times - running)[nearest]
    return times


def _beside(times: Array, others: list[Array], period: int) -> Array:
    """An undated clock, on the day on which it lies nearest to the middle of the others."""
    if not (np.isfinite(times).any() and others):
        return times
    middle, own = ((np.nanmin(t) + np.nanmax(t)) / 2 for t in (np.concatenate(others), times))
    return times + period * round((middle - own) / period)


def _on_one_axis(columns: list[_Fields], order: str) -> tuple[list[Array], int]:
    """The times under one order of day and month, and the ordinal of their first day, or 0."""
    ordinals = [[date and _stamps.day_number(date, order) for date in c.dates] for c in columns]
    first = min((day for days in ordinals for day in days if day), default=0)
    times = {
        index: _dated(column, np.array([day - first if day else math.nan for day in days]))
        for index, (column, days) in enumerate(zip(columns, ordinals, strict=True))
        if any(column.dates)
    }
    for index, column in enumerate(columns):
        if index not in times:
            placed = [each for each in times.values() if np.isfinite(each).any()]
            times[index] = _beside(_unwrapped(column), placed, DAY if column.shows_hours else HOUR)
    return [times[index] for index in range(len(columns))], first


def _faults(times: list[Array]) -> tuple[int, float]:
    """How many stamps are unreadable, and the span of the rest."""
    every = np.concatenate(times)
    known = every[np.isfinite(every)]
    return every.size - known.size, float(np.ptp(known)) if known.size else math.inf


def _in_utc(times: list[Array], columns: list[_Fields]) -> list[Array]:
    """The times in UTC. A stamp that names no zone has that of the last one that does."""
    shifts = np.concatenate([column.shift for column in columns])
    stated = np.flatnonzero(np.isfinite(shifts))
    if not stated.size:
        return times
    last = np.maximum(np.searchsorted(stated, np.arange(shifts.size), side="right") - 1, 0)
    ends = np.cumsum([each.size for each in times])
    return np.split(np.concatenate(times) - shifts[stated[last]], ends[:-1])


def read_stamps(cells: list[list[str]], reading: Reading) -> WallClock:
    """The stamps of each column on one axis.

    `cells` holds each column's. Of the orders of day and month, the shortest test wins.
    """
    columns = [_iso_fields(each) or _fields(each, reading) for each in cells]
    by_order = {order: _on_one_axis(columns, order) for order in _stamps.DATE_ORDERS}
    faults = {order: _faults(times) for order, (times, _) in by_order.items()}
    best = min(faults, key=faults.__getitem__)
    if faults[best][1] == math.inf:
        example = next((cell for each in cells for cell in each if cell), "")
        raise invalid("cannot read the time {cell}; give {time_format}", cell=repr(example))
    # The year comes first so seldom that it is no rival, unless it is the best.
    rivals = [faults[order] for order in _stamps.DATE_ORDERS[:2]]
    if any(lost == faults[best][0] and span != faults[best][1] for lost, span in rivals):
        note = f"dates were read as {best}, since the other order leaves a gap of weeks"
        reading.notes.append(Doubt(note))
    days = {day for order, (_, day) in by_order.items() if day and faults[order] == faults[best]}
    is_local = columns[0].shows_hours and not np.isfinite(columns[0].shift).any()
    return WallClock(_in_utc(by_order[best][0], columns), days, is_local)


def by_format(cells: list[str], time_format: str) -> list[str]:
    """Cells in the user's format, rewritten in the standard one; empty where they do not fit."""
    has_date = bool(re.search("%[djcx]", time_format))
    width = len(datetime.datetime(2000, 11, 11, 11, 11, 11).strftime(time_format.replace("%f", "")))
    found = [""] * len(cells)
    for row, cell in enumerate(cells):
        # A spreadsheet drops the zeros before 095700.
        padded = cell.zfill(width) if cell.isdigit() else cell
        with contextlib.suppress(ValueError, re.error):
            stamp = datetime.datetime.strptime(padded, time_format)
            found[row] = stamp.isoformat() if has_date else stamp.timetz().isoformat()
    if not any(found):
        raise invalid(
            "the time {cell} does not fit {form}; check {time_format}",
            cell=repr(next(filter(None, cells), "")),
            form=repr(time_format),
        )
    return found
