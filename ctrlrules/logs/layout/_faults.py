"""Columns that flag a faulty reading, such as "Probe fault", "valid" or "status".

A name alone does not tell a fault from a mode or a step of the test, so the values must agree.
"""

import re
from typing import NamedTuple

import numpy as np

from ..._support import Array
from .._column import Column
from ..roles import _names

_FAULT = {
    "fault",
    "faults",
    "faulty",
    "error",
    "err",
    "fail",
    "failed",
    "failure",
    "invalid",
    "bad",
}
_FAULT |= {"fehler", "störung", "défaut", "stale"}
_SOUND = {"valid", "validity", "ok", "good", "healthy", "gültig"}
_STATUS = {"status", "state", "flag", "flags", "quality", "qual", "alarm", "health", "diag"}
_SENSOR = {
    "probe",
    "sensor",
    "thermocouple",
    "tc",
    "rtd",
    "transmitter",
    "encoder",
    "adc",
    "reading",
}
_SENSOR |= _names.SURE_OUTPUT
# Words that say nothing of what has the fault.
_PLAIN = {"is", "has", "code", "data", "bit", "bits", "value", "sample", "row"}
_GOOD_WORD = re.compile(r"|-|ok|good|none|no|normal|no.?(error|fault)", re.IGNORECASE)
_BAD_WORD = re.compile(r"(?<!no.)(fault|err|fail|invalid|bad|timeout)", re.IGNORECASE)
_MOST_CODES = 12
# A reading leaps if it moves this many times as far as in any of so many sound rows nearby. The
# largest of ten steps of white noise is about 2.5 standard deviations, so noise does not do that.
_LEAP, _NEARBY = 4.0, 10
_MOST_EDGES = 40
# An input in steps moves in at most this share of the rows, among fewer levels than a sensor has.
_FEW_MOVES, _FEW_LEVELS = 0.1, 6
# A mode changes up to this many rows before or after the input's step.
_MODE_ROWS = 3


class Fault(NamedTuple):
    """The rows of a signal that another column rejects."""

    source: Column
    rows: Array
    is_quality: bool = True  # whether that column is for this signal, whatever its role
    is_in_whole_row: bool = False  # whether it speaks for the row, and this signal leaps there too


class _Flag(NamedTuple):
    """A column whose name allows that it marks faults."""

    column: Column
    codes: Array  # for each row, the number of its cell among the different ones; 0 is sound
    stated: Array  # the rows that the name or the cell calls faulty in so many words
    subject: set[str]  # the other words of its name

    def names(self, signal: Column) -> bool:
        return not self.subject.isdisjoint(_names.words(signal.name))


def _as_flag(column: Column) -> _Flag | None:
    """The column as a flag, if it has such a name and a few codes or words."""
    words = set(_names.words(column.name))
    if not words & (_FAULT | _SOUND | _STATUS) or column.holds_stamps:
        return None
    if (column.valid % 1).any() or np.unique(column.valid).size > _MOST_CODES:
        return None
    if column.valid.size == column.filled.sum():
        kinds, codes = np.unique(np.nan_to_num(column.values, nan=np.inf), return_inverse=True)
        is_off, is_on = kinds == 0, np.isfinite(kinds) & (kinds != 0)
        is_control_error = words <= {"error", "err"} and kinds.size > 2
        is_fault = words & _FAULT and not is_control_error
        stated = is_on if is_fault else is_off & bool(words & _SOUND)
    else:
        kinds, codes = np.unique(column.cells(), return_inverse=True)
        stated = np.array([bool(_BAD_WORD.search(kind)) for kind in kinds])
        if words & _FAULT:
            stated = np.array([not _GOOD_WORD.fullmatch(kind) for kind in kinds])
        elif words & _SOUND:
            stated |= np.isin(np.char.lower(kinds), ["no", "n"])
    if kinds.size > _MOST_CODES:
        return None
    usual = np.argmax(np.bincount(codes) * ~stated)
    subject = words - _FAULT - _SOUND - _STATUS - _PLAIN
    return _Flag(column, np.where(codes == usual, 0, codes + 1), stated[codes], subject)


def _edges(rows: Array) -> Array:
    """The first row of each run but the first."""
    return np.flatnonzero(np.diff(rows))[:_MOST_EDGES] + 1


