"""From rows of text to named columns, without comments and the footer."""

import itertools
import re
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support import Array
from .._column import Column, Table
from .._limits import MAX_COLUMNS, require_size
from .._reading import Doubt
from ..roles import _names
from ..time import _stamps
from ..time._date_and_time import join_date_and_time
from . import _cells
from ._header import COMMENT, SAMPLE_ROWS, filled_width, first_data_row, header

Row = tuple[int, list[str]]  # the line number, from 1, and the cells

_CELLS_AT_ONCE = 100_000
# A spreadsheet's error, which is no comment.
_ERROR = re.compile(r"#N|#[A-Z/0]+[!?]$")
# With more cells than names in this share of the rows, the commas are partly decimal.
_OFTEN_TOO_WIDE = 0.2


class _Shape(NamedTuple):
    """What the rows of data look like."""

    width: int
    names: list[str]
    comment: tuple[str, ...]  # the marks that begin one
    begins_with_value: bool

    def is_remark(self, cells: list[str]) -> bool:
        """Whether a line with something in it is a comment, a footer or the header again."""
        if cells[0].lstrip().startswith(self.comment) and not _ERROR.match(cells[0]):
            return True
        if not any(map(_cells.is_value, cells)):
            return len(cells) < self.width or cells[:2] == self.names[:2]
        is_word = not (_cells.is_value(cells[0]) or _cells.is_missing(cells[0]))
        return is_word and self.begins_with_value and self.is_too_wide(cells)

    def is_too_wide(self, cells: list[str]) -> bool:
        return filled_width(cells) > max(self.width, len(self.names))


def _collect(rows: Iterator[Row], shape: _Shape) -> tuple[list[str], Array, int]:
    """Each column as lines, the rows' line numbers, and how many lines were not data."""
    width = shape.width
    chunks: list[list[str]] = [[] for _ in range(width)]
    lines, skipped = array("l"), 0
    while batch := list(itertools.islice(rows, _CELLS_AT_ONCE // width)):
        kept = []
        for line, cells in batch:
            if len(cells) != width or not cells[0][:1].isdigit():
                if not any(cell.strip() for cell in cells):
                    if len(cells) < width:
                        continue
                elif shape.is_remark(cells):
                    skipped += 1
                    continue
                elif shape.is_too_wide(cells) and _cells.is_value(cells[0]):
                    cells = [""] * width  # its cells cannot be matched to the columns
                cells = (cells + [""] * width)[:width]
            kept.append(cells)
            lines.append(line)
        require_size(len(lines))
        for chunk, column in zip(chunks, zip(*kept, strict=True), strict=False):
            chunk.append("\n".join(column))
    return ["\n".join(chunk) for chunk in chunks], np.array(lines), skipped


def _refuse_split_decimals(data: list[list[str]], names: list[str]) -> None:
    """Refuse decimal commas between commas, which look like extra columns of whole numbers."""
    widths = [filled_width(cells) for cells in data]
    whole = not any("." in cell for cells in data for cell in cells if not _stamps.is_stamp(cell))
    is_often_wide = np.mean(np.array(widths) > len(names)) > _OFTEN_TOO_WIDE
    is_ragged = is_often_wide if names else len(set(widths)) > 2
    if not (whole and is_ragged):
        return
    firsts = [cells[0].strip() for cells in data]
    counts = firsts[0].isdigit() and firsts == [str(int(firsts[0]) + k) for k in range(len(data))]
    if not (counts and set(widths) == {len(names) + 1}):
        raise ValueError(
            "its rows have more cells than there are columns, and commas seem to separate "
            "both the columns and the decimals; export it with semicolons or decimal points"
        )


def read_table(rows: Iterator[Row], delimiter: str, decimal: str | None, notes: list[str]) -> Table:
    """The table in these rows of text. `delimiter` is empty for a workbook."""
    sample = [row for row in itertools.islice(rows, SAMPLE_ROWS) if filled_width(row[1])]
    top = [cells for _, cells in sample]
    require_size(0, int(np.median(list(map(filled_width, top)) or [0])))
    start, width = first_data_row(top)
    require_size(0, width)
    preamble, first_rows = top[:start], top[start:]
    names, units = header(preamble, width)
    if delimiter == ",":
        _refuse_split_decimals([c for c in first_rows if _cells.is_value(c[0])] or [[""]], names)
    # A mark that begins every row is part of a tag, as in %MW100.
    comment = tuple(m for m in COMMENT if not all(c[0].startswith(m) for c in first_rows))
    begins_with_value = _cells.is_value(first_rows[len(first_rows) // 2][0])
    shape = _Shape(max(width, min(len(names), MAX_COLUMNS)), names, comment, begins_with_value)
    texts, lines, skipped = _collect(itertools.chain(sample[start:], rows), shape)
    while len(texts) > width and not texts[-1].strip():
        texts.pop()
    if len(first_rows[0]) == len(names):  # its last columns are named, but empty
        names = names[: len(texts)]
    style = _cells.style_of(texts, delimiter, decimal)
    columns = join_date_and_time([Column(0, "", text, style=style) for text in texts], len(names))
    if names and len(names) != len(columns):
        may_have_index = len(names) == len(columns) - 1 and columns[0].is_counter
        if may_have_index and (columns[1].is_monotone or not _names.is_time(names[0])):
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
