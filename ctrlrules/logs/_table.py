"""From rows of text to named columns: title rows, header, units row and footer."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support import Array
from . import _cells, _names, _stamps
from ._column import Column, Table
from ._limits import MAX_COLUMNS, require_size
from ._notes import Doubt

Row = tuple[int, list[str]]  # the line number, from 1, and the cells

# The header and the first rows of data must lie within this many lines.
SAMPLE_ROWS = 400
_CELLS_AT_ONCE = 100_000
_COMMENT = ("#", "%", "//")
_LEAST_DATA_ROWS = 3
# With more cells than names in this share of the rows, the commas are partly decimal.
_OFTEN_TOO_WIDE = 0.2


def _width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _rows_of_values(sample: list[Row], flags: list[list[bool]]) -> list[int]:
    """Those with two values or more; in a file of one column, those with one."""
    data = [index for index, row in enumerate(flags) if sum(row) >= 2]
    if len(data) < _LEAST_DATA_ROWS:
        data = [
            index for index, row in enumerate(flags) if row[0] and _width(sample[index][1]) == 1
        ]
    if len(data) < _LEAST_DATA_ROWS:
        raise ValueError(
            f"no table of numbers was found in its first {SAMPLE_ROWS} lines; a log needs a "
            "column each for the input and the output, and one row for each sample"
        )
    return data


def _is_spoilt_row(above: list[Row], width: int) -> bool:
    """Whether the last of the rows above the first sound one is data too, with a bad time."""
    *earlier, (_, cells) = above
    if not _width(cells) <= width <= len(cells) or cells[0].lstrip().startswith(("# ", "%", "//")):
        return False
    words = [cell for cell in cells if not (_cells.is_value(cell) or _cells.is_missing(cell))]
    values = sum(map(_cells.is_value, cells))
    if not any(_width(row) >= width for _, row in earlier):  # it may be the header itself
        return not words and values > 0 and bool(cells[0].strip())
    if not words:
        return not all(_names.is_unit(cell.strip()) for cell in cells if cell.strip())
    # A row such as "Span,100,250" has a word where this has a damaged stamp or a tag.
    return len(words) < values + 1 and values > 0 and any(map(str.isdigit, "".join(words)))


def _first_data_row(sample: list[Row]) -> tuple[int, int]:
    """Its index in the sample, and the width of the data."""
    flags = [[_cells.is_value(cell) for cell in cells] for _, cells in sample]
    data = _rows_of_values(sample, flags)
    usual = Counter(column for index in data for column, flag in enumerate(flags[index]) if flag)
    filled = sorted(column for column, count in usual.items() if count > len(data) / 2) or [0]
    width = max(filled[-1] + 1, Counter(_width(sample[i][1]) for i in data).most_common(1)[0][0])
    start = data[0]
    for index, (_, cells) in enumerate(sample):
        present = [column < len(cells) and flags[index][column] for column in filled]
        numbered = [c.strip() for c in cells if c.strip()] == [
            str(k) for k in range(sum(flags[index]))
        ]
        if index == 0 and numbered and sum(flags[0]) > 2:
            continue  # a header of 0, 1, 2, as pandas writes for unnamed columns
        if all(present) or (present[0] and len(cells) >= width):
            start = index
            break
    # A tag with a clock of its own and few records fills only the first rows.
    if sum(flags[start]) >= width + 2 and len(sample[start][1]) == len(sample[data[-1]][1]):
        width = _width(sample[start][1])
    while start and _is_spoilt_row(sample[:start], width):
        start -= 1
    return start, width


def _with_tags_above(names: list[str], above: list[str]) -> list[str]:
    """Under a row of tags, a historian may repeat "Time" and "Value" for each."""
    tags = [cell for cell in above if cell]
    if len(set(names)) == len(names) or len(tags) < 2:
        return names
    found, tag = [], ""
    for name, cell in zip(names, above + [""] * len(names), strict=False):
        tag = cell or tag
        found.append(f"{tag} {name}".strip())
    return found


def _may_be_header(row: list[str], width: int) -> bool:
    """Names may be numbers, but a line such as "pwm: 102.0 1.0" over two columns is a remark."""
    filled, values = sum(map(bool, row)), sum(map(_cells.is_value, row))
    return filled >= max(2, width / 2) and (values <= filled / 2 or _width(row) == width)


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
    wide = [index for index, row in enumerate(rows) if _may_be_header(row, width)]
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
    names = rows[best][: _width(rows[best])]
    units = [" ".join(cells).strip() for cells in below]
    if 2 * sum(map(bool, names)) == len(names) + 1 == len(rows[best]) and not any(names[1::2]):
        names.append("")  # a tag stands over its clock, and nothing over its values
    return _with_tags_above(names, rows[best - 1] if best else []), units


def _is_error(cell: str) -> bool:
    """A spreadsheet's, which is no comment."""
    return bool(re.match(r"#N|#[A-Z/0]+[!?]$", cell))


