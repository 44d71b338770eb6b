"""`Log`: a logged test, and what the fit asks of it."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._support import Array, check, preformatted
from ._notes import Doubt
from ._times import describe_gaps

MIN_ROWS = 8
# A fit warns if more than this share of the rows could not be read.
_MANY_DROPPED = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """A logged test.

    Attributes
    ----------
    time, input, output : array
        In order of time. The time is in seconds if the file says its unit, else as written.
    columns : mapping
        For "time", "input" and "output": the column that was taken, in words.
    time_unit : str or None
        "s", or None if the file does not say.
    dropped : mapping
        From each reason to the number of rows dropped for it.
    notes : tuple of str
        Everything else that was decided or repaired.
    """

    time: Array
    input: Array
    output: Array
    columns: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # The input at every time that it is known, also where the output is missing.
    _held: tuple[Array, Array] | None = None
    _set_point: Array | None = None  # at the times of `_held`, if the file has one

    def __post_init__(self) -> None:
        for array in (self.time, self.input, self.output):
            array.flags.writeable = False

    @property
    def sample_time(self) -> float:
        """The median spacing of `time`."""
        return float(np.median(np.diff(self.time)))

    def __str__(self) -> str:
        unit = self.time_unit or "(unit not stated)"
        lines = [f"{role:8} {column}" for role, column in self.columns.items()]
        lines.append(
            f"{'rows':8} {self.time.size}, from {self.time[0]:.6g} to {self.time[-1]:.6g} {unit}, "
            f"{self.sample_time:.4g} apart"
        )
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.dropped.items())
        lines.append(f"{'dropped':8} {reasons or 'none'}")
        return "\n".join(lines + [f"{'note':8} {note}" for note in self.notes])

    def __repr__(self) -> str:
        return f"<Log of {self.time.size} rows from {self.time[0]:g} to {self.time[-1]:g}>"

    def _repr_html_(self) -> str:
        return preformatted(self)


def windowed(log: Log, window: Any) -> Log:
    if window is None:
        return log
    if not (isinstance(window, tuple | list) and len(window) == 2):
        raise TypeError("window must be a pair (start, end) of times; either may be None")
    start, end = (
        default if edge is None else check.real(edge, "window", allow_inf=True)
        for edge, default in zip(window, (-math.inf, math.inf), strict=True)
    )
    rows = (log.time >= start) & (log.time <= end)
    if rows.sum() < MIN_ROWS:
        raise ValueError(
            f"the window holds {rows.sum()} rows; "
            f"the log runs from {log.time[0]:g} to {log.time[-1]:g}"
        )
    return replace(log, time=log.time[rows], input=log.input[rows], output=log.output[rows])


def logged_input(log: Log) -> tuple[Array, Array]:
    """The times, from 0, and the values of the input in every row that can act on the output."""
    times, levels = log._held or (log.time, log.input)
    inside = (times >= log.time[0]) & (times < log.time[-1])
    return times[inside] - log.time[0], levels[inside]


def set_point_moves(log: Log) -> bool:
    """Whether the file has a set-point column, and it moves within the log's rows."""
    if log._set_point is None or log._held is None:
        return False
    times = log._held[0]
    values = log._set_point[(times >= log.time[0]) & (times <= log.time[-1])]
    values = values[np.isfinite(values)]
    return bool(values.size and np.ptp(values))


def file_warnings(log: Log) -> Iterator[str]:
    """What was guessed, repaired or lost in reading, as far as it could change a model."""
    yield from (str(note) for note in log.notes if isinstance(note, Doubt))
    if gaps := describe_gaps(log.time, log.time_unit):
        yield gaps
    lost = sum(
        count for reason, count in log.dropped.items() if reason.startswith(("with an", "with no"))
    )
    if lost > _MANY_DROPPED * (lost + log.time.size):
        yield f"{lost} rows had an empty or unreadable cell, and were dropped"


def column_name(log: Log, role: str) -> str:
    """The file's own name for the "input" or the "output"; empty if it has none."""
    return re.sub(r"^column \d+ ?", "", log.columns.get(role, ""))[1:-1]
