"""A text file as a `Table`: its encoding, its delimiter and its quotes."""

import codecs
import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._support import Array
from .._column import Table
from .._limits import MAX_COLUMNS, MAX_ROWS, too_many_columns, too_many_lines
from .._reading import Reading
from ._cells import is_value
from ._complex import complex_columns, may_be_complex, split_complex
from ._header import SAMPLE_ROWS
from ._json import is_json, json_table
from ._labelled import is_labelled, labelled_table
from ._table import Row, read_table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^)\]]*[)\]])?)')
_ARDUINO_STAMP = re.compile(r"[\d:.]{12} -> ")
_PIECE = re.compile(r"[^\s,;|]+")
# Before the delimiter is known, a date, a clock time or a decimal comma makes several pieces of one
# cell. A line with more pieces than this has too many columns whatever the delimiter is.
_MOST_PIECES = 4 * MAX_COLUMNS
_LONGEST_LINE = 1_000_000
# The delimiter is chosen by this many characters of each line.
_SAMPLED = 2000
# JSON is told by this many bytes.
_JSON_SAMPLE = 20_000
# A quoted cell may go on for this many lines more.
_MOST_BREAKS = 8
# So many rows of plain numbers in a run make the quick way worth trying.
_TRIAL_ROWS = 10
# With zeros before it, or with more digits than a float holds, a number may be a stamp.
_NUMBER = r"[-+]?(?!0\d|(?:19|20)\d{15}\b)(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ROWS = {mark: rf" *{_NUMBER}(?: *{mark} *{_NUMBER})+ *" for mark in ",\t;"}
_ROWS[" "] = rf" *{_NUMBER}(?: +{_NUMBER})+ *"
_ONE_BYTE_LINE_ENDS = ("utf-8", "utf-8-sig", "cp1252")


def _encoding(data: bytes, notes: list[str]) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:4000].rstrip(b"\0")
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if 0 in head:
        raise ValueError(
            "it is not a text file, an .xlsx workbook, a .mat or a Parquet file; "
            "export the trend as CSV"
        )
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        notes.append("the file is not UTF-8; it was read as Windows-1252, which affects only names")
        return "cp1252"
    return "utf-8"


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    """The lines, without their ends. A far too wide table is refused before it is cut up."""
    file, wide = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace"), 0
    for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), "")):
        line = line.rstrip("\n\0\x1a")
        if len(line) > _MOST_PIECES:
            if len(line) == _LONGEST_LINE:
                raise too_many_columns()
            line = line.rstrip(",;|\t ")
            if number < SAMPLE_ROWS and _PIECE.subn("", line, _MOST_PIECES)[1] == _MOST_PIECES:
                wide += 1
                if wide > 1:  # one may be a long remark
                    raise too_many_columns()
                line = line[:_SAMPLED]
        yield line


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        plain = '"' not in line and "(" not in line and "[" not in line
        return line.split() if plain else [a or b for a, b in _WORD.findall(line)]
    if _ARDUINO_STAMP.match(line):
        line = line.replace(" -> ", delimiter, 1)
    if '"' not in line:
        return line.split(delimiter, _MOST_PIECES)
    # Line by line, so that one stray quote cannot swallow the rest of the file.
    line = line[: csv.field_size_limit()]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _which_are_values(line: str, delimiter: str) -> list[bool]:
    """For each cell of a line, whether it is a value.

    Cut at its spaces, "1/31/2024 10:57:00 AM,OP,40" has two values, but it is no such row.
    """
    cells = [cell for cell in _cells(line, delimiter) if cell.strip()]
    found = [is_value(cell) for cell in cells]
    left = [cell for cell, is_one in zip(cells, found, strict=True) if not is_one]
    return [] if delimiter == " " and any(cell.count(",") > 1 for cell in left) else found


def _delimiter(lines: list[str]) -> str:
    """The one that cuts the lines into the most rows of values, and leaves the least over."""
    sample = [line[:_SAMPLED] for line in lines if line.strip()]

    def score(delimiter: str) -> tuple[float, float]:
        rows = [_which_are_values(line, delimiter) for line in sample]
        data = [row for row in rows if sum(row) >= 2]
        share = sum(map(sum, data)) / max(sum(map(len, data)), 1)
        return round(len(data) / len(sample), 1), 1.0 if delimiter in "\t;|" else round(share, 1)

    text = "".join(sample)
    return max((mark for mark in "\t;|, " if mark in text or mark == "\t"), key=score)


