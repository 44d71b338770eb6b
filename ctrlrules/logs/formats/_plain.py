"""The quick way through a file that holds nothing but numbers below its header.

The header and the first rows are read as in any file. `numpy.loadtxt` takes the body, and its
result counts only if it begins with those same rows. Anything unusual goes the general way.
"""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._support import Array
from .._column import Table
from .._limits import MAX_COLUMNS, MAX_ROWS

Reader = Callable[[Iterator[str], str, list[str]], Table]

_TRIAL_ROWS = 10
# With zeros before it, or with more digits than a float holds, a number may be a stamp.
_NUMBER = r"[-+]?(?!0\d|(?:19|20)\d{15}\b)(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ROWS = {mark: rf" *{_NUMBER}(?: *{mark} *{_NUMBER})+ *" for mark in ",\t;"}
_ROWS[" "] = rf" *{_NUMBER}(?: +{_NUMBER})+ *"
_ONE_BYTE_LINE_ENDS = ("utf-8", "utf-8-sig", "cp1252")


def _first_plain_row(head: list[str]) -> tuple[int, str] | None:
    """The index and the delimiter of the first row of plain numbers that more follow."""
    for index, line in enumerate(head[: len(head) - _TRIAL_ROWS]):
        for delimiter, pattern in _ROWS.items():
            trial = head[index : index + _TRIAL_ROWS]
            if delimiter in line and all(
                re.fullmatch(pattern, row.replace(",", ".") if delimiter == ";" else row)
                for row in trial
            ):
                return index, delimiter
    return None


def _body(data: bytes, skipped: int, delimiter: str) -> Array | None:
    """The numbers after the first `skipped` lines, if every line there is a row of them."""
    *above, body = data.removeprefix(b"\xef\xbb\xbf").split(b"\n", skipped)
    body = body.rstrip()
    if delimiter == ";" and b"." not in body:
        body = body.replace(b",", b".")
    rows = body.count(b"\n") + 1
    if len(above) < skipped or rows > MAX_ROWS:
        return None
    try:
        marks = {"delimiter": delimiter.strip(" ") or None, "comments": None}
        values = np.loadtxt(io.BytesIO(body), ndmin=2, encoding="latin-1", **marks)  # type: ignore[call-overload]
    except ValueError:
        return None
    return values if len(values) == rows and values.shape[1] <= MAX_COLUMNS else None


def plain_table(data: bytes, encoding: str, head: list[str], read: Reader) -> Table | None:
    """The table of a file of plain numbers, or None if it is anything else.

    `head` holds the first lines, and `read` is the general way from lines to a table.
    """
    found = _first_plain_row(head) if encoding in _ONE_BYTE_LINE_ENDS else None
    if found is None:
        return None
    index, delimiter = found
    trial_notes: list[str] = []
    trial = read(iter(head[: index + _TRIAL_ROWS]), delimiter, trial_notes)
    if trial_notes:  # the header is in doubt, and more rows may settle it
        return None
    first = int(trial.lines[0])
    body = _body(data, first - 1, delimiter)
    if body is None or body.shape[1] != len(trial.columns) or trial.other_rows:
        return None
    columns = []
    for column, values in zip(trial.columns, np.ascontiguousarray(body.T), strict=True):
        if column.style.decimal or not np.array_equal(column.values, values[: trial.lines.size]):
            return None
        values[np.isinf(values)] = np.nan
        columns.append(replace(column, content=values))
    return Table(columns, first + np.arange(len(body)))
