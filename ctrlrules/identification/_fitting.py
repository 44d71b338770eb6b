"""`fit`: check what the user passed, and report what was concluded from it."""

from typing import Any

import control as ct
import numpy as np

from .._support import check
from ..logs import as_log, require_fit_for, windowed
from ..loops import PID
from ._conclusion import conclude
from ._estimate import balance
from ._fit import Fit
from ._model import standard_plant
from ._regression import explained
from ._selection import KINDS
from ._warnings import warnings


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
) -> Fit:
    """Fit a standard model to a test by prediction error, with a continuous delay.

    The input may be anything, and is held between samples. The fit allows for a wandering load, a
    drift, a start that is not at rest and noise on the input. Spikes and dropouts in the output
    are left out. Read the result's `warnings`.

    Parameters
    ----------
    log : Log, anything that `read_log` takes, (time, input, output) or TimeResponseData
        NaN marks a missing value.
    model : {"auto", "fopdt", "sopdt", "ipdt", "ifopdt"}
        "auto" takes the simplest that the data supports.
    input_before : float, optional
        The input's level before the first row, if the log begins with the step.
    window : (start, end), optional
        Fit only these times.
    time, input, output, set_point, sample_time, time_unit, time_format, decimal, sheet, steps, pid
        As in `read_log`, for a log that is not read yet.

    Examples
    --------
    >>> found = cr.fit(cr.read_log(cr.example_log()))
    >>> print(found.kind, {name: round(value) for name, value in found.parameters.items()})
    fopdt {'gain': 2, 'tau': 45, 'delay': 12}
    """
    model = check.keyword(model, "model", ("auto", *KINDS))
    if input_before is not None:
        input_before = check.real(input_before, "input_before")
    elif isinstance(log, ct.TimeResponseData) and log.inputs is not None and not np.ptp(log.inputs):
        input_before = 0.0  # a step response starts from rest
    given = {"model": None if model == "auto" else model, "input_before": input_before}
    given["window"] = window
    log = as_log(
        log,
        fitting={name: value for name, value in given.items() if value is not None},
        time=time,
        input=input,
        output=output,
        set_point=set_point,
        sample_time=sample_time,
        time_unit=time_unit,
        time_format=time_format,
        decimal=decimal,
        sheet=sheet,
        steps=steps,
        pid=pid,
    )
    log = windowed(log, window)
    require_fit_for(log, input_before)
    studied, reported, support, closed_loop = conclude(log, model, input_before)
    data, good, kind = studied.data, ~studied.faults, reported.model.form.kind
    predicted = explained(data, reported.model, data.time)
    predicted += np.mean((data.output - predicted)[good])
    rest = (data.output - predicted)[good]
    return Fit(
        plant=standard_plant(kind, reported.parameters),
        kind=kind,
        parameters=reported.parameters,
        intervals=reported.intervals,
        rms=float(rest.std()),
        warnings=warnings(studied, reported, support, rest, model == "auto", closed_loop),
        log=log,
        predicted=predicted,
        outliers=studied.faults,
        balance=balance(data, reported.model),
        noise=support.noise,
        _evidence=support,
    )
