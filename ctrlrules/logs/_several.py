"""From a test with several inputs or outputs to a `Log` for each pair of them."""

from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._support import Array, argument
from ._assemble import assemble_pairs
from ._convert import Simulated, as_log
from ._log import BAD_CELL, Log, column_name
from ._read import read
from ._reading import Keys, Reading, invalid
from .alignment._align import require_rows
from .alignment._window import windowed
from .formats._memory import is_a, is_triple

# What stands for the input of a single loop, or explains it.
_FOR_ONE_LOOP = ("set_point", "steps", "pid")


class Logs(NamedTuple):
    """The logs of a test with several inputs or outputs.

    `pairs[i][j]` holds output i and input j, and the logs of one output have the same rows.

    With `are_apart`, each input has a test of its own, in which the others rest.
    """

    pairs: list[list[Log]]
    inputs: list[str]
    outputs: list[str]
    are_apart: bool = False
    starts_from_zero: bool = False  # whether it is a simulation of a plant that was left alone


def _is_list(key: object) -> bool:
    if isinstance(key, np.ndarray):
        return key.ndim > 0
    return isinstance(key, list | tuple | range) or is_a(key, "pandas", "Index")


def _is_wide(part: Any) -> bool:
    """Whether it has several rows and several columns."""
    if isinstance(part, list | tuple):
        return len(part) > 1 and np.ndim(part[0]) == 1 and len(part[0]) > 1
    shape = getattr(part, "shape", ())
    return len(shape) == 2 and min(shape) > 1


def _arrays(source: Any) -> tuple[Any, Any, Any] | None:
    """The time, the inputs and the outputs, if the source holds several of either; else None."""
    if isinstance(source, Simulated):
        source = source.time, source.u, source.y
    are_parts = is_triple(source) and not isinstance(source, np.ndarray)
    return source if are_parts and any(map(_is_wide, source[1:])) else None


def _is_multivariable(source: Any) -> bool:
    is_response = isinstance(source, ct.TimeResponseData) and source.u is not None
    return is_response and max(source.ninputs, source.noutputs) > 1


def has_several(source: Any, input: object, output: object) -> bool:
    """Whether the columns are given as lists, or the source itself has several signals."""
    return _is_list(input) or _is_list(output) or _is_multivariable(source) or bool(_arrays(source))


def _signals(part: Any, rows: int, role: str) -> tuple[list[Any], list[str]]:
    """The columns of a table or of an array in either orientation, and their names if any."""
    if is_a(part, "pandas", "DataFrame"):
        return [values for _, values in part.items()], [str(name) for name in part.columns]
    if not _is_wide(part):
        return [part], [str(getattr(part, "name", None) or "")]
    try:
        array = np.asanyarray(part)
    except ValueError:
        raise ValueError(f"the {role}s differ in length; each must match the time") from None
    if rows not in array.shape:
        raise ValueError(
            f"the time has {rows} values and the {role}s have the shape {array.shape}; "
            "one side must match the time"
        )
    signals = list(array.T if array.shape[0] == rows else array)
    return signals, [""] * len(signals)


def _of_arrays(time: Any, u: Any, y: Any, options: dict[str, Any]) -> Logs:
    us, inputs = _signals(u, np.size(time), "input")
    ys, outputs = _signals(y, np.size(time), "output")
    return Logs([[as_log((time, u, y), **options) for u in us] for y in ys], inputs, outputs)


