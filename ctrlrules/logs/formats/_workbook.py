"""An .xlsx workbook as a `Table`, with the values that its cells show."""

import datetime
import io
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

from .._column import Table
from .._limits import MAX_COLUMNS, require_size, too_many_columns
from .._reading import Doubt, invalid
from ..time._units import HOUR
from ._cells import is_value, written
from ._table import read_table

# A sheet holds a test if this many of its first rows hold values.
_SHEET_SAMPLE, _LEAST_DATA_ROWS = 100, 10
# A date this soon after the workbook's epoch is a duration that has passed 24 hours.
_LONGEST_DURATION = datetime.timedelta(days=366)
# A column's index, and the words in the row. In a long table, those name the tag.
_Signal = tuple[int, tuple[str, ...]]
_STYLES = "xl/styles.xml"
# One of the two built-in formats, or one of the user's own.
_ANY_PER_CENT = re.compile(rb'numFmtId="(?:9|10)"|%')


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _lacks_sign(value: object) -> bool:
    """Whether it is a number that was typed as text, without the per-cent sign."""
    return isinstance(value, str) and "%" not in value and is_value(value)


def _words(values: Sequence[object]) -> tuple[str, ...]:
    return tuple(value for value in values if isinstance(value, str) and not is_value(value))


def _scales(number_format: str | None) -> bool:
    """Whether a format shows per cent. A sign in quotes, or after a backslash, does not count."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format or "")


def _votes(page: Any) -> tuple[dict[_Signal, list[int]], set[_Signal]]:
    """Each signal's count of plain and of per-cent numbers; and the signals with such text."""
    votes: dict[_Signal, list[int]] = defaultdict(lambda: [0, 0])
    typed = set()
    for count, row in enumerate(page.iter_rows()):
        require_size(count)
        words = _words([cell.value for cell in row[:MAX_COLUMNS]])
        for index, cell in enumerate(row[:MAX_COLUMNS]):
            if _is_number(cell.value):
                votes[index, words][_scales(cell.number_format)] += 1
            elif _lacks_sign(cell.value) and _scales(cell.number_format):
                typed.add((index, words))
    return votes, typed


def _numbered(signals: set[_Signal]) -> str:
    return ", ".join(str(index + 1) for index in sorted({index for index, _ in signals}))


def _per_cent_signals(page: Any, notes: list[str]) -> set[_Signal]:
    """The signals of one sheet that are formatted as per cent.

    A workbook stores 40 % as 0.4. It is read as the 40 that the sheet shows and its CSV holds. A
    format that misses some cells must not put a step into a signal. So the cells of a signal vote,
    and all of them follow the majority.
    """
    votes, typed = _votes(page)
    if signals := {signal for signal, (plain, scaled) in votes.items() if scaled > plain}:
        columns = _numbered(signals)
        notes.append(f"column(s) {columns} are formatted as per cent; 40 % was read as 40")
    if mixed := {signal for signal, counts in votes.items() if all(counts)}:
        note = f"only some cells in column(s) {_numbered(mixed)} are formatted as per cent"
        notes.append(Doubt(f"{note}; all were read as most are, so check the gain"))
    if typed := typed - signals:
        note = f"column(s) {_numbered(typed)} are formatted as per cent, but hold text"
        notes.append(Doubt(f"{note}; it was read as written, so check the gain"))
    return signals


def _as_shown(values: Sequence[Any], per_cent: set[_Signal]) -> Iterator[object]:
    """The values of a row as the sheet shows them.

    Among numbers in per cent, one that is typed as text without the sign has no known scale.
    """
    words = _words(values)
    for index, value in enumerate(values):
        if (index, words) not in per_cent:
            yield value
        elif _is_number(value):
            yield float(f"{100 * value:.15g}")
        else:
            yield None if _lacks_sign(value) else value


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


def _rows(page: Any, per_cent: set[_Signal]) -> Iterator[list[str]]:
    for row in page.iter_rows(values_only=True):
        if any(value is not None for value in row[MAX_COLUMNS:]):
            raise too_many_columns()
        shown = _as_shown(row[:MAX_COLUMNS], per_cent) if per_cent else row[:MAX_COLUMNS]
        yield [_cell_text(value, page.parent.epoch) for value in shown]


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
        raise invalid(
            "cannot tell which sheet holds the test; give {sheet}, one of {titles}", titles=titles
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
        has_any = _STYLES not in archive.namelist() or _ANY_PER_CENT.search(archive.read(_STYLES))
        per_cent = _per_cent_signals(page, notes) if has_any else set()
        return read_table(enumerate(_rows(page, per_cent), start=1), "", decimal, notes)
    except ParseError as error:  # a sheet is only opened when its rows are read
        raise unreadable(error) from None
