"""A workbook stores 40 % as 0.4. It is read as the 40 that the sheet shows, and that its CSV holds.

A format that misses some cells must not put a step into a signal. So the cells of a signal vote,
and all of them follow the majority.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any
from zipfile import ZipFile

from .._limits import MAX_COLUMNS, require_size
from .._notes import Doubt
from ._cells import is_value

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
    """A sign in quotes, or after a backslash, is only shown."""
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


class PerCent:
    """The signals of one sheet that are formatted so."""

    def __init__(self, archive: ZipFile, page: Any, notes: list[str]) -> None:
        has_any = _STYLES not in archive.namelist() or _ANY_PER_CENT.search(archive.read(_STYLES))
        votes, typed = _votes(page) if has_any else ({}, set())
        self._signals = {signal for signal, (plain, scaled) in votes.items() if scaled > plain}
        if self._signals:
            columns = _numbered(self._signals)
            notes.append(f"column(s) {columns} are formatted as per cent; 40 % was read as 40")
        if mixed := {signal for signal, counts in votes.items() if all(counts)}:
            note = f"only some cells in column(s) {_numbered(mixed)} are formatted as per cent"
            notes.append(Doubt(f"{note}; all were read as most are, so check the gain"))
        if typed := typed - self._signals:
            note = f"column(s) {_numbered(typed)} are formatted as per cent, but hold text"
            notes.append(Doubt(f"{note}; it was read as written, so check the gain"))

    def as_shown(self, values: Sequence[Any]) -> list[Any]:
        """Among such numbers, one that is typed as text without the sign has no known scale."""
        shown = list(values)
        if not self._signals:
            return shown
        words = _words(values)
        for index, value in enumerate(values):
            if (index, words) not in self._signals:
                continue
            if _is_number(value):
                shown[index] = float(f"{100 * value:.15g}")
            elif _lacks_sign(value):
                shown[index] = None
        return shown
