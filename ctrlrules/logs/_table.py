"""From rows of text to named columns: title rows, header, units row and footer."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support import Array
from . import _cells, _clock, _names
from ._notes import Doubt
from ._source import SAMPLE_ROWS, Row

MAX_ROWS = 2_000_000
MAX_COLUMNS = 500
_CHUNK = 20_000
_COMMENT = ("#", "%", "//")


class Style(NamedTuple):
    """What is known of how the file writes its numbers."""

    marks: set[str]
    delimiter: str
    decimal: str | None


@dataclass(eq=False)
class Column:
    number: int  # from 1
    name: str
    unit: str
    text: str  # one line for each row
    style: Style

    @cached_property
    def _first_cells(self) -> list[str]:
        return [cell.strip() for cell in self.text[:50_000].split("\n")[:200] if cell.strip()]

    @cached_property
    def stamp_parts(self) -> tuple[bool, bool]:
        """Whether most cells have a date, and whether most have a clock time."""
        counts = np.array([(0, 0), *map(_clock.stamp_parts, self._first_cells)]).sum(axis=0)
        return counts[0] > len(self._first_cells) / 2, counts[1] > len(self._first_cells) / 2

    @property
    def holds_stamps(self) -> bool:
        return any(self.stamp_parts)

    @cached_property
    def values(self) -> Array:
        return _cells.numbers(self.text, *self.style)

    @cached_property
    def valid(self) -> Array:
        return self.values[np.isfinite(self.values)]

    @property
    def is_numeric(self) -> bool:
        return not self.holds_stamps and self.valid.size > 0

    @property
    def is_counter(self) -> bool:
        return (
            self.is_numeric
            and self.valid.size > 2
            and np.mean(np.abs(np.diff(self.valid)) == 1) > 0.95
        )

    @property
    def is_monotone(self) -> bool:
        """Whether it could be a time: it runs one way, at a fairly even pace."""
        if self.holds_stamps or not self.is_numeric:
            return self.holds_stamps
        steps = np.diff(self.valid)
        moving = steps[steps != 0]
        return moving.size > max(0.02 * steps.size, 5) and abs(np.sign(moving).mean()) > 0.97

    def __str__(self) -> str:
        return f"column {self.number}" + (f" {self.name!r}" if self.name else "")


class Table(NamedTuple):
    columns: list[Column]
    lines: Array  # the line number of each row
    other_rows: int  # lines among and after the data that are not data


def _width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _first_data_row(sample: list[Row]) -> tuple[int, int]:
    """Its index in the sample, and the width of the data."""
    flags = [[_cells.is_value(cell) for cell in cells] for _, cells in sample]
    data = [index for index, row in enumerate(flags) if sum(row) >= 2]
    if len(data) < 3:
        raise ValueError(
            f"no table of numbers was found in its first {SAMPLE_ROWS} lines; a log needs a "
            "column each for the input and the output, and one row for each sample"
        )
    usual = Counter(column for index in data for column, flag in enumerate(flags[index]) if flag)
    filled = sorted(column for column, count in usual.items() if count > len(data) / 2) or [0]
    width = max(filled[-1] + 1, Counter(_width(sample[i][1]) for i in data).most_common(1)[0][0])
    for index, (_, cells) in enumerate(sample):
        present = [column < len(cells) and flags[index][column] for column in filled]
        numbered = [c.strip() for c in cells if c.strip()] == [
            str(k) for k in range(sum(flags[index]))
        ]
        if index == 0 and numbered and sum(flags[0]) > 2:
            continue  # a header of 0, 1, 2, as pandas writes for unnamed columns
        if all(present) or (present[0] and len(cells) >= width):
            return index, width
    return data[0], width


def _header(preamble: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """The names, and what the rows below them say of each column."""
    rows = []
    for cells in preamble:
        first = (
            re.sub(r"^\s*(#+|%+|//)\s*", "", cells[0])
            if cells[0].strip() != "#" or len(cells) > width
            else "#"
        )
        row = [cell.strip().strip("\"'") for cell in [first, *cells[1:]]]
        rows.append(row[1:] if cells[0].strip() in _COMMENT and not first else row)
    wide = [index for index, row in enumerate(rows) if sum(map(bool, row)) >= max(2, width / 2)]
    if not wide:
        return [], []

    def merit(index: int) -> tuple[bool, bool, int]:
        row = rows[index]
        units = sum(map(_names.is_unit, row)) > sum(map(bool, row)) / 2
        return not units and abs(_width(row) - width) <= 1, _names.recognised(row) > 1, index

    best = max(wide, key=merit)
    if not any(merit(best)[:2]) and best != len(rows) - 1:
        return [], []
    below = itertools.zip_longest(*rows[best + 1 :], fillvalue="")
    return rows[best][: _width(rows[best])], [" ".join(cells).strip() for cells in below]


def _collect(rows: Iterator[Row], width: int, names: list[str]) -> tuple[list[str], Array, int]:
    chunks: list[list[str]] = [[] for _ in range(width)]
    lines, skipped, count = [], 0, 0
    while batch := list(itertools.islice(rows, _CHUNK)):
        kept, numbers = [], []
        for line, cells in batch:
            if len(cells) != width or not cells[0][:1].isdigit():
                if not any(cell.strip() for cell in cells):
                    if len(cells) < width:
                        continue
                elif (cells[0].lstrip().startswith(_COMMENT) and not cells[0].startswith("#N")) or (
                    not any(map(_cells.is_value, cells))
                    and (len(cells) < width or cells[:2] == names[:2])
                ):
                    skipped += 1
                    continue
                elif _width(cells) > max(width, len(names)) and _cells.is_value(cells[0]):
                    cells = [""] * width  # its cells cannot be matched to the columns
                cells = (cells + [""] * width)[:width]
            kept.append(cells)
            numbers.append(line)
        count += len(kept)
        if count > MAX_ROWS:
            raise ValueError(f"it has more than the limit of {MAX_ROWS} rows; export only the test")
        for chunk, column in zip(chunks, zip(*kept, strict=True), strict=False):
            chunk.append("\n".join(column))
        lines.append(np.array(numbers, dtype=int))
    return ["\n".join(chunk) for chunk in chunks], np.concatenate(lines), skipped


def _refuse_split_decimals(data: list[list[str]], names: list[str]) -> None:
    """A decimal comma in a comma-separated file looks like extra columns of whole numbers."""
    widths = [_width(cells) for cells in data]
    whole = not any("." in cell for cells in data for cell in cells if not _clock.is_stamp(cell))
    if whole and (np.mean(np.array(widths) > len(names)) > 0.2 if names else len(set(widths)) > 2):
        counter = (
            all(cells[0].strip() == str(int(data[0][0]) + k) for k, cells in enumerate(data))
            if data[0][0].strip().isdigit()
            else False
        )
        if not (counter and set(widths) == {len(names) + 1}):
            raise ValueError(
                "its rows have more cells than there are columns, and commas seem to separate "
                "both the columns and the decimals; export it with semicolons or decimal points"
            )


def _join_date_and_time(columns: list[Column], names: list[str]) -> None:
    """A date, a clock time and AM or PM in neighbouring cells are one column."""
    for index in reversed(range(len(columns) - 1)):
        left, right = columns[index : index + 2]
        half = left.stamp_parts[1] and right.text[:3].strip().upper() in ("AM", "PM")
        if half or (left.stamp_parts == (True, False) and right.stamp_parts == (False, True)):
            pairs = zip(left.text.split("\n"), right.text.split("\n"), strict=True)
            text = "\n".join(f"{a.strip()} {b.strip()}" if b.strip() else "" for a, b in pairs)
            if len(names) < len(columns):
                del columns[index + 1]
                columns[index] = Column(0, "", "", text, left.style)
            else:
                columns[index : index + 2] = [Column(0, "", "", text, left.style) for _ in "ab"]


def read_table(rows: Iterator[Row], delimiter: str, decimal: str | None, notes: list[str]) -> Table:
    sample = [row for row in itertools.islice(rows, SAMPLE_ROWS) if _width(row[1])]
    start, width = _first_data_row(sample)
    if width > MAX_COLUMNS:
        raise ValueError(
            f"it has more than the limit of {MAX_COLUMNS} columns; put samples in rows"
        )
    names, units = _header([cells for _, cells in sample[:start]], width)
    if delimiter == ",":
        _refuse_split_decimals(
            [c for _, c in sample[start:] if _cells.is_value(c[0])] or [[""]], names
        )
    texts, lines, skipped = _collect(
        itertools.chain(sample[start:], rows), max(width, min(len(names), MAX_COLUMNS)), names
    )
    while len(texts) > width and not texts[-1].strip():
        texts.pop()
    numeric = (text for text in texts if not _clock.is_stamp(text[:60].split("\n")[0]))
    style = Style(
        set().union(*(_cells.decimal_marks(text[:200_000]) for text in numeric)), delimiter, decimal
    )
    columns = [Column(0, "", "", text, style) for text in texts]
    _join_date_and_time(columns, names)
    if names and len(names) != len(columns):
        if (
            len(names) == len(columns) - 1
            and columns[0].is_counter
            and (columns[1].is_monotone or not _names.is_time(names[0]))
        ):
            names, units = ["index", *names], ["", *units]
        elif delimiter == " " and len(names) > len(columns):
            notes.append("the header's words do not match the columns, so it was not used")
            names, units = [], []
        else:
            counts = f"the header has {len(names)} names and the rows have {len(columns)} values"
            notes.append(Doubt(f"{counts}; they were matched from the left"))
    for index, column in enumerate(columns):
        column.number = index + 1
        column.name, column.unit = ("".join(row[index : index + 1]) for row in (names, units))
    return Table(columns, lines, skipped)
