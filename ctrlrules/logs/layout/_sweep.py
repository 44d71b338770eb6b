"""Tell a frequency response, whose rows are frequencies, from a log in time."""

import re

import numpy as np

from ..._support import Refusal
from .._column import Column
from ..roles import _names

_FREQUENCY = re.compile(
    r"freq|fréq|omega|ω|hertz|(?<![a-z])[km]?hz\b|rad/s|^[fw](?![a-z])", re.IGNORECASE
)
_RESPONSE = re.compile(
    r"(?<![a-z])(db|mag|magnitude|gain|amplitude|betrag|phase|real|imag|imaginary|re|im)(?![a-z])",
    re.IGNORECASE,
)
_DECIBELS = re.compile(r"(?<![a-z])db(?![a-z])", re.IGNORECASE)
_ANGLE = re.compile(r"phase|(deg|°)(?!(rees?)?[ _]?[CF](?![a-z]))", re.IGNORECASE)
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


def _holds_frequencies(column: Column, others: str, is_first: bool, is_timed: bool) -> bool:
    """Whether a column is a sweep's frequency. `others` are the headings of the rest."""
    is_named = bool(_FREQUENCY.search(column.heading))
    is_bode = is_named and bool(_DECIBELS.search(others) and _ANGLE.search(others))
    if is_timed:  # an analyser may note when it took each point
        return is_bode and column.is_monotone and _is_geometric(column)
    if is_bode or not column.is_monotone:
        return is_bode
    return bool(is_named and _RESPONSE.search(others)) or (is_first and _is_geometric(column))


def refuse_sweep(columns: list[Column], clock: Column | None) -> None:
    """Refuse a table that has frequencies in place of times. `clock` is what would be its time."""
    is_timed = clock and (clock.holds_stamps or clock.is_duration or _names.is_clock(clock.name))
    if is_timed and not any(_DECIBELS.search(column.heading) for column in columns):
        return
    numeric = [column for column in columns if column.is_numeric]
    for column in numeric:
        others = " ".join(each.heading for each in numeric if each is not column)
        if _holds_frequencies(column, others, column is (clock or numeric[0]), bool(is_timed)):
            raise SweepFoundError(
                f"it is a frequency response, with its frequencies in {column}, and not a log in "
                "time; read it with read_frd"
            )
