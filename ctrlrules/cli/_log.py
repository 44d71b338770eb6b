"""A log on the command line: its flags, its questions and its report."""

import math
import re
from argparse import Namespace
from dataclasses import replace

from .._support import activity, check, wrapped
from ..identification import Columns, Fit, FrequencyFit, fit, fit_columns
from ..logs import STANDARD_INPUT, Log, QuestionError, SweepFoundError, split_step
from ..loops import PID
from ..systems import MeasuredResponse
from ._files import is_file
from ._flags import asking, numbers, refuse_for, with_flags
from ._sweep import READING, SWEEP_OPTIONS, read_plant, reading_text

# The options that `read_log` takes as they are, and that mean nothing for a typed plant.
_READING = "time", "input", "output", "set_point", "time_format", "decimal", "sheet"
_IN_TIME = *_READING[:5], "step", "input_before", "window", "disturbance"

Test = Log | MeasuredResponse


def names_a_log(text: str) -> bool:
    """Whether an argument is meant as a file, even if there is no such file."""
    has_suffix = re.search(r"\.(?:[A-Za-z]{3,4}|gz|parquet)$", text)
    return text == STANDARD_INPUT or is_file(text) or bool(has_suffix)


def _step(text: str) -> tuple[str, float]:
    try:
        if (parts := split_step(text)) is None:
            raise ValueError
        return parts[0], float(parts[1])
    except ValueError:
        raise ValueError(
            "--step takes a time and a size with one comma between, such as 100,2.5, not "
            f"{text.strip()!r}; repeat --step for each step"
        ) from None


def _logged_pid(text: str) -> PID:
    return PID(*numbers(text, "--pid", "2.4,4,0.5", (math.nan, math.inf, 0.0, 0.0, 1.0, 1.0)))


@activity.shown("reading the log")
def _read_log(name: str, options: Namespace) -> Log:
    """Return the log, and keep its file's further `columns` in the options, for `fitted`."""
    arguments = {key: getattr(options, key) for key in (*_READING, "sample_time", "time_unit")}
    steps = options.step and [_step(text) for text in options.step]
    pid = None if options.pid is None else _logged_pid(options.pid)
    try:
        options.columns = Columns(
            name, arguments | {"steps": steps, "pid": pid}, options.disturbance
        )
        return options.columns.log()
    except QuestionError as error:
        if options.command == "analyze" and "pid" in error.guess:  # there, --pid is what to judge
            raise ValueError(
                "the log shows no input column; name it with --input, or else make a model with "
                "ctrlrules fit LOG --pid KC,TI,TD, and analyze that"
            ) from None
        raise asking(error, options) from None


def read(name: str, options: Namespace) -> Test:
    """Return the log or the plant's frequency response, whichever the file holds."""
    source: object = name
    if all(getattr(options, key) is None for key in (*READING, "present_controller")):
        try:
            log = _read_log(name, options)
        except SweepFoundError as found:
            source = found.source
        else:
            refuse_for(options, SWEEP_OPTIONS, "a frequency response, and this is a log in time")
            return log
    refuse_for(options, _IN_TIME, "a log in time, and not for a frequency response")
    return read_plant(source, options)


def read_if_a_file(options: Namespace) -> Test | None:
    text = options.plant
    if names_a_log(text):
        return read(text, options)
    missing = f"but there is no file {text.strip()!r}"
    refuse_for(options, (*_READING, "pid", "model", *_IN_TIME), f"a log, {missing}")
    refuse_for(options, SWEEP_OPTIONS, f"a frequency response, {missing}")
    return None


@activity.shown("fitting a model")
def fitted(log: Test, options: Namespace) -> Fit:
    if not isinstance(log, Log):
        return fit(log, options.model or "auto", poles=options.poles, zeros=options.zeros)
    window = options.window and numbers(options.window, "--window", "100,400", (None, None))
    before = options.input_before
    before = None if before is None else check.real(before, "input_before")
    return fit_columns(log, options.columns, options.model or "auto", before, window)


def controller_step(options: Namespace, log: Log | None) -> float | None:
    """Return the controller's sample time, if given. For a log, --sample-time is the rows'."""
    step = options.controller_sample_time
    if step is None and log is None:
        return options.present_sample_time if options.sample_time is None else options.sample_time
    return step


def model_time_unit(options: Namespace, log: Log | None) -> str | None:
    """Return the model's time unit. A log whose unit is known has been converted to seconds."""
    return (log.time_unit if log else None) or options.time_unit


def fit_text(found: Fit, warnings: bool = True) -> str:
    said, head = found.warnings, str(found.log)
    if isinstance(found, FrequencyFit):
        head = reading_text(found.data)
        said = tuple(x for x in said if x.severity != "note" or x not in found.data.warnings)
    lines = f"{head}\n{replace(found, warnings=())}".splitlines()
    lines += [f"warning: {with_flags(each)}" for each in said] if warnings else []
    return "\n".join(map(wrapped, lines))
