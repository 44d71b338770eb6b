"""MATLAB and Parquet files, which hold named arrays."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._support import Array, listed
from .._column import Table
from .._limits import MAX_BYTES, MIN_ROWS, require_bytes, require_size, too_many_bytes
from ..roles import _names
from ._memory import memory_table

MATLAB_MARK, PARQUET_MARK = b"MATLAB ", b"PAR1"
# The layout of a .mat file: a header, then for each variable a type, a size and the data.
_HEADER_BYTES, _COMPRESSED = 128, 15
_CHUNK = 1 << 20
_BYTES_PER_NUMBER = 8
_MOST_LISTED = 10
_PANDAS_INDEX = "__index_level_0__"  # an index that has no name


def _require_small_when_unpacked(data: bytes) -> None:
    """Refuse a .mat file that unpacks to more than the limit.

    A .mat file does not state that size, so its variables are unpacked only to be measured.
    """
    tag = struct.Struct("<II" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">II")
    place, total = _HEADER_BYTES, 0
    while place + tag.size <= len(data):
        kind, size = tag.unpack_from(data, place)
        place += tag.size + size
        if kind != _COMPRESSED:
            continue
        stream = zlib.decompressobj()
        for start in range(place - size, min(place, len(data)), _CHUNK):
            rest = data[start : min(start + _CHUNK, place)]
            while rest and not stream.eof:
                total += len(stream.decompress(rest, _CHUNK))
                rest = stream.unconsumed_tail
                if total > MAX_BYTES:
                    raise OverflowError


def _vectors(name: str, item: Any) -> Iterator[tuple[str, Array]]:
    """The numeric vectors in a variable: a matrix gives its columns, and a struct its fields."""
    if isinstance(item, dict):
        label = item.get("label")  # as Simulink names a logged signal
        for key, field in item.items():
            is_labelled = key == "values" and isinstance(label, str) and label
            yield from _vectors(str(label) if is_labelled else f"{name}.{key}".lstrip("."), field)
    elif isinstance(item, list):
        for number, each in enumerate(item, start=1):
            yield from _vectors(f"{name}({number})", each)
    elif isinstance(item, np.ndarray) and item.dtype.kind in "biufc" and item.size > 1:
        if item.ndim == 1:
            yield name, item
        elif item.ndim == 2 and max(item.shape) >= MIN_ROWS:
            columns = item.T if item.shape[0] >= item.shape[1] else item
            require_size(*columns.shape[::-1])
            yield from ((f"{name}({k})", column) for k, column in enumerate(columns, start=1))


def _variables(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if data.startswith(MATLAB_MARK + b"7.3"):
        raise ValueError("it is a .mat file of version 7.3; in MATLAB, save it again with -v7")
    try:
        if data.startswith(MATLAB_MARK):
            _require_small_when_unpacked(data)
        found = loadmat(io.BytesIO(data), simplify_cells=True)
    except (OverflowError, MemoryError):
        raise too_many_bytes("unpacks to more than") from None
    except Exception as error:  # SciPy reports a damaged file in many ways
        raise ValueError(f"it is not a readable .mat file ({error}); export it as CSV") from None
    return {name: item for name, item in found.items() if not name.startswith("__")}


def matlab_table(data: bytes, notes: list[str]) -> Table:
    """The table of a .mat file.

    A workspace holds other things too. Those of the test are the longest, or have a time.
    """
    variables = _variables(data)
    only = next(iter(variables.values())) if len(variables) == 1 else None
    if isinstance(only, np.ndarray) and only.ndim == 2 and only.dtype.kind in "biufc":
        return memory_table(only, None)
    vectors: dict[str, Array] = {}
    for name, values in _vectors("", variables):
        vectors[f"{name} ({len(vectors) + 1})" if name in vectors else name] = values
    sizes = [values.size for values in vectors.values()]
    if max(sizes, default=0) < MIN_ROWS:
        raise ValueError(
            "it holds no numeric vectors; a table, timetable or timeseries cannot be read outside "
            "MATLAB, so save its columns as vectors, or export it with writetable"
        )
    timed = {v.size for name, v in vectors.items() if _names.is_time(name)}
    kept = {size for size in timed if sizes.count(size) > 1}
    kept = kept or {max(sizes, key=lambda size: (size >= MIN_ROWS, sizes.count(size) > 1, size))}
    if others := [name for name, values in vectors.items() if values.size not in kept]:
        notes.append(f"left out variables of another length: {listed(others, _MOST_LISTED)}")
    return memory_table({name: v for name, v in vectors.items() if v.size in kept}, None)


def _index_in_metadata(about: Any, rows: int) -> dict[str, Any]:
    """An evenly spaced index, of which pandas stores only the start and the step."""
    return {
        index["name"]: index["start"] + index["step"] * np.arange(rows)
        for index in (about or {}).get("index_columns", [])
        if isinstance(index, dict) and index.get("kind") == "range" and index.get("name")
    }


def parquet_table(data: bytes, decimal: str | None) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise ValueError(
            "it is a Parquet file, which needs pyarrow; run `pip install pyarrow`, or export CSV"
        ) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        require_size(about.num_rows, about.num_columns)
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        require_bytes(max(stored, _BYTES_PER_NUMBER * about.num_rows * about.num_columns))
        flat = [each.name for each in file.schema_arrow if not pyarrow.types.is_nested(each.type)]
        # Text stays a dictionary, so that a long cell which every row repeats is held once.
        table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=flat).read(flat)
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"it is not a readable Parquet file ({error}); export it again") from None
    columns = _index_in_metadata(file.schema_arrow.pandas_metadata, table.num_rows)
    for name, values in zip(table.column_names, table.columns, strict=True):
        if pyarrow.types.is_dictionary(values.type):
            values = values.unify_dictionaries().combine_chunks()
            words = np.array([*values.dictionary.to_pylist(), None], dtype=object)
            values = words[values.indices.fill_null(len(words) - 1).to_numpy()]
        elif name == _PANDAS_INDEX and pyarrow.types.is_integer(values.type):
            continue  # it numbers the rows
        columns = {"": values, **columns} if name == _PANDAS_INDEX else {**columns, name: values}
    return memory_table(columns, decimal)
