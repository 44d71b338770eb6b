"""Numbers as people and spreadsheets write them."""

import math
import re

import numpy as np

from .._support import Array, advice
from ._clock import is_stamp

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


def is_value(cell: str) -> bool:
    cell = cell.strip().translate(_FULL_WIDTH)
    return bool(_NUMBER.fullmatch(cell) or cell.lower() in _SWITCHES or is_stamp(cell))


def decimal_marks(text: str) -> set[str]:
    """The marks that must be decimal somewhere in `text`, because no thousands look like that."""
    return {
        mark
        for mark in ".,"
        if mark in text
        and re.search(
            rf"[{mark}](?:\d{{1,2}}(?!\d)|\d{{4}}|\d+[eE])|(?:\d{{4}}|(?<![\d.,])0)[{mark}]\d", text
        )
    }


def _decimal(text: str, in_file: set[str], delimiter: str) -> str:
    """The decimal mark of one column, from its own cells if they show it."""
    if both := re.search(r"\d\.\d{3}(,)\d|\d,\d{3}(\.)\d", text):
        return both[1] or both[2]
    own = decimal_marks(text)
    if len(own) == 1:
        return own.pop()
    if own or not re.search(r"\d[.,]\d", text):
        return ""  # either mark is decimal
    if len(in_file) == 1:
        return next(iter(in_file))
    if "," in text and delimiter != ";":
        example = re.search(r"\d+,\d+", text)
        raise ValueError(
            advice(
                "{cell} could have a decimal comma or a thousands comma; "
                'give {decimal}="," or {decimal}="."',
                cell=repr(example[0] if example else ","),
            )
        )
    return ""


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


def numbers(text: str, in_file: set[str], delimiter: str, decimal: str | None) -> Array:
    """One column, given as lines; nan where a cell is not a number."""
    decimal = decimal or _decimal(text, in_file, delimiter)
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


def units(text: str) -> set[str]:
    """The units written after the numbers of a column, as in "12 ms"."""
    found = set(re.findall(r"\d ?([^\W\d_]+) *$", text, re.MULTILINE))
    return {unit.lower() for unit in found}
