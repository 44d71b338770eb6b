"""A window on a log: it cuts the output, and keeps the input that came before it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._support import Array, advice, check
from .._limits import MIN_ROWS
from .._log import Log
from .._reading import invalid
from ..time._times import GAP, hour_gaps, usual

# Every change of the input costs each trial model some work. Before the first row, as many are
# kept as the log has rows, and at least this many.
_EARLIER_CHANGES = 1000


def _records(log: Log) -> tuple[Array, Array]:
    return log._held or (log.time, log.input)


def _after_last_gap(log: Log, start: float) -> int:
    """The first of the input's records from which its course up to `start` is known.

    A change within a gap has no known time, and nor has anything before a jump of the clock.
    """
    times, levels = _records(log)
    spacings = np.diff(times)
    changed = (spacings > GAP * usual(spacings)) & (np.diff(levels) != 0)
    # An input that is stated, or logged on change, has the exact time of each move.
    gaps = np.flatnonzero(changed & np.isin(times[1:], log.time) & (not log._is_stated))
    gaps = np.append(gaps, hour_gaps(times)) if log.time_unit else gaps
    return int(gaps[times[gaps + 1] <= start].max(initial=-1)) + 1


def windowed(log: Log, window: Any) -> Log:
    """Return the rows from the start to the end of `window`, with the input before them."""
    if window is None:
        return log
    if not (isinstance(window, tuple | list) and len(window) == 2):
        raise TypeError("window must be a pair (start, end) of times; either may be None")
    start = -np.inf if window[0] is None else check.real(window[0], "window", allow_inf=True)
    end = np.inf if window[1] is None else check.real(window[1], "window", allow_inf=True)
    rows = (log.time >= start) & (log.time <= end)
    if rows.all():
        return log
    if rows.sum() < MIN_ROWS:
        raise invalid(
            "the window holds {count} rows, and a fit needs {least}; the log runs from "
            "{first:.10g} to {last:.10g}, so set {window} to a longer part of that",
            count=rows.sum(),
            least=MIN_ROWS,
            first=log.time[0],
            last=log.time[-1],
        )
    time, (times, levels) = log.time[rows], _records(log)
    first = 0 if rows[0] else _after_last_gap(log, time[0])
    sooner = (log.time >= times[first]) & (log.time < start)
    return replace(
        log,
        time=time,
        input=log.input[rows],
        output=log.output[rows],
        _held=(times[first:], levels[first:]),
        _set_point=None if log._set_point is None else log._set_point[first:],
        _window=(max(start, float(log.time[0])), min(end, float(log.time[-1]))),
        _cut_rows=log._cut_rows if rows[0] else (log.time[sooner], log.output[sooner]),
        _follows_gap=log._follows_gap or first > 0,
    )


def logged_input(log: Log) -> tuple[Array, Array]:
    """The times, from the first row, and the values of the input wherever it can act on the output.

    The first value is the level before any move. Those before the first row have negative times.
    """
    times, levels = _records(log)
    changes = np.flatnonzero(np.diff(levels[: np.searchsorted(times, log.time[0])]))
    most = max(log.time.size, _EARLIER_CHANGES)
    first = changes[-most] if changes.size > most else 0
    inside = slice(first, np.searchsorted(times, log.time[-1]))
    return times[inside] - log.time[0], levels[inside]


def cut_rows(log: Log) -> tuple[Array, Array] | None:
    """The times, from the first row, and the output of the rows that a window cut off before it.

    None if it cut none. They are never fitted, since they may hold a fault.
    """
    return log._cut_rows and (log._cut_rows[0] - log.time[0], log._cut_rows[1])


def naming_the_window(log: Log, message: str) -> str:
    """Return a message about the rows of the log, with the window that chose them, if one did."""
    if log._window is None:
        return message
    start, end = log._window
    text = "{message} (in the window from {start:.10g} to {end:.10g}; set {window} for other rows)"
    return advice(text, message=message, start=start, end=end)


def why_input_rests(log: Log, subject: str) -> str | None:
    """Why the input has no move to fit, if the window is the cause. `subject` names the input."""
    times, levels = _records(log)
    later = times[1:][np.diff(levels) != 0]
    if log._window is None or not (later.size or log._follows_gap):
        return None
    cause = f"its next move is at {later[0]:.10g}" if later.size else ""
    if log._follows_gap:
        cause = f"a gap in the log hides when it moved before {times[0]:.10g}"
    text = "{subject} does not move, and {cause}; choose rows that hold a move and its response"
    return naming_the_window(log, advice(text, subject=subject, cause=cause))


def logged_set_point(log: Log) -> tuple[Array, Array] | None:
    """The times, from the first row, and the values of the set point; None if it has none."""
    return None if log._set_point is None else (_records(log)[0] - log.time[0], log._set_point)
