"""From whatever holds a log to its `Table`: the kind of a file is told by its content."""

import io
import os
import sys
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from .._column import Table
from .._limits import require_bytes
from .._reading import Reading
from ._archive import GZIP_MARK, ZIP_MARK, is_workbook, unpacked
from ._binary import MATLAB_MARK, PARQUET_MARK, matlab_table, parquet_table
from ._memory import memory_table
from ._text import text_table
from ._workbook import workbook_table

STANDARD_INPUT = "-"
_CHUNK = 1 << 22
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
# Where a mark stands, the mark, and what to do about such a file.
_NOT_READ = (
    (0, _OLD_WORKBOOK, "it is an old .xls workbook, or a locked one; save it as .xlsx or CSV"),
    (257, b"ustar", "it is a tar archive; unpack it first"),
    (4, b"1AY&SY", "it is a .bz2 archive; unpack it first"),
    (0, b"\xfd7zXZ", "it is an .xz archive; unpack it first"),
    (0, b"7z\xbc\xaf", "it is a .7z archive; unpack it first"),
)


@runtime_checkable
class OpenFile(Protocol):
    def read(self, size: int, /) -> str | bytes: ...


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike | OpenFile)


def file_name(source: object) -> str | None:
    """What to call the source in a message; None if it has no name."""
    if isinstance(source, str) and source == STANDARD_INPUT:
        return "standard input"
    name = source if isinstance(source, str | os.PathLike) else None
    if isinstance(source, io.IOBase):
        name = getattr(source, "name", None)
    return Path(name).name if isinstance(name, str | os.PathLike) else None


def _read_to_end(file: OpenFile) -> bytes:
    data = io.BytesIO()
    try:
        while chunk := file.read(_CHUNK):
            data.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
            require_bytes(data.tell(), "is larger than")
    except UnicodeDecodeError:
        raise ValueError(
            'it is not text in the encoding that it was opened with; open it in the mode "rb"'
        ) from None
    return data.getvalue()


def content(source: Any) -> bytes:
    if isinstance(source, str) and source == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("nothing is piped into it; name a file")
        return _read_to_end(getattr(sys.stdin, "buffer", sys.stdin))
    if not isinstance(source, str | os.PathLike):
        return _read_to_end(source)
    require_bytes(Path(source).stat().st_size, "is larger than")
    with Path(source).open("rb") as file:
        return _read_to_end(file)


def read_source(source: Any, reading: Reading) -> Table:
    decimal, notes = reading.decimal, reading.notes
    if not is_file(source):
        return memory_table(source, decimal)
    data, name = unpacked(content(source), file_name(source) or "", notes)
    if is_workbook(data):
        return workbook_table(data, reading.sheet, decimal, notes)
    if data.startswith((ZIP_MARK, GZIP_MARK)):
        raise ValueError("it is an archive inside an archive; unpack it first")
    if data.startswith(PARQUET_MARK) and b"\0" in data:
        return parquet_table(data, decimal)
    # The oldest version of a .mat file has no mark.
    if (data.startswith(MATLAB_MARK) or name.lower().endswith(".mat")) and b"\0" in data[:200]:
        return matlab_table(data, notes)
    for place, mark, remedy in _NOT_READ:
        if data.startswith(mark, place):
            raise ValueError(remedy)
    return text_table(data, reading)
