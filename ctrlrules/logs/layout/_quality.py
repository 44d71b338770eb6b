"""Columns that say whether a value is to be trusted."""

import re
import unicodedata
from collections import Counter

import numpy as np

from ..._support import Array
from .._column import Column
from ..roles import _names

_GOOD = re.compile(r"good|ok|gut|valid", re.IGNORECASE)
_VERDICT = re.compile(r"good|bad|uncertain", re.IGNORECASE)
# The classic OPC code has 0 to 63 for bad, 64 to 127 for uncertain, and these for good.
_OPC_GOOD = 192, 255
_MOST_CODES = 12


def is_quality(column: Column, in_long_table: bool = False) -> bool:
    is_named = _names.is_quality(column.name, in_long_table)
    if column.is_numeric:
        codes = column.valid
        return is_named and not (codes % 1).any() and np.unique(codes).size <= _MOST_CODES
    return is_named or bool(_VERDICT.match(column.text.lstrip()))


def bad_rows(column: Column) -> Array:
    """The rows that it rejects. Where no word or code is known to mean good, the commonest does."""
    if column.is_numeric or not column.text:
        good = (column.values >= _OPC_GOOD[0]) & (column.values <= _OPC_GOOD[1])
        if column.valid.size and not good.any():
            codes, uses = np.unique(column.valid, return_counts=True)
            good = column.values == codes[uses.argmax()]
        return np.isfinite(column.values) & ~good
    cells = [cell.strip() for cell in unicodedata.normalize("NFKC", column.text).split("\n")]
    counts = Counter(cells)
    words = {word for word in counts if _GOOD.match(word)}
    if not words:
        words = {word for word, _ in counts.most_common(1) if not _VERDICT.match(word)}
    return np.array([bool(cell) and cell not in words for cell in cells])
