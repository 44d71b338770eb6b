"""A long table has one row for each record: its time, its tag and its value."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._column import Column, Table
from .._limits import MAX_COLUMNS, MIN_ROWS
from .._reading import Doubt, LayoutError, Reading
from ..roles import _names
from ..time._time_column import is_row_index
from ._lookup import given_signals
from ._quality import bad_rows, is_quality
from ._traces import Layout, Trace

# Tags share their times if this share of the rows repeat an earlier time. Within one tag, hardly
# any do.
_OFTEN, _SELDOM = 0.3, 0.02
# A mode or a phase changes less often than this from row to row; interleaved tags do not.
_MANY_SWITCHES = 10


def _repeats(*columns: list[str]) -> float:
    """The share of the rows that repeat an earlier one in these columns."""
    return 1 - len(set(zip(*columns, strict=True))) / len(columns[0])


def _is_label(column: Column) -> bool:
    if column.is_numeric and column.valid.size > column.filled.sum() / 2:
        return _names.is_tag(column.name) and not (column.valid % 1).any()
    return bool(column.first_cells)


def _value_among(numeric: list[Column]) -> Column | None:
    """The column that holds the values, or None if there are several."""
    found = [column for column in numeric if _names.is_value(column.name)] or numeric
    found = [column for column in found if column.moves] or found
    others = (column for column in numeric if column is not found[0])
    return None if len(found) > 1 or any(_names.is_signal(c.name) for c in others) else found[0]


def _telling_apart(columns: list[Column], clock: Column) -> Iterator[Column]:
    """Where the times repeat, the columns that tell apart the rows of each time."""
    if clock.is_numeric and (clock.steps > 0).all():
        return
    times = clock.cells()
    if _repeats(times) > _OFTEN:
        yield from (column for column in columns if _repeats(times, column.cells()) < _SELDOM)


def _refuse_interleaved(labels: list[Column], clock: Column) -> None:
    """Read as one test, the rows of several tags or units would make a false signal."""
    for label in _telling_apart(labels, clock):
        cells = label.cells()
        if len(set(cells)) < len(cells) / MIN_ROWS:
            raise LayoutError(
                f"each time has several rows, which {label} tells apart, and several columns "
                "hold values; export one column of values, or only the rows of one loop"
            )


def _is_coded(column: Column) -> bool:
    """Whether it holds a few whole numbers, under no signal's name."""
    if _names.is_signal(column.name) or (column.valid % 1).any():
        return False
    return np.unique(column.valid).size < column.values.size / 4


def _unnamed_ids(numeric: list[Column], clock: Column) -> Column | None:
    """Of two columns of numbers, the one that holds the tags."""
    coded = list(filter(_is_coded, numeric)) if len(numeric) == 2 else []
    return next(_telling_apart(coded, clock), None) if coded else None


def _tags(labels: list[Column], clock: Column) -> list[str] | None:
    """The tag of each row, which may be spread over two columns, such as loop and parameter."""
    times = clock.cells()
    for label in sorted(labels, key=lambda c: (not _names.is_tag(c.name), c.is_numeric)):
        tags = label.cells()
        if not 1 < len(set(tags)) <= min(MAX_COLUMNS, len(tags) / 2):
            continue
        switches = sum(one != other for one, other in itertools.pairwise(tags))
        is_likely = _names.is_tag(label.name) or switches >= _MANY_SWITCHES
        if not is_likely and _repeats(times) <= _repeats(times, tags):
            continue
        if _repeats(times, tags) > _OFTEN:
            for other in (each for each in labels if each is not label):
                if _repeats(times, tags, other.cells()) < _SELDOM:
                    first, second = sorted([label, other], key=lambda column: column.number)
                    return [f"{a}.{b}" for a, b in zip(first.cells(), second.cells(), strict=True)]
        return tags
    return None


def _in_one_spelling(tags: list[str], clock: Column) -> list[str]:
    """The tags, each in one spelling.

    A tag in another case or width is the same tag, unless both have records at one time.
    """
    first: dict[str, str] = {}
    usual = {
        tag: first.setdefault(unicodedata.normalize("NFKC", tag).casefold(), tag)
        for tag in dict.fromkeys(tags)
    }
    if len(first) == len(usual):
        return tags
    merged, times = [usual[tag] for tag in tags], clock.cells()
    return tags if _repeats(times, merged) > _repeats(times, tags) else merged


def _names_columns(reading: Reading, tags: list[str], columns: list[Column]) -> bool:
    """Whether the user named a signal by a column's header, and so took the table as wide."""
    headers = {column.name.casefold() for column in columns} - {tag.casefold() for tag in tags}
    keys = [*reading.named.get("input", ()), *reading.named.get("output", ())]
    return any(str(key).casefold() in headers for key in keys if key)


def long_layout(table: Table, clock: Column, reading: Reading) -> Layout | None:
    """The layout of a long table, or None if it has a column for each signal."""
    others = [
        c for c in table.columns if not (c is clock or _names.is_time(c.name) or c.holds_stamps)
    ]
    quality = next((column for column in others if is_quality(column, in_long_table=True)), None)
    others = [c for c in others if c is not quality and c.number and not is_row_index(c)]
    others = [c for c in others if c.name or c.number > 1 or not c.is_counter]
    labels = [column for column in others if _is_label(column)]
    numeric = [column for column in others if column.is_numeric and column not in labels]
    if not labels and (ids := _unnamed_ids(numeric, clock)):
        labels, numeric = [ids], [column for column in numeric if column is not ids]
    if not (labels and numeric):
        return None
    value = _value_among(numeric)
    if value is None:
        _refuse_interleaved(labels, clock)
        return None
    tags = _tags(labels, clock)
    if tags is None or len(set(tags)) > MAX_COLUMNS:
        return None
    rows = defaultdict(list)
    for row, tag in enumerate(_in_one_spelling(tags, clock)):
        rows[tag].append(row)
    nameless = value.filled[rows.pop("", [])].sum()
    if _names_columns(reading, list(rows), table.columns):
        return None
    if nameless:
        reading.notes.append(Doubt(f"{nameless} record(s) have no tag, and were left out"))
    values, times = (column.cells() if column.text else [] for column in (value, clock))
    bad = bad_rows(quality) if quality else None
    columns, traces = [], {}
    for number, (tag, own) in enumerate(rows.items(), start=1):
        column = replace(value.rows(own, values), number=number, name=tag, is_tag=True)
        columns.append(column)
        if column.is_numeric:
            rejected = None if bad is None else bad[own]
            traces[column] = Trace(column, clock.rows(own, times), table.lines[own], rejected)
    return Layout(columns, traces, given_signals(reading, columns), clock, table.lines.size)
