"""Stamps that are written as bare digits, such as 20240131105700 or 105700.

With a date, the digits speak for themselves. Without one, the sign is that the last two never pass
59, and that the step from 59 to the next hundred is like any other.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial

import numpy as np

from ..._support import Array
from .._column import Column
from .._reading import SOME_FORMAT, Reading

_YEARS = range(1970, 2100)
# The number of digits, of which the year has the first; with the codes of strptime.
_WITH_DATE = (
    (17, 4, "%Y%m%d%H%M%S%f"),
    (14, 4, "%Y%m%d%H%M%S"),
    (12, 4, "%Y%m%d%H%M"),
    (12, 2, "%y%m%d%H%M%S"),
)
_SAMPLE = 500
# A few stamps may be damaged.
_NEARLY_ALL = 0.95
# By chance, this many different endings all stay under 60 in 1 log of 2000.
_MANY_ENDINGS = 15
_MIDNIGHT, _ONE_O_CLOCK = 240_000, 10_000


def _field(values: Array, below: int) -> Array:
    """The two digits that have `below` digits after them."""
    return values // 10.0**below % 100


def _fits_date(values: Array, digits: int, year_digits: int) -> bool:
    rest = digits - year_digits
    year = values // 10.0**rest + (2000 if year_digits == 2 else 0)
    good = (values >= 10.0 ** (digits - 1)) & (year >= _YEARS.start) & (year < _YEARS.stop)
    for place, (low, high) in enumerate([(1, 12), (1, 31), (0, 23), (0, 59)], start=1):
        field = _field(values, rest - 2 * place)
        good &= (low <= field) & (field <= high)
    return bool(good.mean() >= _NEARLY_ALL)


def _is_base_sixty(values: Array) -> bool:
    return bool(np.mean((values % 100 < 60) & (_field(values, 2) < 60)) >= _NEARLY_ALL)


def _carries_at_sixty(values: Array) -> bool | None:
    """Whether distinct, sorted values carry at 60; None if they are as even either way."""
    seconds = values // 10_000 * 3600 + _field(values, 2) * 60 + values % 100
    plain, clock = np.diff(values), np.diff(seconds)
    carries = np.abs(plain - clock) > 1
    if not (carries.any() and _is_base_sixty(values)) or (clock <= 0).any():
        return False
    if carries.sum() > 1 and np.unique(values // 1 % 100).size >= _MANY_ENDINGS:
        return True

    def strays(steps: Array) -> int:
        usual = np.median(steps)
        jitter = np.percentile(np.abs(steps - usual), 75)
        return int(np.sum(np.abs(steps[carries] - usual) > max(usual / 10, 2 * jitter)))

    if strays(clock) == strays(plain) == 0:
        return None
    return strays(clock) < strays(plain) and strays(clock) <= carries.sum() / 2


def digits_of(cell: str) -> tuple[str, str]:
    """The digits before the decimal mark and after it; empty if the cell is no such number."""
    try:
        number = round(Decimal(cell.replace(",", ".")), 6).normalize()
    except ArithmeticError:
        return "", ""
    whole, _, fraction = f"{number:f}".partition(".")
    return (whole, fraction) if whole.isdigit() else ("", "")


def _with_date(cell: str, digits: int, year_digits: int) -> str:
    whole, fraction = digits_of(cell)
    if len(whole) != digits:
        return ""
    d = ("20" + whole if year_digits == 2 else whole).ljust(14, "0")
    fraction = d[14:] or fraction or "0"
    return f"{d[:4]}-{d[4:6]}-{d[6:8]} {d[8:10]}:{d[10:12]}:{d[12:14]}.{fraction}"


def _with_point(cell: str) -> str:
    """The stamp for a cell such as 20240131.1057, whose last zeros may be missing."""
    date, clock = digits_of(cell)
    return _with_date(date + clock.ljust(6, "0"), 14, 4)


def _without_date(cell: str, digits: int) -> str:
    """The clock time in a cell. Four digits make two fields, six three, and nine add a fraction."""
    whole, fraction = digits_of(cell)
    if not 0 < len(whole) <= digits:
        return ""
    d = whole.zfill(digits)
    fraction = d[6:] or fraction
    clock = f"{d[:2]}:{d[2:4]}" if digits == 4 else f"{d[:2]}:{d[2:4]}:{d[4:6]}"
    return f"{clock}.{fraction}" if fraction else clock


def packing(column: Column, unit: str | None, reading: Reading) -> Callable[[str], str] | None:
    """How to rewrite the column's cells as stamps; None if they are plain numbers."""
    sample = column.valid[:: column.valid.size // _SAMPLE + 1]
    if sample.min() < 0 or sample.max() < 100:
        return None
    fitting = [form for form in _WITH_DATE if _fits_date(sample, *form[:2])]
    if len(fitting) > 1:
        ask = "the stamps in {column} could be {one} or {other}; give {time_format}"
        one, other = fitting[0][2], fitting[1][2]
        reading.ask(ask, {"time_format": other}, column=column, one=one, other=other)
    if fitting:
        return partial(_with_date, digits=fitting[-1][0], year_digits=fitting[-1][1])
    joined = np.round(sample * 1e6)
    if (sample % 1).any() and _fits_date(joined, 14, 4) and _is_base_sixty(joined):
        return _with_point
    is_padded = any(re.fullmatch(r"0\d{5}([.,]\d+)?", cell) for cell in column.first_cells)
    for scale in (1, 1000):
        if not _is_base_sixty(sample / scale):
            continue
        values = np.unique(column.valid) / scale
        verdict = _carries_at_sixty(values)
        is_within_day, has_hours = values[-1] < _MIDNIGHT, is_padded or values[-1] >= _ONE_O_CLOCK
        if verdict and is_within_day:
            return partial(_without_date, digits=9 if scale > 1 else 6 if has_hours else 4)
        if verdict:
            ask = (
                "{column} holds dates as digits, in an order that is not plain; give {time_format}"
            )
            reading.ask(ask, {"time_format": SOME_FORMAT}, column=column)
        elif verdict is None and unit is None and scale == 1:
            is_late = values[0] >= _ONE_O_CLOCK
            if is_within_day and (is_padded or is_late):
                ask = (
                    "{column} could hold clock times as digits, or plain numbers; give "
                    '{time_format}="%H%M%S" for the first, or {time_unit} for the second'
                )
                reading.ask(ask, {"time_format": "%H%M%S"}, column=column)
    return None
