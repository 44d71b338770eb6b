"""A table that is in memory already: a DataFrame, a mapping of columns, or an array.

pandas and pyarrow are optional. An object of theirs means that they are loaded.
"""

import datetime
import math
import numbers
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._support import Array
from .._column import Column, Table
from .._limits import MIN_ROWS, require_size
from ..roles import _names
from ..time._date_and_time import join_date_and_time
from . import _cells

SOURCES = (
    "a file's name, an open file, a DataFrame, a mapping of columns, a 2-D array or "
    "(time, input, output)"
)
Rows = tuple | list | np.ndarray
ROLES = ("time", "input", "output")
# No value or name of a tag is longer. A longer cell is a remark.
_LONGEST_CELL = 200


def is_a(item: object, module: str, *classes: str) -> bool:
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(item, tuple(getattr(loaded, c) for c in classes))


def vector(values: Any, name: str) -> Array:
    """A flat array, from a row or a column too. Masked values and pandas' NA become missing."""
    if is_a(values, "pandas", "Series", "Index"):
        if str(values.dtype).startswith("period"):
            values = values.array.to_timestamp()
        elif not isinstance(values.dtype, np.dtype) and values.dtype.kind != "M":
            values = values.to_numpy(dtype=object, na_value=None)
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise TypeError(f"{name} must be a list or array of real numbers") from None
    if array.size != max(array.shape, default=1):
        raise ValueError(f"{name} must be one row or one column, but its shape is {array.shape}")
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be a list or array of real numbers")
    return array.reshape(-1)


def as_numbers(array: Array) -> Array | None:
    """A new array of floats, with nan for what is missing; None if it holds other things."""
    if array.dtype.kind == "O":
        if not all(item is None or isinstance(item, numbers.Number) for item in array):
            return None
    elif array.dtype.kind not in "biuf":
        return None
    values = array.astype(float)
    values[np.isinf(values)] = np.nan
    return values


def _cell_text(item: object) -> str:
    if isinstance(item, bytes):
        item = item[:_LONGEST_CELL].decode(errors="replace")
    if isinstance(item, float):
        return _cells.written(item)
    if isinstance(item, datetime.timedelta) and math.isfinite(seconds := item.total_seconds()):
        return f"PT{seconds:.9f}S"
    return "" if item is None else " ".join(str(item)[:_LONGEST_CELL].splitlines())


def _stamps_as_text(stamps: Array, in_utc: Array | None = None) -> str:
    """The stamps as lines. Those with a zone keep their local time, as a stated step has."""
    known, cells = ~np.isnat(stamps), np.datetime_as_string(stamps)
    if in_utc is not None:
        ahead = np.where(known, (stamps - in_utc) / np.timedelta64(1, "m"), 0).astype(int)
        minutes, which = np.unique(ahead, return_inverse=True)
        offsets = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes]
        cells = np.char.add(cells, np.array(offsets, dtype=str)[which])
    return "\n".join(np.where(known, cells, "").tolist())


def _column(number: int, key: object, values: Any) -> Column:
    parts = key if isinstance(key, tuple) else (key,)
    name = " ".join(" ".join(str(part).split()) for part in parts if part is not None).strip()
    column = Column(number, name, "", is_keyed=isinstance(key, numbers.Integral))
    if is_a(values, "pyarrow", "ChunkedArray"):
        if getattr(values.type, "tz", None):
            from pyarrow import compute

            local = compute.local_timestamp(values).to_numpy()
            return replace(column, content=_stamps_as_text(local, values.to_numpy()))
        values = values.to_numpy()
    if is_a(getattr(values, "dtype", None), "pandas", "DatetimeTZDtype"):
        local, utc = values.array.tz_localize(None), values.array.tz_convert(None)
        return replace(column, content=_stamps_as_text(local.to_numpy(), utc.to_numpy()))
    array = vector(values, repr(name) if name else f"column {number}")
    require_size(array.size)
    if array.dtype.kind == "M":
        return replace(column, content=_stamps_as_text(array))
    if array.dtype.kind == "m":
        return replace(column, content=array / np.timedelta64(1, "s"), is_duration=True)
    found = as_numbers(array)
    # A stamp such as 20240131105700123 has more digits than a float holds.
    if found is not None and not (array.dtype.kind in "iu" and (found > 2**53).any()):
        return replace(column, content=found)
    return replace(column, content="\n".join(map(_cell_text, array.tolist())))


