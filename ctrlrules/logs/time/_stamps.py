"""The ways to write a date, a clock time or a duration in one cell."""

import datetime
import re
from collections.abc import Callable
from functools import lru_cache

from ._units import HOUR

# How a month's name begins: in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mae|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|mo|di|mi|do|fr|sa|so)"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?(?P<mark>[-/.])\d\d?(?P=mark)(?:\d{4}|\d\d)"
    rf"|\d\d?\.?[-/ ]?{_MONTH}[-/ ]?(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[-/ ]\d\d?,?[-/ ](?:\d{{4}}|\d\d(?!:))|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
)
_STAMP = re.compile(
    rf"""(?:{_WEEKDAY}\.?,?[ ])?
    (?P<date>{_DATE})?(?:(?(date)[-T_,:\s]+)
    (?P<a>\d+):(?P<b>[0-5]\d)(?::(?P<c>60|[0-5]?\d))?(?:[.,:](?P<fraction>\d+))?
    \s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?P<zone>[a-z]{{1,4}})?
    \s*(?P<offset>[-+]\d\d(?::?\d\d)?)?)?""",
    re.VERBOSE | re.IGNORECASE,
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1}
_ZONES |= {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
# A leap year, for stamps that have none.
_ANY_YEAR = 1904


def _from_fields(match: re.Match[str]) -> str:
    """The duration as a clock time that runs past 24 hours."""
    days, hours, minutes, seconds = (float(field or 0) for field in match.groups())
    whole, seconds = divmod(((days * 24 + hours) * 60 + minutes) * 60 + seconds, 60)
    return f"{whole // 60:.0f}:{whole % 60:02.0f}:{seconds:012.9f}"


# Other forms, each with its rewriting into the one above.
_OTHER_FORMS: list[tuple[re.Pattern[str], str | Callable[[re.Match[str]], str]]] = [
    (re.compile(f"^(?:{pattern})$", re.IGNORECASE), standard)
    for pattern, standard in (
        # ctime, and the Unix command `date`: Wed Jan 31 10:57:00 CET 2024
        (rf"(?:{_WEEKDAY} +)?({_MONTH}) +(\d\d?) +(\d+:\d\d.*?) +(\d{{4}})", r"\2 \1 \4 \3"),
        # A system log: Jan 31 10:57:00
        (rf"({_MONTH}) +(\d\d?) +(\d+:\d\d:\d\d\S*)", rf"\2 \1 {_ANY_YEAR} \3"),
        # With few marks or none: 20240131T105700, 2024-01-31_10-57-00
        (
            r"((?:19|20)\d\d)-?(\d\d)-?(\d\d)[-T_ ](\d\d)[-:.]?(\d\d)[-:.]?(\d\d)(\D.*)?",
            r"\1-\2-\3 \4:\5:\6\7",
        ),
        (r"((?:19|20)\d\d)(\d\d)(\d\d)[T_ ](\d\d):?(\d\d)(Z?)", r"\1-\2-\3 \4:\5:00\6"),
        # Points in the clock: 31.01.2024 10.57.00
        (r"(\d+[-/.]\d\d?[-/.]\d+ \d\d?)\.(\d\d)\.(\d\d(?:[.,]\d+)?)", r"\1:\2:\3"),
        # pandas and Python: 0 days 00:00:04.5, and 1 day, 0:00:04
        (r"(\d+) days?(?:,? (\d+):(\d\d):(\d\d(?:\.\d+)?))?", _from_fields),
        # ISO 8601: P0DT0H0M4.5S
        (r"P(?:(\d+)D)?T(?=\d)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?", _from_fields),
    )
]
_LONGEST_STAMP = 60


def parse(cell: str) -> re.Match[str] | None:
    """The match of a stamp, or None.

    The groups are date, the clock's fields a, b, c and fraction, half, zone and offset.
    """
    if not 3 < len(cell) < _LONGEST_STAMP:
        return None
    match = _STAMP.fullmatch(cell)
    if match is None:
        for pattern, standard in _OTHER_FORMS:
            if pattern.match(cell):
                match = _STAMP.fullmatch(pattern.sub(standard, cell))
                break
    return match if match and (match["date"] or match["a"]) else None


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """Whether a cell has a date, and whether it has a clock time."""
    cell = cell.strip()
    match = None if cell.replace(".", "", 1).isdigit() else parse(cell)
    return (bool(match["date"]), bool(match["a"])) if match else (False, False)


def is_stamp(cell: str) -> bool:
    return any(stamp_parts(cell))


def offset_seconds(offset: str) -> float:
    """The seconds of an offset such as Z, +01 or -03:30."""
    digits = offset[1:].replace(":", "").ljust(4, "0")
    return (-1 if offset[0] == "-" else 1) * (HOUR * int(digits[:2]) + 60 * int(digits[2:]))


def zone_shift(match: re.Match[str]) -> float | None:
    """The seconds by which the stamp is ahead of UTC; None if it does not say."""
    if match["offset"]:
        return offset_seconds(match["offset"])
    hours = _ZONES.get((match["zone"] or "").lower())
    return None if hours is None else HOUR * hours


DATE_ORDERS = ("day/month", "month/day", "year/month/day")
# A year of two digits from this one on is in the last century, as for `strptime`.
_OLDEST_SHORT_YEAR = 69


@lru_cache(maxsize=4096)
def day_number(date: str, order: str) -> int | None:
    """The date's ordinal, or None if there is no such date. `order` is one of `DATE_ORDERS`."""
    parts = re.findall(r"\d+|[^\W\d_]+", date.lower())
    numbers = [int(part) for part in parts if part.isdigit()]
    year_is_first = len(parts[0]) == 4 and parts[0].isdigit()
    if name := next((part for part in parts if part.isalpha()), None):
        month = next(k for k, starts in enumerate(_MONTHS, 1) if re.match(starts, name))
        year, day = numbers if year_is_first else numbers[::-1]
    elif year_is_first or (order == "year/month/day" and len(parts[2]) <= 2):
        year, month, day = numbers
    elif order == "month/day":
        month, day, year = numbers
    else:
        day, month, year = numbers
    if year < 100:
        year += 1900 if year >= _OLDEST_SHORT_YEAR else 2000
    try:
        return datetime.date(year, month, day).toordinal()
    except ValueError:
        return None
