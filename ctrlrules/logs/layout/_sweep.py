"""Tell a frequency response, whose rows are frequencies, from a log in time."""

import re

import numpy as np

from ..._support import Refusal
from .._column import Column
from ..roles import _names

_FREQUENCY = re.compile(r"freq|fréq|omega|ω|(?<![a-z])[km]?hz\b|rad/s|^[fw]\b", re.IGNORECASE)
_RESPONSE = re.compile(
    r"(?<![a-z])(db|mag|magnitude|gain|amplitude|betrag|phase|deg|real|imag|imaginary|re|im)(?![a-z])",
    re.IGNORECASE,
)
# Frequencies are spaced by a constant ratio, within this share of it, over at least this factor.
_SAME_RATIO, _LEAST_SPAN = 0.2, 10


class SweepFoundError(Refusal):
    """The source is a frequency response. `read_sweep` takes `source`, and reads nothing twice."""

    code = "not-applicable"
    source: object


def _is_geometric(column: Column) -> bool:
    if column.valid.min() <= 0 or column.valid.max() < _LEAST_SPAN * column.valid.min():
        return False
    ratios = np.diff(np.log(column.valid))
    misses = np.abs(ratios - np.median(ratios))
    return bool(np.quantile(misses, 0.9) < _SAME_RATIO * abs(np.median(ratios)))


def refuse_sweep(columns: list[Column], clock: Column | None) -> None:
    """Refuse a table that has frequencies in place of times. `clock` is what would be its time."""
    if clock and (clock.holds_stamps or clock.is_duration or _names.is_clock(clock.name)):
        return
    numeric = [column for column in columns if column.is_numeric]
    for column in (each for each in numeric if each.is_monotone):
        others = (f"{each.name} {each.unit}" for each in numeric if each is not column)
        is_named = _FREQUENCY.search(f"{column.name} {column.unit}".strip())
        is_first = column is (clock or numeric[0])
        if (is_named and any(map(_RESPONSE.search, others))) or (
            is_first and _is_geometric(column)
        ):
            raise SweepFoundError(
                f"it is a frequency response, with its frequencies in {column}, and not a log in "
                "time; read it with read_frd"
            )