def _leaps(values: Array, rows: Array, both_ways: bool = False) -> bool:
    """Whether a signal leaps into or out of most runs of these rows, or else into and out of."""
    known = np.isfinite(values)
    values, rows = values[known], rows[known]
    edges, steps = _edges(rows), np.abs(np.diff(values))
    sound = np.flatnonzero(~(rows[1:] | rows[:-1]))
    if not (edges.size and sound.size):
        return False
    moves = steps[sound][steps[sound] > 0]
    # A coarse sensor rests between its counts, and an input between its steps.
    least = moves.min() if moves.size > _NEARBY else 0.0
    found = np.zeros(edges.size, dtype=bool)
    for index, (edge, place) in enumerate(zip(edges, np.searchsorted(sound, edges), strict=True)):
        nearby = sound[max(place - _NEARBY, 0) : place + _NEARBY]
        found[index] = steps[edge - 1] > _LEAP * max(steps[nearby].max(), least)
    runs = np.cumsum(rows[edges])  # the two edges of a run have one number
    leaping = np.setdiff1d(runs, runs[~found]) if both_ways else np.unique(runs[found])
    return 2 * leaping.size > np.unique(runs).size


def _is_stuck(values: Array, rows: Array) -> bool:
    """Whether a signal that moves in most other rows stands still in these."""
    moves = np.diff(values) != 0
    inside, outside = rows[1:] & rows[:-1], ~(rows[1:] | rows[:-1])
    return bool(
        inside.any() and not moves[inside].any() and 2 * moves[outside].sum() > outside.sum()
    )


def _is_stepped(column: Column) -> bool:
    is_calm = column.moves <= _FEW_MOVES * column.valid.size
    return is_calm and np.unique(column.valid).size <= _FEW_LEVELS


def _marks_steps(rows: Array, others: list[Column]) -> bool:
    """Whether another signal steps where these rows begin and end, as at a change of mode."""
    edges = _edges(rows)
    for other in filter(_is_stepped, others):
        moved = np.flatnonzero(np.nan_to_num(np.diff(other.values))) + 1
        nearby = edges[:, None] + np.arange(-_MODE_ROWS, _MODE_ROWS + 1)
        # One step beside both edges of a short burst counts once.
        matches = min(np.isin(nearby, moved).any(axis=1).sum(), np.isin(moved, nearby).sum())
        if 2 * matches > edges.size:
            return True
    return False


def _faulty_rows(flag: _Flag, signal: Column, others: list[Column]) -> Array:
    """The rows in which the flag shows that a measurement is false. `others` are the other signals.

    A flag for a sensor is believed. One for no part in particular is believed unless it marks
    the test's steps. Any other code counts only if the signal leaps where it is set.
    """
    values, found = signal.values, np.zeros(flag.codes.size, dtype=bool)
    if flag.stated.any() and not flag.stated.all():
        is_few = 2 * flag.stated.sum() < flag.stated.size
        is_general = not flag.subject and not _marks_steps(flag.stated, others)
        is_for_sensor = bool(flag.subject & _SENSOR) and not any(map(flag.names, others))
        found = flag.stated & (is_few and (is_for_sensor or is_general))
    # The furthest readings go first, or else the sound rows beside them would seem to leap.
    distance = np.nan_to_num(np.abs(values - np.median(signal.valid)))
    runs = [flag.codes == code for code in np.unique(flag.codes) if code]
    for rows in sorted(runs, key=lambda rows: -np.median(distance[rows])):
        left = np.where(found, np.nan, values)
        is_stuck = _is_stuck(values, rows)
        if _leaps(left, rows, not is_stuck) and (is_stuck or not _marks_steps(rows, others)):
            found = found | rows
    return found


def faults_of(signals: list[Column], others: list[Column]) -> dict[Column, list[Fault]]:
    """The faults of each signal, by the flags among `others`. A true flag is no signal itself."""
    flags = list(filter(None, map(_as_flag, others)))
    found: dict[Column, list[Fault]] = {signal: [] for signal in signals}
    plain = [signal for signal in signals if all(signal is not flag.column for flag in flags)]
    for flag in flags:
        rows = {s: _faulty_rows(flag, s, [c for c in plain if c is not s]) for s in plain}
        if not any(rows[signal].any() for signal in plain if not _is_stepped(signal)):
            continue
        found.pop(flag.column, None)
        for signal in plain:
            is_lost = not flag.subject and _leaps(signal.values, rows[signal])
            found[signal].append(Fault(flag.column, rows[signal], False, is_lost))
    return found