class _Shape(NamedTuple):
    """What the rows of data look like."""

    width: int
    names: list[str]
    comment: tuple[str, ...]  # the marks that begin one
    begins_with_value: bool

    def is_remark(self, cells: list[str]) -> bool:
        """For a line with something in it: a comment, a footer or the header again."""
        if cells[0].lstrip().startswith(self.comment) and not _is_error(cells[0]):
            return True
        if not any(map(_cells.is_value, cells)):
            return len(cells) < self.width or cells[:2] == self.names[:2]
        is_word = not (_cells.is_value(cells[0]) or _cells.is_missing(cells[0]))
        return is_word and self.begins_with_value and self.is_too_wide(cells)

    def is_too_wide(self, cells: list[str]) -> bool:
        return _width(cells) > max(self.width, len(self.names))


def _collect(rows: Iterator[Row], shape: _Shape) -> tuple[list[str], Array, int]:
    """Each column as lines, the rows' line numbers, and how many lines were not data."""
    width = shape.width
    chunks: list[list[str]] = [[] for _ in range(width)]
    lines, skipped, count = [], 0, 0
    while batch := list(itertools.islice(rows, _CELLS_AT_ONCE // width)):
        kept, numbers = [], []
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
            numbers.append(line)
        count += len(kept)
        require_size(count)
        for chunk, column in zip(chunks, zip(*kept, strict=True), strict=False):
            chunk.append("\n".join(column))
        lines.append(np.array(numbers, dtype=int))
    return ["\n".join(chunk) for chunk in chunks], np.concatenate(lines), skipped


def _refuse_split_decimals(data: list[list[str]], names: list[str]) -> None:
    """A decimal comma in a comma-separated file looks like extra columns of whole numbers."""
    widths = [_width(cells) for cells in data]
    whole = not any("." in cell for cells in data for cell in cells if not _stamps.is_stamp(cell))
    if whole and (
        np.mean(np.array(widths) > len(names)) > _OFTEN_TOO_WIDE if names else len(set(widths)) > 2
    ):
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
                columns[index] = Column(0, "", text, style=left.style)
            else:
                columns[index : index + 2] = [Column(0, "", text, style=left.style) for _ in "ab"]


def _lone_name(preamble: list[list[str]], width: int) -> list[str]:
    """The header of a file of one column, which decimal commas may have cut in two."""
    if not preamble or _width(preamble[-1]) != 1 or width > 2:
        return []
    name = preamble[-1][0].strip()
    is_signal = _names.recognised([name]) and len(_names.words(name)) == 1
    return [name] if width == 1 or is_signal else []


def read_table(rows: Iterator[Row], delimiter: str, decimal: str | None, notes: list[str]) -> Table:
    """`delimiter` is empty for a workbook."""
    sample = [row for row in itertools.islice(rows, SAMPLE_ROWS) if _width(row[1])]
    require_size(0, int(np.median([_width(cells) for _, cells in sample] or [0])))
    start, width = _first_data_row(sample)
    require_size(0, width)
    preamble, first_rows = (
        [cells for _, cells in part] for part in (sample[:start], sample[start:])
    )
    names, units = _header(preamble, width)
    names = names or _lone_name(preamble, width)
    if delimiter == ",":
        _refuse_split_decimals([c for c in first_rows if _cells.is_value(c[0])] or [[""]], names)
    # A mark that begins every row is part of a tag, as in %MW100.
    comment = tuple(m for m in _COMMENT if not all(c[0].startswith(m) for c in first_rows))
    begins_with_value = _cells.is_value(first_rows[len(first_rows) // 2][0])
    shape = _Shape(max(width, min(len(names), MAX_COLUMNS)), names, comment, begins_with_value)
    texts, lines, skipped = _collect(itertools.chain(sample[start:], rows), shape)
    while len(texts) > width and not texts[-1].strip():
        texts.pop()
    if len(first_rows[0]) == len(names):  # its last columns are named, but empty
        names = names[: len(texts)]
    style = _cells.style_of(texts, delimiter, decimal)
    columns = [Column(0, "", text, style=style) for text in texts]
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
