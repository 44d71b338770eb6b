"""`Log`: a logged test, and what the fit asks of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support import Array, Finding, data_frame, preformatted
from ._reading import Doubt, invalid
from .time._times import describe_gaps, hour_gaps
from .time._units import HOUR

# The keys of `Log.dropped` for rows that could not be read.
NO_TIME, BAD_CELL = "with no readable time", "with an empty or bad cell"
# A fit warns if more than this share of the rows could not be read.
_MANY_DROPPED = 0.1
# A process stood still across a gap if, soon after it, the output moves by this share of its range,
# and by this many times as much as across the gap. Both are judgements: a process that is still
# moving would have moved during a true hour.
_MOVES_ON, _THAN_ACROSS = 0.1, 2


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

    See Also
    --------
    read_log : Read a log from a file or a table.
    fit : Fit a model to it.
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
    _is_stated: bool = False  # whether the user stated the input, which then counts from 0
    # These have plain defaults, which serve the pickles of earlier releases too.
    _names: Mapping[str, str] | None = None  # for each role that a column fills, its name
    _converted_from: str | None = None  # the unit of times that were plain numbers
    _window: tuple[float, float] | None = None  # its start and end, if it cut rows off
    _cut_rows: tuple[Array, Array] | None = None  # the time and the output before that start
    _follows_gap: bool = False  # whether the input's records before a gap were cut off with them

    def __post_init__(self) -> None:
        for array in (self.time, self.input, self.output):
            array.flags.writeable = False

    @property
    def sample_time(self) -> float:
        """The median spacing of `time`."""
        return float(np.median(np.diff(self.time)))

    def to_pandas(self) -> Any:
        """Return a DataFrame with the columns "time", "input" and "output".

        Returns
        -------
        pandas.DataFrame
            One row for each sample.
        """
        return data_frame({"time": self.time, "input": self.input, "output": self.output})

    def __str__(self) -> str:
        return "\n".join(f"{label:8} {text}" for label, text in log_rows(self))

    def __repr__(self) -> str:
        return f"<Log of {self.time.size} rows from {self.time[0]:g} to {self.time[-1]:g}>"

    def _repr_html_(self) -> str:
        return preformatted(self)


def log_rows(log: Log) -> list[tuple[str, str]]:
    """What was read, dropped and decided, as pairs of a label and a text."""
    span = f"from {log.time[0]:.6g} to {log.time[-1]:.6g} {log.time_unit or '(unit not stated)'}"
    reasons = ", ".join(f"{count} {reason}" for reason, count in log.dropped.items())
    return [
        *log.columns.items(),
        ("rows", f"{log.time.size}, {span}, {log.sample_time:.4g} apart"),
        ("dropped", reasons or "none"),
        *(("note", note) for note in log.notes),
    ]


def require_fit_for(log: Log, input_before: float | None) -> None:
    """Refuse what `read_log` can show, but a fit would turn into a wrong model."""
    if log._is_stated and input_before is not None:
        raise invalid(
            "the stated input counts from 0 and includes its start; leave out {input_before}"
        )
    if log._follows_gap and input_before is not None:
        raise invalid(
            "a gap in the log before the window hides when the input moved; leave out "
            "{input_before}, and set {window} to hold a move and its response"
        )
    for row in hour_gaps(log.time) if log.time_unit else ():
        moves = np.flatnonzero(np.abs(np.diff(log.input[row:])) > _MOVES_ON * np.ptp(log.input))
        soon = np.searchsorted(log.time, log.time[row + 1] + HOUR / 2)
        after = log.output[row + 1 : min(soon, row + 1 + moves[0]) if moves.size else soon]
        if after.size < 3:
            continue
        moved = abs(np.median(after[-3:]) - after[0])
        across = abs(after[0] - log.output[row])
        if moved > max(_MOVES_ON * np.ptp(log.output), _THAN_ACROSS * across):
            raise invalid(
                "the time jumps by an hour at {time:g} s, but the process goes on as if none "
                "had passed, as after a clock change; read the log with {sample_time}, or fit "
                "one side with {window}",
                time=log.time[row],
            )


def set_point_moves(log: Log) -> bool:
    """Whether the file has a set-point column, and it moves within the log's rows."""
    if log._set_point is None or log._held is None:
        return False
    times = log._held[0]
    values = log._set_point[(times >= log.time[0]) & (times <= log.time[-1])]
    values = values[np.isfinite(values)]
    return bool(values.size and np.ptp(values))


def file_warnings(log: Log) -> Iterator[Finding]:
    """What was guessed, repaired or lost in reading, as far as it could change a model."""
    yield from (Finding(note, "log-reading") for note in log.notes if isinstance(note, Doubt))
    if gaps := describe_gaps(log.time, log.time_unit):
        yield Finding(gaps, "missing-rows")
    lost = log.dropped.get(NO_TIME, 0) + log.dropped.get(BAD_CELL, 0)
    if lost > _MANY_DROPPED * (lost + log.time.size):
        yield Finding(
            f"{lost} rows had an empty or unreadable cell, and were dropped", "missing-rows"
        )


def column_name(log: Log, role: str) -> str:
    """The file's own name for the "time", the "input" or the "output"; empty if it has none."""
    return (log._names or {}).get(role, "")


def has_input_column(log: Log) -> bool:
    """Whether the input has the levels of a column. One that was stated counts from 0."""
    return "input" in (log._names or {})


def converted_from(log: Log) -> str | None:
    """The unit in which the times were written or stated, unless that is the second."""
    return None if log._converted_from == "s" else log._converted_from
