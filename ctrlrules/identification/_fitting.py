"""`fit`: check what the user passed, and report what was concluded from it."""

from collections.abc import Mapping, Sequence
from typing import Any, overload

import control as ct
import numpy as np

from .._support import activity, advice, aliases, argument, check
from ..logs import (
    Log,
    SweepFoundError,
    as_log,
    as_logs,
    has_several,
    only_key,
    read_sweep,
    require_fit_for,
)
from ..loops import PID
from ..systems import is_measured
from ._fit import Fit, fit_one_loop
from .frequency._frequency_fit import fit_sweep
from .kinds import MODELS
from .multivariable._columns import Columns
from .multivariable._disturbances import fit_with_loads, with_unused_column
from .multivariable._matrix_fit import MatrixFit
from .multivariable._matrix_fitting import fit_matrix

Disturbances = str | int | Sequence[str | int] | Mapping[str, Any] | None

_FOR_LOGS = "a log in time, and this is a frequency response"
_FOR_SWEEPS = "a frequency response, and this is a log in time"


@overload
def fit(
    log: Any,
    model: str = "auto",
    input_before: float | None = None,
    window: Any = None,
    *,
    time: str | int | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
    set_point: str | int | None = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    steps: Any = None,
    pid: PID | None = None,
    disturbance: Disturbances = None,
    poles: int | None = None,
    zeros: int | None = None,
    unstable_poles: int | None = None,
) -> Fit: ...


@overload
def fit(
    log: Any,
    model: str = "auto",
    input_before: float | Sequence[float | None] | None = None,
    window: Any = None,
    *,
    time: str | int | None = None,
    input: str | int | Sequence[str | int] | None = None,
    output: str | int | Sequence[str | int] | None = None,
    set_point: str | int | None = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    steps: Any = None,
    pid: PID | None = None,
    disturbance: Disturbances = None,
    poles: int | None = None,
    zeros: int | None = None,
    unstable_poles: int | None = None,
) -> Fit | MatrixFit: ...


