"""From what the user passed as a test to a `Log`."""

from typing import Any, Protocol, runtime_checkable

import control as ct
import numpy as np

from .._support import Array
from ._assemble import assemble
from ._column import Column
from ._limits import MAX_ROWS
from ._log import BAD_CELL, NO_TIME, Log
from ._read import read
from ._reading import Reading
from .alignment._align import held_input, hidden_steps
from .alignment._window import windowed
from .formats._memory import ROLES, as_numbers, is_triple, vector
from .time._packed import packing


@runtime_checkable
class Simulated(Protocol):
    """A result of the simulators."""

    time: Array
    u: Array
    y: Array
    impulses: tuple[str, ...]  # it tells such a result from a DataFrame with those three columns


def _of_numbers(time: Array, u: Array, y: Array) -> Log:
    """The log of three arrays as they stand: nothing is sorted, converted or guessed."""
    if not time.size == u.size == y.size:
        raise ValueError(
            f"time, input and output have {time.size}, {u.size} and {y.size} values; "
            "they must match"
        )
    if time.size > MAX_ROWS:
        raise ValueError(f"a fit is limited to {MAX_ROWS} rows; thin the data out")
    timed = np.isfinite(time)
    known = timed & np.isfinite(u)
    lost = {NO_TIME: ~timed, BAD_CELL: timed & ~(known & np.isfinite(y))}
    dropped = {reason: int(rows.sum()) for reason, rows in lost.items() if rows.any()}
    notes = tuple(hidden_steps(u))
    time, u, y = time[known], u[known], y[known]
    if (np.diff(time) < 0).any():
        raise ValueError("the time must not run backwards; sort the rows")
    last = np.diff(time, append=np.inf) > 0
    rows, held = last & np.isfinite(y), held_input(time, u, last)
    if not rows.any():
        raise ValueError("no row has a time, an input and an output; check the arrays for NaN")
    levels = time[held], u[held]
    return Log(time[rows], u[rows], y[rows], dropped=dropped, notes=notes, _held=levels)


def _plain_numbers(triple: Any) -> list[Array] | None:
    """The three parts as numbers, or None if one is anything else, such as stamps."""
    parts = map(vector, triple, (f"the {role}" for role in ROLES))
    arrays = [array for array in map(as_numbers, parts) if array is not None]
    if len(arrays) < len(ROLES):
        return None
    time = Column(1, "time", arrays[0])
    return None if time.is_numeric and packing(time, "s", Reading()) else arrays


def _whole_log(source: Any, reading: Reading) -> Log:
    if isinstance(source, Log):
        if reading.given:
            names = " and ".join(reading.given)
            raise ValueError(f"the log is read already; give {names} to read_log")
        return source
    if isinstance(source, ct.TimeResponseData):
        if source.inputs is None:
            raise ValueError("the response has no input; pass (time, input, output)")
        source = source.time, np.squeeze(source.inputs), np.squeeze(source.outputs)
    elif isinstance(source, Simulated):
        source = source.time, source.u, source.y
    if is_triple(source) and not reading.given and (arrays := _plain_numbers(source)):
        return _of_numbers(*arrays)
    return read(source, reading, assemble)


def as_log(source: Any, window: Any = None, **options: Any) -> Log:
    """The log of any source, within the window. `options` are the arguments of a `Reading`."""
    return windowed(_whole_log(source, Reading(**options)), window)