def _of_response(response: ct.TimeResponseData, options: dict[str, Any]) -> Logs:
    """The logs of a response, whose own arrays have one order whatever `squeeze` says."""
    time, u, y = response.t, np.atleast_2d(response.u), np.atleast_2d(response.y)
    if u.ndim == 3 and u.shape[1] == 1:
        u, y = u[:, 0], y[:, 0]
    if u.ndim == 2:
        pairs = [[as_log((time, one, each), **options) for one in u] for each in y]
    elif np.array_equal(u.any(axis=2), np.eye(len(u))):
        pairs = [[as_log((time, u[j, j], each[j]), **options) for j in range(len(u))] for each in y]
    else:
        raise ValueError(
            "the response has several traces, but not one for each input alone; pass one trace "
            "as (time, inputs, outputs)"
        )
    first = y if response.x is None else np.asarray(response.x)
    from_zero = u.ndim == 3 or not first[..., 0].any()
    inputs = list(response.input_labels or [""] * len(u))
    outputs = list(response.output_labels or [""] * len(y))
    return Logs(pairs, inputs, outputs, u.ndim == 3, from_zero)


def _keys(key: Any, role: str) -> Keys:
    keys = Keys(key if _is_list(key) else [] if key is None else [key])
    if not keys or any(each is None for each in keys):
        raise invalid(
            "with several columns none is guessed; give {argument} a name or a list of names",
            argument=argument(role),
        )
    return keys


def _of_table(source: Any, options: dict[str, Any]) -> Logs:
    if isinstance(source, Log):
        raise ValueError(
            "a Log has one input and one output; give fit the file or the table itself"
        )
    keys: dict[str, Any] = {role: _keys(options.get(role), role) for role in ("input", "output")}
    pairs = read(source, Reading(**options | keys), assemble_pairs)
    inputs = [column_name(log, "input") for log in pairs[0]]
    return Logs(pairs, inputs, [column_name(row[0], "output") for row in pairs])


def _labels(names: list[str], letter: str, taken: list[str]) -> list[str]:
    """Names that python-control accepts: each is different, and none has a full stop."""
    found: list[str] = []
    for number, name in enumerate(names):
        label = name.replace(".", "_") or f"{letter}[{number}]"
        while label in found + taken:
            label += f"_{number}"
        found.append(label)
    return found


def _on_common_rows(logs: list[Log]) -> list[Log]:
    """The same logs, with only the rows in which every input is known."""
    time: Array = reduce(np.intersect1d, (log.time for log in logs))
    require_rows(time.size)
    found = []
    for log in logs:
        rows, dropped = np.isin(log.time, time), dict(log.dropped)
        if not rows.all():
            dropped[BAD_CELL] = dropped.get(BAD_CELL, 0) + int((~rows).sum())
        u, y = log.input[rows], log.output[rows]
        found.append(replace(log, time=time, input=u, output=y, dropped=dropped))
    return found


def as_logs(source: Any, window: Any, **options: Any) -> Logs:
    """The logs of a source with several inputs or outputs, within the window.

    `options` are the arguments of a `Reading`, with lists of inputs or outputs for a table.
    """
    arrays, is_response = _arrays(source), isinstance(source, ct.TimeResponseData)
    for name in _FOR_ONE_LOOP:
        if options.get(name) is not None:
            raise invalid(
                "{argument} is for a single loop; with several inputs or outputs, log each "
                "input and leave it out",
                argument=argument(name),
            )
    if not (arrays or is_response):
        logs = _of_table(source, options)
    elif named := [role for role in ("time", "input", "output") if options.get(role) is not None]:
        raise invalid(
            "these arrays are the time, the inputs and the outputs already; leave out "
            "{argument}, and pass only the signals to be fitted",
            argument=argument(named[0]),
        )
    else:
        logs = _of_arrays(*arrays, options) if arrays else _of_response(source, options)
    pairs = [[windowed(log, window) for log in _on_common_rows(row)] for row in logs.pairs]
    inputs = _labels(logs.inputs, "u", [])
    is_whole = pairs[0][0].time[0] == logs.pairs[0][0].time[0]
    if logs.are_apart and not is_whole:
        raise invalid("step responses begin with their steps; {window} must keep those")
    return logs._replace(pairs=pairs, inputs=inputs, outputs=_labels(logs.outputs, "y", inputs))


def only_key(key: Any) -> Any:
    """The one name in a list of one. Anything else comes back as it is."""
    return key[0] if _is_list(key) and len(key) == 1 else key
