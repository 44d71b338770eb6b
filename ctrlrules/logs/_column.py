"""`Table` and `Column`: what every kind of source is turned into."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support import Array
from .formats import _cells
from .time import _stamps

# The kind of a column is judged by this many cells, within this many characters.
_FIRST_CELLS, _FIRST_CHARACTERS = 200, 50_000
# A few rows may be missing or out of order: a counter adds one in this share of its rows, and a
# time runs one way in this share of its moves.
_COUNTING, _ONE_WAY = 0.95, 0.97
# A time moves in more than this share of the rows, and more than this many times.
_LEAST_MOVING, _LEAST_MOVES = 0.02, 5
# A clock keeps its pace: this share of its steps are within this share of the usual one.
_MOSTLY, _JITTER = 0.8, 0.3


@dataclass(eq=False)
class Column:
    """One column of a table.

    `content` is text with one line for each row, or numbers with nan for an empty cell.
    """

    number: int  # from 1; 0 for a DataFrame's index
    name: str
    content: str | Array
    unit: str = ""  # what the rows under the name say
    style: _cells.Style = _cells.PLAIN
    is_duration: bool = False  # numbers that are known to be a time, in seconds
    is_tag: bool = False  # the rows of one tag in a long table
    is_keyed: bool = False  # its name is a whole number, by which the user knows it
    is_labelled: bool = False  # its name stands beside each value, so its place says nothing
    meaning: str = ""  # its role in the usual words, such as "bed PV", where the format fixes that

    @property
    def term(self) -> str:
        """The words by which its role is judged."""
        return self.meaning or self.name

    @property
    def heading(self) -> str:
        """Its name with its unit."""
        return f"{self.name} {self.unit}".strip()

    @property
    def text(self) -> str:
        """The cells as lines, or nothing if the column holds numbers."""
        return self.content if isinstance(self.content, str) else ""

    def cells(self) -> list[str]:
        if isinstance(self.content, str):
            return [cell.strip() for cell in self.content.split("\n")]
        return [_cells.written(value) for value in self.content.tolist()]

    def rows(self, which: list[int], cells: list[str]) -> "Column":
        """Some of the rows. `cells` are this column's, if it is text."""
        if isinstance(self.content, str):
            return replace(self, content="\n".join([cells[row] for row in which]))
        return replace(self, content=self.content[which])

    @cached_property
    def first_cells(self) -> list[str]:
        """The first of a text column that are not empty."""
        cells = self.text.lstrip()[:_FIRST_CHARACTERS].split("\n")[:_FIRST_CELLS]
        return [cell.strip() for cell in cells if not _cells.is_missing(cell)]

    @cached_property
    def filled(self) -> Array:
        """For each row, whether anything is written in it."""
        if isinstance(self.content, str):
            return np.array([bool(cell) for cell in self.cells()])
        return ~np.isnan(self.content)

    @cached_property
    def stamp_parts(self) -> tuple[bool, bool]:
        """Whether most cells have a date, and whether most have a clock time."""
        counts = np.array([(0, 0), *map(_stamps.stamp_parts, self.first_cells)]).sum(axis=0)
        return counts[0] > len(self.first_cells) / 2, counts[1] > len(self.first_cells) / 2

    @property
    def holds_stamps(self) -> bool:
        return any(self.stamp_parts)

    @cached_property
    def values(self) -> Array:
        if isinstance(self.content, str):
            return _cells.numbers(self.content, self.style)
        return self.content

    @cached_property
    def valid(self) -> Array:
        known = np.isfinite(self.values)
        return self.values if known.all() else self.values[known]

    @cached_property
    def steps(self) -> Array:
        return np.diff(self.valid)

    @property
    def is_numeric(self) -> bool:
        return not self.holds_stamps and self.valid.size > 0

    @cached_property
    def moves(self) -> int:
        return int(np.count_nonzero(self.steps))

    @cached_property
    def is_counter(self) -> bool:
        if not self.is_numeric or self.valid.size < 3:
            return False
        counted = max(int(np.count_nonzero(self.steps == way)) for way in (1, -1))
        return counted > _COUNTING * self.steps.size

    @cached_property
    def is_monotone(self) -> bool:
        """Whether it could be a time: it keeps moving, and one way."""
        if self.holds_stamps or not self.is_numeric:
            return self.holds_stamps
        if self.moves <= max(_LEAST_MOVING * self.steps.size, _LEAST_MOVES):
            return False
        return bool(abs(2 * np.count_nonzero(self.steps > 0) / self.moves - 1) > _ONE_WAY)

    @cached_property
    def keeps_pace(self) -> bool:
        """Whether it runs evenly from its first rows on, as a clock does and a response cannot."""
        if not (self.is_numeric and self.is_monotone):
            return False
        ticks = np.flatnonzero(self.steps)
        pace = self.steps[ticks]
        usual = np.median(pace)
        starts_at_once = ticks[0] <= np.median(np.diff(ticks))
        return bool(starts_at_once and np.mean(np.abs(pace / usual - 1) <= _JITTER) > _MOSTLY)

    def __str__(self) -> str:
        if self.is_tag:
            return f"tag {self.name!r}"
        place = f"column {self.number}" if self.number else "the index"
        return place + (f" {self.name!r}" if self.name else "")


class Table(NamedTuple):
    columns: list[Column]
    lines: Array  # the line number of each row
    other_rows: int = 0  # lines among and after the data that are not data
    is_bare_array: bool = False  # three columns without names: time, input, output by custom
