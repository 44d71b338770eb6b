"""The top of a table: where its data begins, and which rows hold the names and the units."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from statistics import mode

from ..roles import _names
from . import _cells

# The header and the first rows of data must lie within this many lines.
SAMPLE_ROWS = 400
COMMENT = ("#", "%", "//")
_LEAST_DATA_ROWS = 3


def filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _rows_of_values(sample: list[list[str]], flags: list[list[bool]]) -> list[int]:
    """The rows with two values or more; in a file of one column, those with one."""
    data = [index for index, row in enumerate(flags) if sum(row) >= 2]
    if len(data) < _LEAST_DATA_ROWS:
        data = [k for k, row in enumerate(flags) if row[0] and filled_width(sample[k]) == 1]
    if len(data) < _LEAST_DATA_ROWS:
        raise ValueError(
            f"no table of numbers was found in its first {SAMPLE_ROWS} lines; it needs a "
            "column for each signal, and one row for each sample or frequency"
        )
    return data


def _is_spoilt_row(above: list[list[str]], width: int) -> bool:
    """Whether the last of the rows above the first sound one is data too, with a bad time."""
    *earlier, cells = above
    is_comment = cells[0].lstrip().startswith(("# ", "%", "//"))
    if is_comment or not filled_width(cells) <= width <= len(cells):
        return False
    words = [cell for cell in cells if not (_cells.is_value(cell) or _cells.is_missing(cell))]
    values = sum(map(_cells.is_value, cells))
    if not any(filled_width(row) >= width for row in earlier):  # it may be the header itself
        return not words and values > 0 and bool(cells[0].strip())
    if not words:
        return not all(_names.is_unit(cell.strip()) for cell in cells if cell.strip())
    # A row such as "Span,100,250" has a word where this has a damaged stamp or a tag.
    return len(words) < values + 1 and values > 0 and any(map(str.isdigit, "".join(words)))


def _is_numbering(cells: list[str]) -> bool:
    """Whether it is a header of 0, 1, 2, as pandas writes for unnamed columns."""
    written = [cell.strip() for cell in cells if cell.strip()]
    return len(written) > 2 and written == [str(k) for k in range(len(written))]


def first_data_row(sample: list[list[str]]) -> tuple[int, int]:
    """The index of the first row of data in the sample, and the width of the data."""
    flags = [[_cells.is_value(cell) for cell in cells] for cells in sample]
    data = _rows_of_values(sample, flags)
    usual = Counter(column for index in data for column, flag in enumerate(flags[index]) if flag)
    filled = sorted(column for column, count in usual.items() if count > len(data) / 2) or [0]
    width = max(filled[-1] + 1, mode(filled_width(sample[index]) for index in data))
    start = data[0]
    for index, cells in enumerate(sample):
        if index == 0 and _is_numbering(cells):
            continue
        present = [column < len(cells) and flags[index][column] for column in filled]
        if all(present) or (present[0] and len(cells) >= width):
            start = index
            break
    # A tag with a clock of its own and few records fills only the first rows.
    if sum(flags[start]) >= width + 2 and len(sample[start]) == len(sample[data[-1]]):
        width = filled_width(sample[start])
    while start and _is_spoilt_row(sample[:start], width):
        start -= 1
    return start, width


def _with_tags_above(names: list[str], above: list[str]) -> list[str]:
    """The names with their tags, where a historian repeats "Time" and "Value" under each."""
    if len(set(names)) == len(names) or sum(map(bool, above)) < 2:
        return names
    padded = above + [""] * len(names)
    tags: Iterator[str] = itertools.accumulate(padded, lambda tag, cell: cell or tag)
    return [f"{tag} {name}".strip() for tag, name in zip(tags, names, strict=False)]


def _may_be_header(row: list[str], width: int) -> bool:
    """Whether a row could hold the names.

    Names may be numbers, but a line such as "pwm: 102.0 1.0" over two columns is a remark.
    """
    filled, values = sum(map(bool, row)), sum(map(_cells.is_value, row))
    return filled >= max(2, width / 2) and (values <= filled / 2 or filled_width(row) == width)


def _names_and_units(preamble: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    rows = []
    for cells in preamble:
        is_name = cells[0].strip() == "#" and len(cells) <= width
        first = "#" if is_name else re.sub(r"^\s*(#+|%+|//)\s*", "", cells[0])
        row = [cell.strip().strip("\"'") for cell in [first, *cells[1:]]]
        rows.append(row[1:] if cells[0].strip() in COMMENT and not first else row)
    wide = [index for index, row in enumerate(rows) if _may_be_header(row, width)]
    if not wide:
        return [], []

    def score(index: int) -> tuple[bool, bool, int]:
        row = rows[index]
        units = sum(map(_names.is_unit, row)) > sum(map(bool, row)) / 2
        is_known = _names.recognised(row) > 1 or _names.heads_a_sweep(row)
        return not units and abs(filled_width(row) - width) <= 1, is_known, index

    best = max(wide, key=score)
    if not any(score(best)[:2]) and best != len(rows) - 1:
        return [], []
    below = itertools.zip_longest(*rows[best + 1 :], fillvalue="")
    names = rows[best][: filled_width(rows[best])]
    units = [" ".join(cells).strip() for cells in below]
    if 2 * sum(map(bool, names)) == len(names) + 1 == len(rows[best]) and not any(names[1::2]):
        names.append("")  # a tag stands over its clock, and nothing over its values
    return _with_tags_above(names, rows[best - 1] if best else []), units


def _lone_name(preamble: list[list[str]], width: int) -> list[str]:
    """The header of a file of one column, which decimal commas may have cut in two."""
    if not preamble or filled_width(preamble[-1]) != 1 or width > 2:
        return []
    name = preamble[-1][0].strip()
    is_signal = _names.recognised([name]) and len(_names.words(name)) == 1
    return [name] if width == 1 or is_signal else []


def header(preamble: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """The names, and what the rows below them say of each column."""
    names, units = _names_and_units(preamble, width)
    return names or _lone_name(preamble, width), units
