"""Lines of `name:value` or `name=value`, as a serial plotter or a printer's console shows them."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._column import Column, Table
from .._limits import require_size
from .._reading import Doubt
from ..roles import _names
from . import _cells
from ._header import SAMPLE_ROWS

# The name of what stands before the pairs of a line, if that is a stamp or a number.
_LEAD = ""
# A name is a column if it is written at least this often, as a share of the commonest.
_REGULAR = 0.25
_LEAST_LINES = 3
_LONGEST_LINE, _LONGEST_END = 4000, 40
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: ?[AP]M\b)?(?:Z|[-+]\d\d:?\d\d)?"
_STAMP = rf"(?:(?:\d+[-/.]\d+[-/.]\d+,?|[A-Z][a-z]{{2}} +\d\d?)[ T_])?{_CLOCK}"
# Before a stamp there may be a level or a source, as in "INFO 10:57:00". Before a number there may
# be the word of Klipper's "Stats 12.5:", ROS's "[INFO]" or the letter of ESP-IDF's "I (12500)".
_START = re.compile(
    rf"[^\d:=]{{0,20}}?(?P<stamp>{_STAMP}|(?<!\w)\d+:\d\d(?:\.\d+)?(?=[] ]))\]?:?"
    r"|(?:Stats |\[ ?[A-Z]+\] |[IWDV] (?=\())?[ (\[]{0,12}"
    r"(?P<number>\d+(?:[.,]\d+)?(?: ?m?s\b)?)[)\]]?(?=[\s,;|:]):?"
)
_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d+)*|\.\d+)(?:[eE][-+]?\d+)?"
# A word is a value, and not the beginning of a name, if it ends a cell or follows its mark at once.
_WORD = r"""(?:[-?]+|[^\W\d][\w-]*)(?=["']? *(?:[,;|\t]|$))"""
_WORD += r"""|(?<=[:="'])(?!ok T)(?:\?|[^\W\d][\w-]*)(?=["' ])"""
_NO_NUMBER = r"(?i:-?(?:nan|inf)|ovf|true|false|on|off)\b(?![:=])"
# Teleplot writes a time before the value, and a printer writes a target after it.
_VALUE = re.compile(
    rf"[:=][ \t]*[\"']?(?:(?P<stamp>{_STAMP})|(?P<word>{_NO_NUMBER}|{_WORD})"
    rf"|(?:(?P<when>\d+(?:\.\d+)?):)?(?P<number>{_NUMBER})(?: */ *(?P<target>{_NUMBER}))?)[\"']?"
)
_BARE_STAMP = re.compile(rf"(?<![\w:=\"'./-])(?<![:=] )(?<!\d ){_STAMP}")
# A line may end in its time, as that of InfluxDB's protocol ends in a Unix stamp.
_END = re.compile(rf"(?<=[\w%])(?<!\d\d[-/.]\d\d)(?<![/.]\d{{4}})[,;\t ]+(\d{{10,19}}|{_STAMP}) *$")
# A printer's heaters and their powers: T0 and @0 for a hot end, B and B@ for the bed.
_HEATER = re.compile(r"(?P<part>[TBC])(?P<number>\d?)(?P<target> target)?")
_POWER = re.compile(r"(?P<part>[BC]?)@(?P<number>\d?)")
_PARTS = {"T": "hotend", "": "hotend", "B": "bed", "C": "chamber"}
_HALF_SCALE = (
    "Marlin reports full power as @:127, but its PID counts to 255; gains for M301 or M304 are "
    "twice those per count of @"
)


class _Record(NamedTuple):
    line: int
    cells: dict[str, str]


@lru_cache(maxsize=4096)
def _label(text: str, follows_value: bool) -> tuple[str, str, str]:
    """The text before a value, as the unit of the value before, a heading and the name.

    "ms, bed: temp" has all three.
    """
    unit = ""
    if follows_value and (match := re.match(r"( ?)([^\s,;|:=&]+)(?=[\s,;|&]|$)", text)):
        rest = text[match.end() :]
        is_apart = not match[1] or not re.match(r" [^\s,;|]", rest)
        if (rest.strip() or not match[1]) and (is_apart or _names.is_unit(match[2])):
            unit, text = match[2], rest
    heading, _, name = text.rpartition(":")
    heading, name = (re.split(r"[,;|\t>{&]|  | - ", part.rstrip())[-1] for part in (heading, name))
    return (
        unit,
        heading.strip(),
        re.sub(r"^(?:ok|[\d.]+|[\[(].*?[\])]) ", "", name.strip(" \"'<&*")),
    )


def leading_time(line: str) -> str | None:
    """The stamp or the number with which a monitor or a logger begins a line."""
    start = _START.match(line)
    return start[start.lastgroup or 0] if start else None


def _pairs(line: str) -> dict[str, str]:
    """The values of a line by their names. A name that it has twice takes its heading."""
    line = _COLOUR.sub("", line[:_LONGEST_LINE])
    start = _START.match(line)
    place, heading = start.end() if start else 0, ""
    lead = start and start[start.lastgroup or 0]
    found: list[list[str]] = []
    if end := _END.search(line, max(place, len(line) - _LONGEST_END)):
        line, lead = line[: end.start()], lead or end[1]
    line = line[:place] + _BARE_STAMP.sub(",", line[place:])
    for match in _VALUE.finditer(line, place):
        unit, above, name = _label(line[place : match.start()], bool(found))
        if found and _names.time_unit(unit):
            found[-1][2] += unit
        heading, place, lead = above or heading, match.end(), lead or match["when"]
        found.append([heading, name, match["stamp"] or match["number"] or match["word"]])
        if match["target"]:
            found.append([heading, f"{name} target", match["target"]])
    if found and (unit := line[place:].strip(" ,;|\t")).isalpha() and _names.time_unit(unit):
        found[-1][2] += unit
    uses = Counter(name for _, name, _ in found)
    cells = {_LEAD: lead} if found and lead else {}
    for heading, name, value in found:
        whole = f"{heading} {name}".strip() if uses[name] > 1 else name
        if re.search(r"[^\W\d]|@", name):
            cells[f"{whole} ({len(cells) + 1})" if whole in cells else whole] = value
    return cells


def _is_row(line: str, names: int) -> bool:
    """Whether a line with so many named values has more in cells of their own, as a table has."""
    rest = _START.sub("0,", line, 1)
    rest = _VALUE.sub(":", rest) if names else rest
    cuts = re.split(r"[,;|\t]|->", rest), rest.replace("0,", "0 ", 1).split()
    bare = max(sum(map(_cells.is_value, cells)) for cells in cuts)
    return bare > min(max(names, 1), 2) or _cells.is_value(line)


def is_labelled(head: list[str]) -> bool:
    """Whether the first lines of a file are such lines, and no table under a list of settings."""
    uses: Counter[str] = Counter()
    rows = 0
    for line in (line[:_LONGEST_LINE] for line in head):
        pairs = _pairs(line) if ":" in line or "=" in line else {}
        names = [name for name, value in pairs.items() if name and _cells.is_value(value)]
        if _is_row(line, len(names)):
            rows += 1
        else:
            uses.update(names)
    return max(uses.values(), default=0) >= max(_LEAST_LINES, rows)


def _samples_among(records: list[_Record]) -> list[_Record]:
    """The records without a console's messages, which have no number, or no heater of a printer."""
    firsts = [pair for record in records[:SAMPLE_ROWS] for pair in record.cells.items()]
    words = {name for name, _ in firsts} - {name for name, v in firsts if _cells.is_value(v)}
    if _is_printer({name for name, _ in firsts}):
        return [record for record in records if any(map(_HEATER.fullmatch, record.cells))]
    return [record for record in records if record.cells.keys() - words - {_LEAD}]


def _columns_of(records: list[_Record]) -> tuple[list[str], set[str]]:
    """The names that are columns, and those of them that are written once for each sample.

    Any other stands mostly beside regular ones, or alone as a value that is logged on change.
    The rest belong to a console's other messages.
    """
    uses = Counter(name for record in records for name in record.cells)
    most = max(count for name, count in uses.items() if name)
    regular = {name for name, count in uses.items() if name and count >= _REGULAR * most}
    kinds = Counter(frozenset(record.cells) for record in records)
    at_home: Counter[str] = Counter()
    for kind, count in kinds.items():
        own = [name for name in kind if name and not _names.is_clock(name)]
        if len(own) == 1 or 2 * len(regular.intersection(own)) >= len(own):
            at_home.update(dict.fromkeys(kind, count))
    names = [name for name in uses if name in regular or at_home[name] > 1]
    if _LEAD in names or any(map(_names.is_clock, names)):
        return names, regular
    # The rows will be counted, so lines of another pace must not add to them.
    main = regular & max(kinds, key=lambda kind: kinds[kind] * len(kind & regular) ** 2)
    return names, main if len(main) > 1 else regular


def _rows(records: list[_Record], names: list[str], regular: set[str]) -> Iterator[_Record]:
    """One record for each sample, which may have been written on several lines."""
    row, clocks = _Record(0, {}), set(filter(_names.is_clock, names))
    for line, cells in records:
        own = regular & cells.keys()
        if own & row.cells.keys() or (own & clocks and regular & row.cells.keys()):
            yield row
            row = _Record(0, {})
        lead = (
            {_LEAD: row.cells[_LEAD]} if _LEAD in row.cells and regular & row.cells.keys() else {}
        )
        row = _Record(row.line or line, row.cells | cells | lead)
    yield row


def _is_printer(names: set[str]) -> bool:
    has_power = any(map(_POWER.fullmatch, names))
    return (has_power and any(map(_HEATER.fullmatch, names))) or {"B", "B target"} <= names


def _as_a_printer_means(column: Column) -> Column:
    if match := _HEATER.fullmatch(column.name):
        role = "SP" if match["target"] else "PV"
    elif match := _POWER.fullmatch(column.name):
        role = "OP"
    else:
        return column
    return replace(column, meaning=f"{_PARTS[match['part']]} {match['number']} {role}")


def labelled_table(lines: Iterable[str], decimal: str | None, notes: list[str]) -> Table:
    """The table of the lines' values, with a column for each name."""
    records, written = [], 0
    for number, line in enumerate(lines, start=1):
        written += bool(line.strip())
        if cells := _pairs(line):
            records.append(_Record(number, cells))
            require_size(len(records))
    records = _samples_among(records)
    names, regular = _columns_of(records)
    require_size(0, len(names))
    signals = set(names) - {_LEAD}
    records = [record for record in records if not signals.isdisjoint(record.cells)]
    rows = list(_rows(records, names, regular))
    texts = ["\n".join(row.cells.get(name, "") for row in rows) for name in names]
    style = _cells.style_of(texts, "", decimal)
    columns = [
        Column(k + 1, name, texts[k], style=style, is_labelled=bool(name))
        for k, name in enumerate(names)
    ]
    if _is_printer(set(names)):
        columns = list(map(_as_a_printer_means, columns))
    if any(map(_POWER.fullmatch, names)):
        notes.append(Doubt(_HALF_SCALE))
    if not any(_names.is_clock(name) and not _names.subject(name) for name in names):
        # Klipper's "print_time" must not take the place of the time before each line.
        columns = [
            replace(c, meaning="time") if not c.name and c.is_monotone else c for c in columns
        ]
    return Table(columns, np.array([row.line for row in rows]), written - len(records))
