"""An .xlsx workbook as a `Table`, with the values that its cells show."""

import datetime
import io
import itertools
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

from ..._support import advice
from .._column import Table
from .._limits import MAX_COLUMNS, too_many_columns
from ..time._units import HOUR
from ._cells import is_value, written
from ._per_cent import PerCent
from ._table import read_table

# A sheet holds a test if this many of its first rows hold values.
_SHEET_SAMPLE, _LEAST_DATA_ROWS = 100, 10
# A date this soon after the workbook's epoch is a duration that has passed 24 hours.
_LONGEST_DURATION = datetime.timedelta(days=366)


def _cell_text(value: object, epoch: datetime.datetime) -> str:
    if isinstance(value, datetime.datetime) and value - epoch < _LONGEST_DURATION:
        from openpyxl.utils.datetime import to_excel

        value = datetime.timedelta(milliseconds=round(to_excel(value, epoch) * 86_400_000))
    if isinstance(value, datetime.timedelta):
        hours, rest = divmod(value.total_seconds(), HOUR)
        return f"{hours:.0f}:{rest // 60:02.0f}:{rest % 60:09.6f}"
    if isinstance(value, float):
        return written(value)
    return "" if value is None else " ".join(str(value).splitlines())


def _rows(page: Any, per_cent: PerCent) -> Iterator[list[str]]:
    epoch = page.parent.epoch
    for row in page.iter_rows(values_only=True):
        if any(value is not None for value in row[MAX_COLUMNS:]):
            raise too_many_columns()
        yield [_cell_text(value, epoch) for value in per_cent.as_shown(row[:MAX_COLUMNS])]


def _holds_data(page: Any) -> bool:
    rows = itertools.islice(page.iter_rows(values_only=True), _SHEET_SAMPLE)
    texts = ([_cell_text(value, page.parent.epoch) for value in row[:MAX_COLUMNS]] for row in rows)
    return sum(sum(map(is_value, row)) >= 2 for row in texts) >= _LEAST_DATA_ROWS


def _sheet(book: Any, sheet: str | None, notes: list[str]) -> Any:
    pages = [page for page in book.worksheets if sheet in (None, page.title)]
    for page in pages:
        page.reset_dimensions()
    if sheet is None and len(pages) > 1:
        pages = list(filter(_holds_data, pages))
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
    return pages[0]


def workbook_table(data: bytes, sheet: str | None, decimal: str | None, notes: list[str]) -> Table:
    import openpyxl

    def unreadable(error: Exception) -> ValueError:
        return ValueError(f"it is not a readable .xlsx workbook ({error}); save it as CSV")

    try:
        archive = ZipFile(io.BytesIO(data))
        # In small pieces, this finds a part that is larger than the archive says.
        if damaged := archive.testzip():
            raise BadZipFile(f"{damaged} is damaged")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # openpyxl reports a damaged file in many ways
        raise unreadable(error) from None
    try:
        page = _sheet(book, sheet, notes)
        per_cent = PerCent(archive, page, notes)
        return read_table(enumerate(_rows(page, per_cent), start=1), "", decimal, notes)
    except ParseError as error:  # a sheet is only opened when its rows are read
        raise unreadable(error) from None
