"""The page's fields. A new one is a line here, and its place in page.html."""

from collections.abc import Sequence
from typing import NamedTuple

from ...export import target_names
from ...identification import MODELS
from ...logs import FREQUENCY_UNITS
from ...loops import SECONDS_IN


class Field(NamedTuple):
    """One input of the page. `empty` is shown in place of no value, and `choices` are fixed."""

    label: str
    empty: str = ""
    choices: Sequence[str] = ()


_UNITS = tuple(SECONDS_IN)
COLUMN_FIELDS = "time", "input", "output", "set_point"
# How one log is read and fitted.
LOG_FIELDS = {
    "time": Field("Time"),
    "input": Field("Input (u)"),
    "output": Field("Output (y)"),
    "set_point": Field("Set point"),
    "window_start": Field("Fit from", "start"),
    "window_end": Field("Fit to", "end"),
    "model": Field("Model", "best fitting", MODELS),
    "log_time_unit": Field("Unit of its times", "as it says", _UNITS),
    "row_spacing": Field("Row spacing"),
    "time_format": Field("Time format", "%d.%m.%Y %H:%M:%S"),
    "decimal": Field("Decimal mark", "as it shows", (".", ",")),
    "sheet": Field("Sheet"),
    "steps": Field("Steps made", "100, 5; 400, -5"),
    "pid": Field("PID that ran", "kc, ti, td"),
    "input_before": Field("Input before"),
}
# How one sweep is read and fitted.
SWEEP_FIELDS = {
    "trace": Field("Trace"),
    "frequency_unit": Field("Frequency unit", "as it says", tuple(FREQUENCY_UNITS)),
    "inverted": Field("Stored as −L", "as it shows", ("yes", "no")),
    "present_controller": Field("Present controller", "kc, ti, td"),
    "present_sample_time": Field("Its sample time", "analogue"),
    "unstable_poles": Field("Unstable poles", "0"),
    "poles": Field("Model's poles", "auto"),
    "zeros": Field("Model's zeros", "auto"),
    "magnitude_unit": Field("Gain unit", "as it shows", ("dB", "factor")),
    "phase_unit": Field("Phase unit", "as it shows", ("deg", "rad")),
    "frequency_column": Field("Frequency column"),
    "magnitude_column": Field("Gain column"),
    "phase_column": Field("Phase column"),
    "real_column": Field("Real part's column"),
    "imag_column": Field("Imaginary part's"),
}
SWEEP_COLUMNS = "frequency", "magnitude", "phase", "real", "imag"
# Left over from another process, one of these would give wrong gains with no sign of it.
PROCESS_FIELDS = {
    "method": Field("Method"),
    "structure": Field("Structure"),
    "ms": Field("Ms"),
    "sample_time": Field("Sample time"),
    "low": Field("Lowest u", "none"),
    "high": Field("Highest u", "none"),
    "rest": Field("u at rest"),
    "noise": Field("Sensor noise"),
    "set_point_step": Field("Set-point step"),
    "load_step": Field("Load step"),
    "time_unit": Field("Model's time unit", "-", _UNITS),
    "pv_low": Field("PV span from"),
    "pv_high": Field("PV span to"),
    "output_low": Field("u at 0 %"),
    "output_high": Field("u at 100 %"),
}
# In the order of the arguments of `PID`.
GAIN_FIELDS = {
    "proportional_gain": Field("Proportional"),
    "integral_gain": Field("Integral", "none"),
    "derivative_gain": Field("Derivative"),
    "filter_time": Field("D filter tf"),
    "b": Field("Weight b"),
    "c": Field("Weight c"),
    "output_filter": Field("u filter"),
}
GENERIC_FIELDS = {
    "controller_form": Field("Its form", "-", ("ideal", "series", "parallel")),
    "controller_time_unit": Field("Its time unit", "-", _UNITS),
    "scaling": Field("Its scaling", "-", ("percent", "engineering", "model")),
    "proportional": Field("Gain or band", "-", ("gain", "band")),
    "integral": Field("Time or repeats", "-", ("time", "repeats")),
}
FIELDS = {
    **(LOG_FIELDS | SWEEP_FIELDS | PROCESS_FIELDS | GAIN_FIELDS | GENERIC_FIELDS),
    "plant": Field("Transfer function", "such as 2exp(-3s)/(10s+1)"),
    "log": Field("Log"),
    "form": Field("Form", choices=("ideal", "parallel")),
    "gain_error": Field("Gain"),
    "delay_error": Field("Delay"),
    "pade": Field("Padé model"),
    "pade_order": Field("Order", choices=[str(order) for order in range(1, 11)]),
    "target": Field("Controller", "choose one…", target_names()),
}
