"""JSON and JSON Lines: find the table in a document, however it is nested."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from ..._support import listed
from .._column import Table
from .._limits import MAX_JSON_BYTES, MIN_ROWS, require_size
from .._reading import Doubt, Reading, invalid
from ..roles import _names
from ..time._stamps import is_stamp
from . import _cells
from ._labelled import leading_time
from ._memory import memory_table
from ._sysid import is_sysid, sysid_table

Columns = dict[str, list[Any]]

_DOCUMENT = re.compile(
    r'\s*(?:\{\s*"[^"\n]*"\s*:|\[\s*[\[{]|\[\s*$|\[[^\[\]\n]*,[^\[\]\n]*\],?\r?\n)'
)
# One record on a line, maybe behind a stamp or a topic. A quote before it would begin a CSV cell.
_LINE = re.compile(
    r'^([^"{\n,;\t]*(?:[,;\t][^"{\n,;\t]*)?)(\{ *"[^"\n]+" *:.*\}|(?<![^\n])\[.*\]),?[ \t\r]*$',
    re.MULTILINE,
)
_TABLE_ROW = re.compile(r'\d[^\[\]{}"]*[,;\t ][^\[\]{}"]*\w')
# Records among other lines are at least so many, and this share of them.
_LEAST_LINES, _MANY_LINES = 3, 0.25
_REMARK = re.compile(r"^(?://|#|```).*", re.MULTILINE)
_SPACE = re.compile(r"[\s,\0\x1a]*")
_DECODER = json.JSONDecoder(parse_int=float)
_MOST_LISTED = 8
# A list of more objects than this is one of samples, whatever they hold.
_MOST_TABLES = 50
# The keys under which a table's rows stand beside its "columns", and those that name a series.
_ROWS, _TITLES = ("data", "values", "rows"), ("name", "tag", "target", "label", "id")


class _Part(NamedTuple):
    """Columns of one length, and the keys that lead to them."""

    path: tuple[str, ...]
    columns: Columns

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def clock(self) -> str | None:
        """The key of its time: one that is named so, or else a nameless column that rises."""
        named = (key for key in self.columns if _names.is_clock(key) or key == "x")
        rising = (key for key, v in self.columns.items() if key.isdigit() and _rises(v))
        return next(named, None) or next(rising, None)

    @property
    def signals(self) -> list[str]:
        others = (key for key in self.columns if not _names.is_quality(key, in_long_table=True))
        clock = self.clock
        return [
            k for k in others if k != clock and any(map(_is_number, self.columns[k][:MIN_ROWS]))
        ]


def _is_number(item: object) -> bool:
    return isinstance(item, float | bool) or (isinstance(item, str) and _cells.is_value(item))


def _rises(values: list[Any]) -> bool:
    if all(isinstance(value, float) for value in values):
        return bool((np.diff(values) >= 0).all() and 2 * len(set(values)) > len(values))
    return isinstance(values[0], str) and is_stamp(values[0])


def _is_single(item: object) -> bool:
    return not isinstance(item, dict | list)


def is_json(head: str) -> bool:
    """Whether a file that begins so is a document, or has a record on many of its lines."""
    if _DOCUMENT.match(_REMARK.sub("", head)):  # it may be the settings above a table
        return not all(map(_TABLE_ROW.fullmatch, head.splitlines()[-1 - _LEAST_LINES : -1] or [""]))
    records = sum(line[2].startswith("{") for line in _LINE.finditer(head))
    return records >= max(_LEAST_LINES, _MANY_LINES * head.count("\n"))


def _of_lines(text: str, notes: list[str]) -> list[Any]:
    """The records of JSON Lines. A console's other lines, and damaged ones, are left out."""
    records = []
    for line in _LINE.finditer(text):
        try:
            record = _DECODER.decode(line[2])
        except ValueError:
            continue
        if isinstance(record, dict) and (time := leading_time(line[1])):
            record = {"0": time, **record}
        records.append(record)
    if others := sum(bool(line.strip("[] \t\r")) for line in text.split("\n")) - len(records):
        notes.append(Doubt(f"{others} line(s) hold no whole JSON record, and were left out"))
    return records


def _parsed(text: str, notes: list[str]) -> Any:
    """The one value in the text, or the list of them."""
    values, place = [], 0
    try:
        while (place := _SPACE.match(text, place).end()) < len(text):  # type: ignore[union-attr]
            value, place = _DECODER.raw_decode(text, place)
            values.append(value)
    except json.JSONDecodeError as error:
        if len(records := _of_lines(text, notes)) >= MIN_ROWS:
            return records
        raise ValueError(
            f"its JSON is damaged or cut short at line {error.lineno}, column {error.colno} "
            f"({error.msg}); mend it there, or export it again"
        ) from None
    return values[0] if len(values) == 1 else values