def _with_parts(items: Iterable[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
    """The named columns, each complex one as two. A frequency in a complex array stays one."""
    for key, values in items:
        if isinstance(values, list | tuple) and any(isinstance(x, complex) for x in values[:9]):
            values = np.array(values)
        if getattr(getattr(values, "dtype", None), "kind", "") != "c":
            yield key, values
        elif not (array := np.asarray(values)).imag.any():
            yield key, array.real
        else:
            name = "" if key is None else key
            yield from ((f"{name} (real)", array.real), (f"{name} (imag)", array.imag))


def _length(column: Column) -> int:
    return column.text.count("\n") + 1 if isinstance(column.content, str) else column.content.size


def _is_clock(column: Column) -> bool:
    return column.holds_stamps or column.is_duration or _names.is_time(column.name)


def _padded(column: Column, rows: int) -> Column:
    missing = rows - _length(column)
    if isinstance(column.content, str):
        return replace(column, content=column.content + "\n" * missing)
    return replace(column, content=np.append(column.content, np.full(missing, np.nan)))


def _table(columns: list[Column], decimal: str | None) -> Table:
    """The table of these columns, which may differ in length if each length has a time."""
    lengths = [_length(column) for column in columns]
    rows = max(lengths, default=0)
    if rows < MIN_ROWS:
        raise ValueError(f"a table needs at least {MIN_ROWS} rows, not {rows}; measure more")
    if len(set(lengths)) > 1:
        if {_length(column) for column in columns if _is_clock(column)} != set(lengths):
            sizes = (f"{column.name or column} has {_length(column)}" for column in columns)
            raise ValueError(
                f"the columns differ in length: {', '.join(sizes)}; they must match, or each "
                "length needs a time of its own"
            )
        columns = [_padded(column, rows) for column in columns]
    columns = join_date_and_time(columns, len(columns))
    style = _cells.style_of((column.text for column in columns), "", decimal)
    return Table([replace(column, style=style) for column in columns], np.arange(1, rows + 1))


def _index_column(index: Any) -> list[Column]:
    """The index, unless it only numbers the rows."""
    if index.name is None and index.dtype.kind in "iu":
        steps = np.diff(index)
        is_even = steps.size > 0 and steps[0] > 1 and (steps == steps[0]).all()
        if is_a(index, "pandas", "RangeIndex") or not is_even:
            return []
    return [_column(0, index.name, index)]


def _of_frame(frame: Any) -> list[Column]:
    require_size(*frame.shape)
    if frame.index.nlevels > 1:
        frame = frame.reset_index(allow_duplicates=True)
    items = _with_parts(frame.items())
    columns = [_column(k, key, values) for k, (key, values) in enumerate(items, start=1)]
    return [*_index_column(frame.index), *columns]


def _of_mapping(mapping: Mapping[Any, Any]) -> list[Column]:
    """The columns of a mapping.

    Single values are left out. A Series brings its index, as the time of that column.
    """
    items: list[tuple[Any, Any]] = [
        (key, list(values.values()) if isinstance(values, Mapping) else values)
        for key, values in mapping.items()
        if not (_is_single(values) or key == "__globals__")  # which `scipy.io.loadmat` adds
    ]
    require_size(0, len(items))
    indexes = [values.index for _, values in items if is_a(values, "pandas", "Series")]
    shared = all(index.equals(indexes[0]) for index in indexes)
    columns = _index_column(indexes[0]) if indexes and shared else []
    for number, (key, values) in enumerate(_with_parts(items), start=1):
        if not shared and is_a(values, "pandas", "Series"):
            columns += [replace(c, name=f"time of {key}") for c in _index_column(values.index)]
        columns.append(_column(number, key, values))
    return columns


def _is_single(values: object) -> bool:
    return values is None or np.isscalar(values) or getattr(values, "shape", None) == ()


def is_triple(source: object) -> bool:
    """Whether it is (time, input, output), or an array with those as its three rows."""
    return isinstance(source, Rows) and np.iterable(source) and len(source) == 3


def _of_array(source: Any) -> list[Column]:
    """The longer side holds the samples."""
    try:
        array = source if isinstance(source, np.ndarray) else np.array(source, dtype=object)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 2:
        raise TypeError(f"a log must be {SOURCES}; the shape of this one is {array.shape}")
    array = array.T if array.shape[0] >= array.shape[1] else array
    require_size(*array.shape[::-1])
    items = _with_parts((None, x.tolist() if array.dtype.kind == "O" else x) for x in array)
    return [_column(number, key, values) for number, (key, values) in enumerate(items, start=1)]


def memory_table(source: Any, decimal: str | None) -> Table:
    if is_a(source, "pandas", "Series"):
        source = source.to_frame(name=source.name or "")
    if is_a(source, "pandas", "DataFrame"):
        return _table(_of_frame(source), decimal)
    if is_a(source, "pyarrow", "Table"):
        source = dict(zip(source.column_names, source.columns, strict=True))
    elif isinstance(source, np.ndarray) and source.dtype.names:
        source = {name: source[name] for name in source.dtype.names}
    elif isinstance(source, list) and source and all(isinstance(r, Mapping) for r in source):
        keys = dict.fromkeys(key for record in source for key in record)
        require_size(len(source), len(keys))
        source = {key: [record.get(key) for record in source] for key in keys}
    elif is_triple(source):
        columns = list(map(_column, (1, 2, 3), ROLES, source))
        return _table(columns, decimal)._replace(is_bare_array=True)
    if isinstance(source, Mapping):
        return _table(_of_mapping(source), decimal)
    if not isinstance(source, Rows):
        raise TypeError(f"a log must be {SOURCES}, not {type(source).__name__}")
    table = _table(_of_array(source), decimal)
    return table._replace(
        is_bare_array=[column.name for column in table.columns] == [""] * len(ROLES)
    )
