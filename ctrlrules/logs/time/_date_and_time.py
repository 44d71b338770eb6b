"""A stamp that is spread over neighbouring columns: a date, a clock time, and AM or PM."""

import re
from dataclasses import replace

from .._column import Column

# How a spreadsheet or pandas writes the clock of a bare date.
_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM) *$", re.MULTILINE)
_WITH_POINTS = re.compile(r"^ *([01]?\d|2[0-3])\.([0-5]\d)\.([0-5]\d)\b", re.MULTILINE)
_MONTHS, _MOST_DAYS = 12, 31


def _with_colons(column: Column) -> Column:
    """The column, with colons if it holds clock times that are written with points.

    10.57.00 is a clock time, although 10.05.24 is a date: its last field runs fastest.
    """
    if not (column.first_cells and all(map(_WITH_POINTS.match, column.first_cells))):
        return column
    fields = [[int(part) for part in row] for row in _WITH_POINTS.findall(column.text)]
    hours, minutes, seconds = (set(each) for each in zip(*fields, strict=True))
    is_no_date = max(minutes) > _MONTHS or 0 in minutes | seconds or max(seconds) > _MOST_DAYS
    if not (is_no_date and len(minutes | seconds) > len(hours) + 2):
        return column
    return replace(column, content=_WITH_POINTS.sub(r"\1:\2:\3", column.text))


def _first_part(left: Column, right: Column) -> str | None:
    """The text of `left`, if `right` completes it."""
    if left.stamp_parts[1] and right.text[:3].strip().upper() in ("AM", "PM"):
        return left.text
    if not (left.stamp_parts[0] and right.stamp_parts == (False, True)):
        return None
    dates = _MIDNIGHT.sub("", left.text)
    return dates if not left.stamp_parts[1] or ":" not in dates else None


def join_date_and_time(columns: list[Column], named: int) -> list[Column]:
    """Each part becomes the whole stamp. Parts beyond the `named` columns of the header go."""
    columns = [_with_colons(column) for column in columns]
    for index in reversed(range(len(columns) - 1)):
        left, right = columns[index : index + 2]
        if (first := _first_part(left, right)) is None:
            continue
        pairs = zip(first.split("\n"), right.text.split("\n"), strict=True)
        text = "\n".join(f"{a.strip()} {b.strip()}" if b.strip() else "" for a, b in pairs)
        kept = (left,) if named < len(columns) else (left, right)
        columns[index : index + 2] = [replace(column, content=text) for column in kept]
    return columns