def _flat(item: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The single values in a record, each under its path, such as "pid.output"."""
    if _is_single(item):
        yield path, item
        return
    for key, each in item.items() if isinstance(item, dict) else enumerate(item, start=1):
        yield from _flat(each, f"{path}.{key}" if path else str(key))


def _of_records(records: list[Any]) -> Columns:
    """The columns of a list of objects or of rows. A key that only one has is a setting."""
    require_size(len(records))
    rows = [dict(_flat(record)) for record in records]
    keys = [key for key, uses in Counter(k for row in rows for k in row).items() if uses > 1]
    require_size(0, len(keys))
    rows = [row for row in rows if not row.keys().isdisjoint(keys)]
    return {key: [row.get(key) for row in rows] for key in keys}


def _named(names: list[Any], rows: list[Any]) -> Columns:
    """The columns of rows that have a list of names apart, each a text or an object."""
    titles = [
        each.get("name", each.get("text")) if isinstance(each, dict) else each for each in names
    ]
    keys = [str(k + 1) if isinstance(t, float) else str(t) for k, t in enumerate(titles)]
    return _of_records([dict(zip(keys, row, strict=False)) for row in rows])


def _with_index(index: list[Any], columns: Columns) -> Columns:
    """The columns behind pandas' index, unless that only numbers the rows."""
    labels = [_cells.written(key) if isinstance(key, float) else str(key) for key in index]
    is_count = all(map(str.isdecimal, labels)) and np.median(np.diff([*map(float, labels)])) == 1
    has_time = any(map(_names.is_clock, columns))
    return columns if is_count or has_time else {"0": index, **columns}


def _is_indexed(item: Any) -> bool:
    """Whether it is an object with a key for each row, as pandas writes."""
    return isinstance(item, dict) and len(item) >= MIN_ROWS and all(map(_cells.is_value, item))


def _is_small(item: Any) -> bool:
    """Whether it holds nothing that could be a table."""
    if isinstance(item, dict):
        return not _is_indexed(item) and all(map(_is_small, item.values()))
    return _is_single(item) or (len(item) < MIN_ROWS and all(map(_is_small, item)))


def _is_row(item: Any) -> bool:
    return isinstance(item, list) and all(map(_is_single, item))


def _mostly(test: Callable[[Any], bool], items: list[Any]) -> list[Any]:
    """The items that pass a test, if more than half and more than one do."""
    passed = list(filter(test, items))
    return passed if len(passed) > max(1, len(items) / 2) else []


def _in_list(items: list[Any], path: tuple[str, ...]) -> Iterator[_Part]:
    if rows := _mostly(_is_row, items):
        if len(rows) < MIN_ROWS <= len(rows[0]):  # each list is a column
            rows = [list(row) for row in zip_longest(*rows)]
        has_names = not any(map(_is_number, rows[0])) and any(rows[0])
        yield _Part(path, _named(rows[0], rows[1:]) if has_names else _of_records(rows))
    elif (records := _mostly(lambda item: isinstance(item, dict), items)) and (
        len(records) > _MOST_TABLES or all(map(_is_small, records))
    ):
        yield _Part(path, _of_records(records))
    else:
        for number, item in enumerate(items, start=1):
            titles = (item.get(key) for key in _TITLES) if isinstance(item, dict) else ()
            title = next((each for each in titles if isinstance(each, str)), str(number))
            yield from _parts(item, (*path, title))


def _in_object(item: dict[str, Any], path: tuple[str, ...]) -> Iterator[_Part]:
    rows = next((item[key] for key in _ROWS if isinstance(item.get(key), list)), None)
    if rows and isinstance(item.get("columns"), list) and all(map(_is_row, rows)):
        columns, index = _named(item["columns"], rows), item.get("index")
        yield _Part(path, _with_index(index, columns) if index and _is_row(index) else columns)
    elif _is_indexed(item):
        records = [
            each if isinstance(each, dict | list) else {"value": each} for each in item.values()
        ]
        yield _Part(path, _with_index(list(item), _of_records(records)))
    elif (
        len(keyed := {k: v for k, v in item.items() if _is_indexed(v) and _is_row([*v.values()])})
        > 1
    ):
        index = list(dict.fromkeys(label for each in keyed.values() for label in each))
        columns = {key: [each.get(label) for label in index] for key, each in keyed.items()}
        yield _Part(path, _with_index(index, columns))
    else:
        vectors = {
            key: each for key, each in item.items() if _is_row(each) and len(each) >= MIN_ROWS
        }
        for size in dict.fromkeys(map(len, vectors.values())):
            yield _Part(path, {key: each for key, each in vectors.items() if len(each) == size})
        for key, each in item.items():
            yield from _parts(each, (*path, key))


def _parts(item: Any, path: tuple[str, ...] = ()) -> Iterator[_Part]:
    """Everything in a value that is laid out as a table."""
    if isinstance(item, dict | list):
        found = _in_object(item, path) if isinstance(item, dict) else _in_list(item, path)
        yield from (part for part in found if part.columns)


def _titles(parts: list[_Part]) -> list[str]:
    """What to call each part: its path, without the keys that all of them have."""
    shared = set.intersection(*(set(part.path) for part in parts))
    return [".".join(key for key in part.path if key not in shared) for part in parts]


def _chosen(tests: list[_Part], sheet: str | None, notes: list[str]) -> _Part:
    if len(tests) == 1:
        return tests[0]
    by_title = dict(zip(_titles(tests), tests, strict=True))
    if sheet not in by_title:
        titles = listed(list(map(repr, by_title)), _MOST_LISTED)
        raise invalid("it holds several tables; give {sheet}, one of {titles}", titles=titles)
    notes.append(f"read the table {sheet!r}")
    return by_title[sheet]


def _in_long_form(series: list[_Part]) -> Columns:
    """One row for each record of signals that have times of their own."""
    columns: Columns = {"time": [], "tag": [], "value": [], "quality": []}
    clock = series[0].clock or ""
    for title, part in zip(_titles(series), series, strict=True):
        qualities = (v for k, v in part.columns.items() if _names.is_quality(k, in_long_table=True))
        columns["time"] += part.columns[part.clock or ""]
        columns["tag"] += [title or part.signals[0]] * part.rows
        columns["value"] += part.columns[part.signals[0]]
        columns["quality"] += next(qualities, [None] * part.rows)
    # The time's own name may state its unit.
    return {
        clock if key == "time" and _names.is_clock(clock) else key: v for key, v in columns.items()
    }


def _side_by_side(parts: list[_Part]) -> Columns:
    """The columns of parts with the same rows, each under its path."""
    return {
        ".".join(filter(None, [title, key])): values
        for title, part in zip(_titles(parts), parts, strict=True)
        for key, values in part.columns.items()
    }


def _columns(parts: list[_Part], reading: Reading) -> Columns:
    """The columns of the test: a table and what shares its rows, or a series for each tag."""
    long = [part for part in parts if part.rows >= MIN_ROWS]
    if not long:
        raise ValueError(
            f"its JSON holds no table of {MIN_ROWS} rows or more; write a list with an object for "
            "each sample, or an object with a list for each signal"
        )
    tests = [part for part in long if part.clock and len(part.signals) > 1]
    series = [part for part in parts if part.clock and len(part.signals) == 1]
    if not tests and len(series) > 1:
        return _in_long_form(series)
    if not tests and len({tuple(part.columns) for part in long}) < len(long):
        tests = [part for part in long if len(part.signals) > 1]
    main = (
        _chosen(tests, reading.sheet, reading.notes) if tests else max(long, key=lambda p: p.rows)
    )
    if len(tests) > 1:
        return main.columns
    kept = [p for p in long if p is main or (p.rows == main.rows and not (p.clock and main.clock))]
    if len(_side_by_side(kept)) < 3 and all(part.path == main.path for part in long):
        return _side_by_side(long)  # the lengths are refused, unless each has its time
    if others := [
        ".".join(p.path) or next(iter(p.columns)) for p in long if not any(p is k for k in kept)
    ]:
        reading.notes.append(f"left out lists with other rows: {listed(others, _MOST_LISTED)}")
    return _side_by_side(kept)


def json_table(data: bytes, encoding: str, reading: Reading) -> Table:
    """The table in a JSON file. `reading.sheet` chooses among several."""
    if len(data) > MAX_JSON_BYTES:
        raise ValueError(
            f"it is larger than the limit of {MAX_JSON_BYTES // 10**6} MB for JSON; export only "
            "the test, or export CSV"
        )
    try:
        document = _parsed(_REMARK.sub("", data.decode(encoding, errors="replace")), reading.notes)
        if is_sysid(document):
            return sysid_table(document, reading)
        columns = _columns(list(_parts(document)), reading)
    except RecursionError:
        raise ValueError("its JSON is nested too deeply to be a log; export it as CSV") from None
    table = memory_table(
        {key: np.array(v, dtype=object) for key, v in columns.items()}, reading.decimal
    )
    for column in table.columns:  # the place in a row is no name
        column.name = "" if column.name.isdigit() else column.name
    return table
