"""Step 1 for a frequency response: read it, divide the present controller out, and fit it."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..._support import Refusal
from ...analysis import Margins, margins
from ...identification import fit
from ...logs import read_frd, read_sweep
from ...loops import PID
from ...systems import MeasuredResponse, parse
from ...tuning import with_sweeps
from ._fields import SWEEP_COLUMNS
from ._form import FieldError, Form, LogFile, about
from ._source import Arguments, Source, Traces, given, pid_numbers, rules_for

_NEEDS_CONTROLLER = (
    "The file holds a loop gain, which has the present controller in it. Give that controller, and "
    "it is divided out; give 1 if there was none"
)


def _count(form: Form, field: str) -> int | None:
    value = form.size(field, allow_zero=True)
    if value is not None and not value.is_integer():
        raise FieldError(field, "it must be a whole number, or left empty")
    return None if value is None else int(value)


def reading_of(form: Form, traces: Traces) -> Arguments:
    """Return the arguments of `read_frd`."""
    trace = form.text("trace")
    return given(
        **{name: form.text(f"{name}_column") for name in SWEEP_COLUMNS},
        **{name: form.text(name) for name in ("frequency_unit", "magnitude_unit", "phase_unit")},
        inverted={"yes": True, "no": False}.get(form.text("inverted")),
        trace={str(key): key for key in traces.keys}.get(trace, trace),
        unstable_poles=_count(form, "unstable_poles") or None,
        decimal=form.text("decimal"),
        sheet=form.text("sheet"),
    )


def fitting_of(form: Form) -> Arguments:
    """Return the orders of the model, the present controller as text or gains, and its `dt`."""
    text = form.text("present_controller")
    return given(
        present=text if "s" in text.lower() else pid_numbers(form, "present_controller"),
        dt=form.size("present_sample_time"),
        poles=_count(form, "poles"),
        zeros=_count(form, "zeros"),
    )


@dataclass(frozen=True, eq=False)
class Sweep:
    """A file's response, and the arguments with which `read_frd` gives just that.

    A loop gain has the `margins` with which it ran, or the refusal to give them.
    """

    data: MeasuredResponse
    reading: Arguments
    margins: Margins | Refusal | None


def _spelled_out(file: LogFile, data: MeasuredResponse, reading: Arguments, traces: Traces) -> Any:
    """Add the trace and the sign, where `read_frd` would not take them by itself."""
    for trace, inverted in product((None, *traces.keys), (None, False, True)):
        arguments = dict(given(trace=trace, inverted=inverted)) | dict(reading)
        with suppress(ValueError):
            if np.array_equal(read_frd(file.opened(), **arguments).frdata, data.frdata):
                return tuple(arguments.items())
    return reading


def sweep_in(file: LogFile, traces: Traces, reading: Arguments, has_controller: bool) -> Sweep:
    with about("log"):
        data = read_sweep(file.opened(), "loop" if has_controller else "plant", **dict(reading))
    found: Margins | Refusal | None = None
    if has_controller or any(each.code == "loop-gain" for each in data.warnings):
        try:
            found = margins(data)
        except Refusal as refusal:
            found = refusal
    return Sweep(data, _spelled_out(file, data, reading, traces), found)


def swept_source(name: str, sweep: Sweep, fitting: Arguments) -> Source:
    plant, orders = sweep.data, dict(fitting)
    present, step = orders.pop("present", None), orders.pop("dt", None)
    for each in plant.warnings:
        if each.code == "other-trace" and "trace" not in dict(sweep.reading):
            raise FieldError("trace", each, is_whole=True)
    if present is not None:
        with about("present_controller"):
            controller = parse(present) if isinstance(present, str) else PID(*present)
            if not controller(1j * plant.omega).any():
                raise ValueError("the present controller has no gain, so it cannot be divided out")
            plant = plant / controller
    elif sweep.margins is not None:
        raise FieldError("present_controller", _NEEDS_CONTROLLER, is_whole=True)
    if step:
        plant = plant * 1
        plant.dt = step
    with about("log"):
        subject = fit(plant, unstable_poles=plant.unstable_poles, **orders) if orders else plant
        measured = with_sweeps(subject)
    model, rules = measured.model_for(None), tuple[str, ...]()
    with suppress(Refusal):  # the model has no gain, which the recommendation says
        rules = rules_for(model)
    return Source(name, None, model, rules, measured)