@aliases(inputs="input", outputs="output")
@activity.shown("fitting a model")
def fit(
    log: Any,
    model: str = "auto",
    input_before: float | Sequence[float | None] | None = None,
    window: Any = None,
    *,
    time: str | int | None = None,
    input: str | int | Sequence[str | int] | None = None,
    output: str | int | Sequence[str | int] | None = None,
    set_point: str | int | None = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    steps: Any = None,
    pid: PID | None = None,
    disturbance: Disturbances = None,
    poles: int | None = None,
    zeros: int | None = None,
    unstable_poles: int | None = None,
) -> Fit | MatrixFit:
    """Fit a model with a continuous delay to a logged test, or to a frequency response.

    A log gets a standard model, by prediction error. The input may be anything, and is held between
    samples. The fit allows for a wandering load, a drift, a start that is not at rest and noise on
    the input. It repairs the log's usual faults, and fits any nonlinearity, rate limit, or step or
    swing of the load that shows. Read the result's `warnings`.

    With several inputs or outputs the result is a `MatrixFit`, with a model for each pair. The
    inputs may move one after another or at the same time, but not in proportion.

    A frequency response gets a rational model times a delay, by least squares on its complex
    logarithm, and the result is a `FrequencyFit`. The orders are the lowest that the data support.

    Parameters
    ----------
    log : Log, anything that `read_log` takes, (time, input, output) or TimeResponseData
        NaN marks a missing value. The input and the output may be 2-D arrays, either way round.
        For a sweep, a `control.FrequencyResponseData` or a file that `read_frd` takes.
    model : str
        "fopdt", "sopdt", "ipdt", "ifopdt", "resonant", "unstable" or "double-integrator". The
        default, "auto", takes the simplest that the data supports. For a matrix, only the first
        four can be asked for by name.
    input_before : float or list, optional
        The input's level before the log's first row, if the log begins with the step. Several
        inputs have a level each, or None. The level before a window is read from the log.
    window : (start, end), optional
        Fit only the output at these times; either may be None. The input before them still drives
        the model. The window must show a response begin, or it cannot tell the delay.
    time : str or int, optional
        The time column. This and the rest are as in `read_log`, for a log that is not read yet.
    input, output : str, int or list, optional
        The columns of the signals. With more than one in either, `set_point`, `steps` and `pid`
        do not apply.
    set_point : str or int, optional
        The column of the set point.
    sample_time : float, optional
        The spacing of the rows, for a log with no usable time column.
    time_unit, time_format, decimal, sheet : str, optional
        How the file is written, where it does not show that itself.
    steps : list of (time, size), optional
        The input's steps, for a log with no input column.
    pid : PID, optional
        The controller that was running, for a log with a set point but no input column.
    disturbance : str, int, list or mapping, optional
        The columns of measured loads, such as a feed. Their effects are fitted too, as the
        result's `load_paths`, and `recommend` adds feedforward. For a `Log` or arrays, give a
        mapping from each name to its value in each row.
    poles, zeros : int, optional
        For a sweep, how many the model has, with those at the origin.
    unstable_poles : int, optional
        For a sweep, how many of the poles lie in the right half-plane. The default is the data's
        own count if that is not 0, and otherwise as many as the gain and the phase show.

    Returns
    -------
    Fit, MatrixFit or FrequencyFit
        The model, with the intervals of its parameters and its warnings.

    Raises
    ------
    Refusal
        If a window cannot tell the delay, or several inputs moved in proportion; or if a sweep has
        too few points, or shows only noise.

    See Also
    --------
    read_log : Read a log, and see what was taken from it.
    recommend : Design gains from a fit.
    reduce : Approximate a known plant by a standard model.

    Examples
    --------
    >>> found = cr.fit(cr.read_log(cr.example_log()))
    >>> print(found.kind, {name: round(value) for name, value in found.parameters.items()})
    fopdt {'gain': 2, 'tau': 45, 'delay': 12}
    >>> omega = np.geomspace(0.01, 10, 60)
    >>> print(cr.fit(ct.frd(2 * np.exp(-3j * omega) / (10j * omega + 1), omega)).plant)
    2 exp(-3 s) / (10 s + 1)
    """
    model = check.keyword(model, "model", ("auto", *MODELS))
    given: dict[str, Any] = {"model": None if model == "auto" else model}
    given |= {"input_before": input_before, "window": window, "disturbance": disturbance}
    reading: dict[str, Any] = {
        "time": time,
        "input": only_key(input),
        "output": only_key(output),
        "set_point": set_point,
        "sample_time": sample_time,
        "time_unit": time_unit,
        "time_format": time_format,
        "decimal": decimal,
        "sheet": sheet,
        "steps": steps,
        "pid": pid,
    }
    orders = {"poles": poles, "zeros": zeros, "unstable_poles": unstable_poles}
    of_logs = given | reading | {"model": None}
    if is_measured(log):
        _require_none(of_logs, _FOR_LOGS)
        return fit_sweep(log, model, **orders)
    if has_several(log, reading["input"], reading["output"]):
        _require_none(orders, _FOR_SWEEPS)
        if disturbance is not None:
            template = (
                "{disturbance} is for a single loop; with several inputs or outputs, add its "
                "column to {input}"
            )
            raise ValueError(advice(template))
        logs = as_logs(log, window, fitting=_stated(given), **reading)
        return fit_matrix(logs, model, input_before)
    before = None if input_before is None else check.real(only_key(input_before), "input_before")
    is_response = isinstance(log, ct.TimeResponseData) and log.inputs is not None
    if before is None and is_response and not np.ptp(log.inputs):
        before = 0.0  # a step response starts from rest
    columns = Columns(log, reading, disturbance)
    try:
        whole = columns.log(_stated(given | {"input_before": before}))
    except SweepFoundError as found:
        table = found.source
    else:
        _require_none(orders, _FOR_SWEEPS)
        return fit_columns(whole, columns, model, before, window)
    _require_none(of_logs | {"decimal": None, "sheet": None}, _FOR_LOGS)
    return fit_sweep(read_sweep(table, "plant", decimal=decimal, sheet=sheet), model, **orders)


def fit_columns(
    whole: Log, columns: Columns, model: str, input_before: float | None, window: Any
) -> Fit:
    """The fit of one loop, whose `whole` log was read from these columns."""
    model, log = check.keyword(model, "model", ("auto", *MODELS)), as_log(whole, window)
    require_fit_for(log, input_before)
    if loads := {name: as_log(each, window) for name, each in columns.disturbances(whole).items()}:
        found = fit_with_loads(log, loads, model, input_before)
    else:
        found = fit_one_loop(log, model, input_before)
    return with_unused_column(found, columns.unused(whole))


def _require_none(arguments: dict[str, Any], purpose: str) -> None:
    for name in _stated(arguments):
        template = "{name} is for {purpose}; leave it out"
        raise ValueError(advice(template, name=argument(name), purpose=purpose))


def _stated(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}
