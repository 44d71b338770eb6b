"""From a file to rows of text cells: workbook, encoding and delimiter."""

import codecs
import csv
import datetime
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from .._support import advice
from ._cells import is_value

MAX_BYTES = 300_000_000
SAMPLE_ROWS = 400

Row = tuple[int, list[str]]  # the line number, from 1, and the cells

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^)\]]*[)\]])?)')


def _encoding(data: bytes, notes: list[str]) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:4000].rstrip(b"\0")
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if 0 in head:
        raise ValueError("it is not a text file or an .xlsx workbook; export the trend as CSV")
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        notes.append("the file is not UTF-8; it was read as Windows-1252, which affects only names")
        return "cp1252"
    return "utf-8"


def _split(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    for line in lines:
        line = line.rstrip("\n\0\x1a")
        if delimiter == " ":
            plain = '"' not in line and "(" not in line and "[" not in line
            yield line.split() if plain else [a or b for a, b in _WORD.findall(line)]
        elif '"' in line:
            # Line by line, so that one stray quote cannot swallow the rest of the file.
            yield next(
                csv.reader(
                    [line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True
                )
            )
        else:
            yield line.split(delimiter)


def _delimiter(sample: list[str]) -> str:
    """The one that cuts the lines into the most rows of values, and leaves the least over."""

    def merit(delimiter: str) -> tuple[float, float]:
        rows = [[is_value(c) for c in row if c.strip()] for row in _split(iter(sample), delimiter)]
        data = [row for row in rows if sum(row) >= 2]
        share = sum(map(sum, data)) / max(sum(map(len, data)), 1)
        return round(len(data) / len(sample), 1), 1.0 if delimiter in "\t;|" else round(share, 1)

    return max("\t;|, ", key=merit)


def _text_rows(data: bytes, notes: list[str]) -> tuple[Iterator[Row], str]:
    lines = io.TextIOWrapper(io.BytesIO(data), _encoding(data, notes), errors="replace")
    head = list(itertools.islice(lines, SAMPLE_ROWS))
    sample = [line[:20_000] for line in head if line.strip()]
    if not sample:
        raise ValueError("it is empty; export the trend again")
    delimiter = _delimiter(sample)
    if delimiter == " ":
        # Names of several words are told apart by the wider gaps between them.
        head = [_quote_phrases(line) for line in head]
    return enumerate(_split(itertools.chain(head, lines), delimiter), start=1), delimiter


def _quote_phrases(line: str) -> str:
    phrases = re.split(r"\s{2,}", line.strip().lstrip("#% "))
    if len(phrases) < 2 or '"' in line or any(map(is_value, line.split())):
        return line
    return " ".join(f'"{phrase}"' for phrase in phrases)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        hours, rest = divmod(value.total_seconds(), 3600)
        return f"{hours:.0f}:{rest // 60:02.0f}:{rest % 60:09.6f}"
    if isinstance(value, float):
        return f"{value:.17e}"  # cannot be mistaken for a number with thousands marks
    return "" if value is None else str(value).replace("\n", " ")


def _workbook_rows(data: bytes, sheet: str | None, notes: list[str]) -> Iterator[Row]:
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_BYTES:
            raise OverflowError
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except OverflowError:
        raise ValueError(
            f"it unpacks to more than the limit of {MAX_BYTES // 10**6} MB; save it as CSV"
        ) from None
    except Exception as error:  # openpyxl reports a damaged file in many ways
        raise ValueError(f"it is not a readable .xlsx workbook ({error}); save it as CSV") from None

    def rows(page: object, limit: int | None = None) -> Iterator[list[str]]:
        page.reset_dimensions()  # type: ignore[attr-defined]
        for row in page.iter_rows(max_row=limit, values_only=True):  # type: ignore[attr-defined]
            yield [_cell_text(value) for value in row]

    pages = [page for page in book.worksheets if sheet in (None, page.title)]
    if sheet is None and len(pages) > 1:
        pages = [p for p in pages if sum(sum(map(is_value, r)) >= 2 for r in rows(p, 100)) >= 10]
    if len(pages) != 1:
        titles = ", ".join(repr(page.title) for page in book.worksheets)
        raise ValueError(
            advice(
                "cannot tell which sheet holds the test; give {sheet}, one of {titles}",
                titles=titles,
            )
        )
    if len(book.worksheets) > 1:
        notes.append(f"read the sheet {pages[0].title!r}")
    return enumerate(rows(pages[0]), start=1)


def read_rows(path: Path, sheet: str | None, notes: list[str]) -> tuple[Iterator[Row], str]:
    """The rows, and the delimiter, which is empty for a workbook."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(
            f"it is larger than the limit of {MAX_BYTES // 10**6} MB; export only the test"
        )
    with path.open("rb") as file:
        data = file.read(MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _workbook_rows(data, sheet, notes), ""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old .xls workbook; save it as .xlsx or CSV")
    return _text_rows(data, notes)