def _breaks_in_quotes(line: str, following: Iterable[str], delimiter: str) -> int:
    """How many of the next lines belong to a row that leaves a quote open; 0 for a stray quote."""
    before, _, inside = line.rpartition('"')
    if before.rstrip(" ")[-1:] not in ("", delimiter, '"') and delimiter != " ":
        return 0  # the quote does not begin a cell
    for count, later in enumerate(following, start=1):
        for part in (inside, later.partition('"')[0]):
            if sum(map(is_value, _cells(part, delimiter))) >= 2:
                return 0  # it would swallow a row of data
        if later.count('"') % 2:
            return count
    return 0


def _quote_phrases(line: str) -> str:
    """The line with quotes round names of several words, which wider gaps set apart."""
    phrases = re.split(r"\s{2,}", line.strip().lstrip("#% "))
    if len(phrases) < 2 or '"' in line or any(map(is_value, line.split())):
        return line
    return " ".join(f'"{phrase}"' for phrase in phrases)


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    ahead: deque[str] = deque()
    number = 0
    while (line := ahead.popleft() if ahead else next(lines, None)) is not None:
        first = number = number + 1
        if '"' in line and line.count('"') % 2:
            ahead.extend(itertools.islice(lines, _MOST_BREAKS - len(ahead)))
            count = _breaks_in_quotes(line, ahead, delimiter)
            line = " ".join([line, *(ahead.popleft() for _ in range(count))])
            number += count
        if delimiter == " " and first <= SAMPLE_ROWS:
            line = _quote_phrases(line)
        yield first, _cells(line, delimiter)


def _first_plain_row(head: list[str]) -> tuple[int, str] | None:
    """The index and the delimiter of the first row of plain numbers that more follow."""
    for index, line in enumerate(head[: len(head) - _TRIAL_ROWS]):
        trial = head[index : index + _TRIAL_ROWS]
        for delimiter, pattern in _ROWS.items():
            rows = (row.replace(",", ".") if delimiter == ";" else row for row in trial)
            if delimiter in line and all(re.fullmatch(pattern, row) for row in rows):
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


def _plain_table(data: bytes, head: list[str]) -> Table | None:
    """The quick way through a file of nothing but numbers below its header; None for any other.

    The header and the first rows are read from `head`, as in any file. `numpy.loadtxt` takes the
    body, and its result counts only if it begins with those same rows.
    """
    found = _first_plain_row(head)
    if found is None:
        return None
    index, delimiter = found
    trial_notes: list[str] = []
    rows = _rows(iter(head[: index + _TRIAL_ROWS]), delimiter)
    trial = read_table(rows, delimiter, None, trial_notes)
    if trial_notes:  # the header is in doubt, and more rows may settle it
        return None
    first = int(trial.lines[0])
    body = _body(data, first - 1, delimiter)
    if body is None or body.shape[1] != len(trial.columns) or trial.other_rows:
        return None
    columns = []
    for column, values in zip(trial.columns, np.ascontiguousarray(body.T), strict=True):
        if not np.array_equal(column.values, values[: trial.lines.size]):
            return None
        values[np.isinf(values)] = np.nan
        columns.append(replace(column, content=values))
    return Table(columns, first + np.arange(len(body)))


def text_table(data: bytes, reading: Reading) -> Table:
    decimal, notes = reading.decimal, reading.notes
    encoding = _encoding(data, notes)
    if is_json(data[:_JSON_SAMPLE].decode(encoding, errors="replace")):
        return json_table(data, encoding, reading)
    lines = _lines(data, encoding)
    head = list(itertools.islice(lines, SAMPLE_ROWS))
    if not any(line.strip() for line in head):
        raise ValueError("it is empty; export the trend again")
    if (most := reading.most_rows) and data.count(b"\n") > most + SAMPLE_ROWS:
        raise too_many_lines(most)
    for mark in "\t;, " if may_be_complex(head) else "":
        if places := complex_columns([_cells(line[:_SAMPLED], mark) for line in head]):
            rows = split_complex(_rows(itertools.chain(head, lines), mark), places)
            return read_table(rows, mark, decimal or ".", notes)
    may_be_plain = encoding in _ONE_BYTE_LINE_ENDS and decimal is None
    if may_be_plain and (table := _plain_table(data, head)):
        return table
    if is_labelled(head):
        return labelled_table(itertools.chain(head, lines), decimal, notes)
    delimiter = _delimiter(head)
    return read_table(_rows(itertools.chain(head, lines), delimiter), delimiter, decimal, notes)
