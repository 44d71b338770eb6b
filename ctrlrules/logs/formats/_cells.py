"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ..time._stamps import is_stamp

_GROUP = "'’ \u00a0\u202f\u2009"
_NUMBER = re.compile(
    rf"""(?:="|')?(?P<open>\()?(?P<sign>[-+−–]?)
    (?P<digits>\d{{1,3}}(?:[{_GROUP}]\d{{3}})+(?:[.,]\d+)?|\d{{1,3}}(?:,\d{{3}})+(?:\.\d+)?(?!\d)
    |\d{{1,3}}(?:\.\d{{3}})+(?:,\d+)?(?!\d)|\d+[.,]\d+|[.,]\d+|\d+\.?)
    (?P<power>[eEdD][-+−]?\d+)?(?P<trailing>-)?(?(open)\))"?
    (?:\s?(?P<unit>%|°\s?[CF]?|[^\W\d_]{{1,4}}(?:/[^\W\d_]{{1,3}})?))?""",
    re.VERBOSE,
)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_SWITCHES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_MISSING = re.compile(
    r"|n/?a|nan|nat|none|null|<na>|#[^ ]+|-+|\?+|\*+|bad.*|invalid|error|no data", re.IGNORECASE
)
# The decimal marks of a file are sought in this many characters of each column.
_SEARCHED = 200_000


class Style(NamedTuple):
    """What is known of how the file writes its numbers."""

    marks: frozenset[str] = frozenset()  # those that are decimal in some column
    delimiter: str = ""
    decimal: str | None = None  # as the user gave it


PLAIN = Style()


def style_of(texts: Iterable[str], delimiter: str, decimal: str | None) -> Style:
    """How the file writes its numbers. `texts` are the columns, each as lines."""
    numeric = (text for text in texts if not is_stamp(text[:60].split("\n")[0]))
    marks = frozenset().union(*(_decimal_marks(text[:_SEARCHED]) for text in numeric))
    return Style(marks, delimiter, decimal)


def written(value: float) -> str:
    """A number as a cell that cannot be mistaken for one with thousands marks."""
    if not math.isfinite(value):
        return ""
    return f"{value:.0f}" if value.is_integer() else f"{value:.17e}"


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or one of the usual words for no value."""
    return bool(_MISSING.fullmatch(cell.strip()))


def is_value(cell: str) -> bool:
    cell = cell.strip().translate(_FULL_WIDTH)
    return bool(_NUMBER.fullmatch(cell) or cell.lower() in _SWITCHES or is_stamp(cell))


def _decimal_marks(text: str) -> set[str]:
    """The marks that must be decimal somewhere in `text`, because no thousands look like that."""
    pattern = r"[M](?:\d{1,2}(?!\d)|\d{4}|\d+[eE])|(?:\d{4}|(?<![\d.,])0)[M]\d"
    return {mark for mark in ".," if mark in text and re.search(pattern.replace("M", mark), text)}


def _decimal(text: str, style: Style) -> str | None:
    """The decimal mark of one column: empty if either is, and None if that cannot be told."""
    if style.decimal:
        return style.decimal
    if "," in text and (both := re.search(r"\d\.\d{3}(,)\d|\d,\d{3}(\.)\d", text)):
        return both[1] or both[2]
    own = _decimal_marks(text)
    if len(own) == 1:
        return own.pop()
    if own or not re.search(r"\d[.,]\d", text):
        return ""
    if len(style.marks) == 1:
        return next(iter(style.marks))
    return None if "," in text and style.delimiter != ";" else ""


def unclear_number(text: str, style: Style) -> str | None:
    """A cell of the column whose comma could mark decimals or thousands, if nothing tells.

    `numbers` takes such a comma as decimal.
    """
    if "," not in text or _decimal(text, style) is not None:
        return None
    example = re.search(r"\d+,\d+", text)
    return example[0] if example else ","


def _number(cell: str, decimal: str) -> float:
    cell = cell.strip().translate(_FULL_WIDTH)
    match = _NUMBER.fullmatch(cell)
    if match is None:
        return _SWITCHES.get(cell.lower(), math.nan)
    digits = re.sub(f"[{_GROUP}]", "", match["digits"])
    other = {",": ".", ".": ","}.get(decimal)
    if other and re.match(rf"[1-9]\d{{0,2}}([{other}]\d{{3}})+(?!\d)", digits):
        digits = digits.replace(other, "")
    power = "e" + match["power"][1:].replace("−", "-") if match["power"] else ""
    try:
        value = float(digits.replace(",", ".") + power)
    except ValueError:
        return math.nan
    return -value if match["open"] or match["trailing"] or match["sign"] not in "+" else value


def suffixes(text: str) -> list[str]:
    """What follows the number in each line, such as "kHz"; no list if nothing does in any."""
    if not re.search(r"\d ?(?![eEdD][-+−]?\d)(?:[^\W\d_]|[°%])", text):
        return []
    matches = (_NUMBER.fullmatch(cell.strip()) for cell in text.split("\n"))
    return [(match and match["unit"]) or "" for match in matches]


def numbers(text: str, style: Style) -> Array:
    """The numbers of a column that is given as lines, with nan for any other cell."""
    decimal = _decimal(text, style) or ""
    cells = text.split("\n")
    if decimal == "," and "." not in text:
        cells, decimal = text.replace(",", ".").split("\n"), "."
    values = np.empty(len(cells))
    known: dict[str, float] = {}
    for index, cell in enumerate(cells):
        try:
            if decimal == "," or "_" in cell:
                raise ValueError
            values[index] = float(cell)
        except ValueError:
            if cell not in known:
                known[cell] = _number(cell, decimal)
            values[index] = known[cell]
    values[~np.isfinite(values)] = np.nan
    return values
