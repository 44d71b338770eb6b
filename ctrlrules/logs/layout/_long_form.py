"""A long table has one row for each record: its time, its tag and its value."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._support import Array
from .._column import Column, Table
from .._limits import MAX_COLUMNS, MIN_ROWS
from .._reading import Doubt, LayoutError, Reading
from ..roles import _names
from ..time._clocks import read_clocks
from ..time._time_column import is_row_index
from ._faults import Fault
from ._lookup import given_signals
from ._quality import bad_rows, is_quality
from ._traces import Layout, Trace

# Tags share their times if this share of the rows repeat an earlier time. Within one tag, hardly
# any do.
_OFTEN, _SELDOM = 0.3, 0.02
# Ids tell apart at least this share of the rows: a quarter, if there are two loops of two tags.
_SOME = 0.15
# Of a tag's values, more than this share are nearer to its last than to another tag's.
_MOSTLY = 0.75
# A mode or a phase changes less often than this from row to row; interleaved tags do not.
_MANY_SWITCHES = 10


def _repeats(*columns: list[str]) -> float:
    """The share of the rows that repeat an earlier one in these columns."""
    return 1 - len(set(zip(*columns, strict=True))) / len(columns[0])


def _holds_words(column: Column) -> bool:
    is_numeric = column.is_numeric and column.valid.size > column.filled.sum() / 2
    return not is_numeric and bool(column.first_cells)


def _starts_again(clock: Column, switches: Array, reading: Reading) -> bool:
    """Whether the time starts again at these rows, as where one tag's records follow another's."""
    try:
        (times,) = read_clocks([clock], Reading(time_format=reading.time_format)).times
    except ValueError:
        return False
    steps = np.diff(times)
    steps *= np.sign(np.nanmedian(steps)) or 1.0
    # A clock without a date seems to go on to the next day.
    leaps = (steps < 0) | (steps > (np.nanmax(times) - np.nanmin(times)) / 2)
    return bool(leaps[switches - 1].mean() > 1 / 2)


def _interleaves(ids: Array, value: Column) -> bool:
    """Whether some id's rows stand alone, and the commonest id's values go on across the others."""
    changes = np.append(True, np.diff(ids) != 0)
    is_alone = changes & np.append(changes[1:], True)
    kinds, uses = np.unique(ids[np.isfinite(ids)], return_counts=True)
    if not any(is_alone[ids == each].mean() > 1 / 2 for each in kinds):
        return False
    own = np.flatnonzero(ids == kinds[uses.argmax()])
    last, resumed = own[:-1][changes[own[1:]]], own[1:][changes[own[1:]]]
    to_own, to_other = np.abs(value.values[resumed] - value.values[np.array([last, resumed - 1])])
    return bool(np.sum(to_own < to_other) > _MOSTLY * resumed.size)


def _holds_ids(column: Column, numeric: list[Column], clock: Column, reading: Reading) -> bool:
    """Whether numbers under a name such as "Tag" or "Channel" are ids, and no input in steps."""
    if not _names.is_tag(column.name) or _names.is_signal(column.name) or (column.valid % 1).any():
        return False
    others = [each for each in numeric if each is not column]
    is_one_of_many = any(_names.words(each.name) == _names.words(column.name) for each in others)
    if is_one_of_many or not others or np.unique(column.valid).size > MAX_COLUMNS:
        return False
    if not column.moves:
        return len(others) > 1
    times = clock.cells()
    if _repeats(times) - _repeats(times, column.cells()) > _SOME:
        return True
    switches = np.flatnonzero(np.diff(column.values)) + 1
    value = _value_among(others)
    is_mixed = value is not None and _interleaves(column.values, value)
    return is_mixed or _starts_again(clock, switches, reading)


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
    rows = column.values.size
    return column.valid.size > _MOSTLY * rows and np.unique(column.valid).size < rows / 4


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


def _names_columns(reading: Reading, labels: list[Column], columns: list[Column]) -> bool:
    """Whether the user named a signal by its column, and so took the table as wide.

    A number is that of a tag, unless it points to the very column that would hold the tags' ids.
    """
    keys = {
        str(key).casefold() for role in ("input", "output") for key in reading.named.get(role, ())
    }
    if not keys:
        return False
    tags = {tag.casefold() for label in labels for tag in set(label.cells())}
    if (keys - tags) & {column.name.casefold() for column in columns if column.name}:
        return True
    places = {str(label.number) for label in labels if not _holds_words(label)}
    return bool(keys & places) and not keys <= tags


def long_layout(table: Table, clock: Column, reading: Reading) -> Layout | None:
    """The layout of a long table, or None if it has a column for each signal."""
    others = [
        c for c in table.columns if not (c is clock or _names.is_clock(c.term) or c.holds_stamps)
    ]
    quality = next((column for column in others if is_quality(column, in_long_table=True)), None)
    others = [c for c in others if c is not quality and c.number and not is_row_index(c)]
    others = [c for c in others if c.name or c.number > 1 or not c.is_counter]
    numeric = [column for column in others if column.is_numeric and not _holds_words(column)]
    ids = [column for column in numeric if _holds_ids(column, numeric, clock, reading)]
    labels = [column for column in others if column in ids or _holds_words(column)]
    numeric = [column for column in numeric if column not in ids]
    if not labels and (coded := _unnamed_ids(numeric, clock)):
        labels, numeric = [coded], [column for column in numeric if column is not coded]
    if not (labels and numeric) or _names_columns(reading, labels, table.columns):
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
    if nameless:
        reading.notes.append(Doubt(f"{nameless} record(s) have no tag, and were left out"))
    values, times = (column.cells() if column.text else [] for column in (value, clock))
    faults = [Fault(quality, bad_rows(quality))] if quality else []
    columns, traces = [], {}
    for number, (tag, own) in enumerate(rows.items(), start=1):
        column = replace(value.rows(own, values), number=number, name=tag, is_tag=True)
        columns.append(column)
        if column.is_numeric:
            rejected = [fault._replace(rows=fault.rows[own]) for fault in faults]
            traces[column] = Trace(column, clock.rows(own, times), table.lines[own], rejected)
    return Layout(columns, traces, given_signals(reading, columns), clock, table.lines.size)
