"""Dates, clock times and time units, as seconds."""

import datetime
import math
import re
from functools import lru_cache

import numpy as np

from .._support import Array, advice
from ._notes import Doubt

_UNIT_NAMES = {
    "ns": (1e-9, "nanoseconds?"),
    "us": (1e-6, "[µμ]s|usecs?|micros(?:econds?)?"),
    "ms": (1e-3, "msecs?|millis(?:econds?)?"),
    "s": (1.0, "secs?|seconds?|sek(?:unden)?|seg(?:undos)?|secondes"),
    "min": (60.0, "mins|minutes?|minuten|minutos"),
    "h": (3600.0, "hrs?|hours?|stunden|std|heures|horas"),
    "d": (86400.0, "days?"),
}
SECONDS_IN = {unit: seconds for unit, (seconds, _) in _UNIT_NAMES.items()}

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?(?P<mark>[-/.])\d\d?(?P=mark)(?:\d{4}|\d\d)"
    r"|\d\d?[-/ ][a-z]{3,9}\.?[-/ ](?:\d{4}|\d\d)|[a-z]{3,9}\.?[ ]\d\d?,?[ ]\d{4}"
)
_STAMP = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?[ ])?
    (?P<date>{_DATE})?(?:(?(date)[T_,\s]+)
    (?P<a>\d+):(?P<b>\d\d)(?::(?P<c>\d\d?))?(?:[.,:](?P<fraction>\d+))?
    \s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{{1,4}})?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?)?""",
    re.VERBOSE | re.IGNORECASE,
)
_ZONES = {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "bst": 1, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


def unit_of(word: str) -> str | None:
    for unit, (_, spellings) in _UNIT_NAMES.items():
        if re.fullmatch(f"{unit}|{spellings}", word, re.IGNORECASE):
            return unit
    return None


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """Whether a cell has a date, and whether it has a clock time."""
    match = _STAMP.fullmatch(cell.strip())
    return (bool(match["date"]), bool(match["a"])) if match else (False, False)


def is_stamp(cell: str) -> bool:
    return any(stamp_parts(cell))


@lru_cache(maxsize=4096)
def _days(date: str, day_first: bool) -> float:
    parts = re.findall(r"\d+|[a-z]+", date.lower())
    words = [part for part in parts if part.isalpha()]
    numbers = [int(part) for part in parts if part.isdigit()]
    try:
        if words:
            (day, year), month = numbers, _MONTHS.index(words[0][:3]) + 1
        elif len(parts[0]) == 4:
            year, month, day = numbers
        else:
            day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
        return datetime.date(year + 2000 if year < 100 else year, month, day).toordinal()
    except ValueError:
        return math.nan


def _clock_seconds(match: re.Match[str], unit: str | None) -> float:
    if not match["a"]:
        return 0.0
    a, b = int(match["a"]), int(match["b"])
    fraction = float("0." + (match["fraction"] or "0"))
    if match["c"] is None and not (match["date"] or match["half"]):
        if match["fraction"] or unit == "s":
            return 60 * a + b + fraction
        if unit != "min":
            raise ValueError(
                advice(
                    "the time {cell} could be hours:minutes or minutes:seconds; give "
                    '{time_unit}="min" or {time_unit}="s" for its last field',
                    cell=repr(match[0]),
                )
            )
    if match["half"]:
        a = a % 12 + (12 if match["half"].lower() == "p" else 0)
    shift = 3600.0 * _ZONES.get((match["zone"] or "").lower(), 0)
    if offset := (match["offset"] or "").replace(":", ""):
        shift = int(offset[0] + "1") * (3600 * int(offset[1:3]) + 60 * int(offset[3:] or 0))
    return 3600 * a + 60 * b + int(match["c"] or 0) + fraction - shift


def seconds(cells: list[str], unit: str | None, notes: list[str]) -> Array:
    """Seconds since the first stamp; nan where a cell is not a stamp."""
    clock, dates, short = np.full(len(cells), np.nan), [""] * len(cells), True
    for index, cell in enumerate(cells):
        match = _STAMP.fullmatch(cell.strip())
        if match and (match["date"] or match["a"]):
            clock[index], dates[index] = _clock_seconds(match, unit), match["date"] or ""
            short &= match["c"] is None and (bool(match["fraction"]) or unit == "s")
    if not any(dates):
        # A clock with no date starts again at midnight, or each hour if it shows no hours.
        valid, period = np.isfinite(clock), 3600 if short else 86400
        if np.nanmax(clock) < period:
            clock[valid] = np.unwrap(clock[valid], period=period)
        return clock - np.nanmin(clock)
    readings = []
    for day_first in (True, False):
        days = np.array([_days(date, day_first) if date else math.nan for date in dates])
        if np.isfinite(days).any():
            times = (days - np.nanmin(days)) * 86400 + clock
            times -= np.nanmin(times)
            readings.append((int(np.isnan(times).sum()), float(np.nanmax(times)), day_first, times))
    if not readings:
        raise ValueError(f"cannot read the date {max(dates)!r}; write dates as year-month-day")
    best = min(readings, key=lambda reading: reading[:2])
    if any(other[0] == best[0] and other[1] != best[1] for other in readings):
        order = "day/month" if best[2] else "month/day"
        note = f"dates were read as {order}, since the other order leaves a gap of weeks"
        notes.append(Doubt(note))
    return best[3]
