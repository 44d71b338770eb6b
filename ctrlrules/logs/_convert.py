"""From what the user passed as a test to a `Log`."""

import os
from typing import Any

import control as ct
import numpy as np

from .._support import check
from ..simulation import Simulation
from ._log import Log
from ._read import read_log
from ._table import MAX_ROWS


def as_log(source: Any) -> Log:
    if isinstance(source, Log):
        return source
    if isinstance(source, str | os.PathLike):
        return read_log(source)
    if isinstance(source, ct.TimeResponseData):
        if source.inputs is None:
            raise ValueError("the response has no input; pass (time, input, output)")
        source = source.time, np.squeeze(source.inputs), np.squeeze(source.outputs)
    elif isinstance(source, Simulation):
        source = source.time, source.u, source.y
    if not (isinstance(source, tuple | list | np.ndarray) and len(source) == 3):
        raise TypeError(
            "fit takes a Log, a file's name, (time, input, output) or a TimeResponseData"
        )
    names = "time", "input", "output"
    time, u, y = (
        check.vector(part, f"the {name}") for part, name in zip(source, names, strict=True)
    )
    if not time.size == u.size == y.size:
        raise ValueError(
            f"time, input and output have {time.size}, {u.size} and {y.size} values; "
            "they must match"
        )
    if time.size > MAX_ROWS:
        raise ValueError(f"a fit is limited to {MAX_ROWS} rows; thin the data out")
    if (np.diff(time) < 0).any():
        raise ValueError("the time must not run backwards; sort the rows")
    last = np.append(np.diff(time) > 0, True)
    return Log(time[last], u[last], y[last])
