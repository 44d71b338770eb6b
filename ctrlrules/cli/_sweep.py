"""A frequency response on the command line: its flags, and the plant within a measured loop."""

import math
from argparse import Namespace
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from .._support import Finding, advice, as_findings, check
from ..analysis import Margins, MeasuredMargins
from ..logs import QuestionError, read_sweep
from ..loops import PID
from ..systems import MeasuredResponse, exact, parse
from ._flags import as_flag, asking, numbers, with_flags

# The options that `read_frd` takes as they are.
READING = (
    *("frequency", "magnitude", "phase", "real", "imag", "trace", "inverted"),
    *("frequency_unit", "magnitude_unit", "phase_unit", "unstable_poles"),
)
SWEEP_OPTIONS = (*READING, "present_controller", "present_sample_time", "poles", "zeros")


def _read(source: Any, options: Namespace, is_loop: bool) -> MeasuredResponse:
    choices = {name: getattr(options, name) for name in (*READING, "sheet", "decimal")}
    try:
        return read_sweep(source, "loop" if is_loop else "plant", **choices)
    except QuestionError as error:
        raise asking(error, options) from None


def read_loop_gain(source: Any, options: Namespace) -> MeasuredResponse:
    return _read(source, options, is_loop=True)


def _controller(text: str) -> Any:
    flag, blanks = as_flag("present_controller"), (math.nan, math.inf, 0.0, 0.0, 1.0, 1.0)
    found = parse(text) if "s" in text.lower() else PID(*numbers(text, flag, "2.4,4,0.5", blanks))
    if not exact(found).gain:
        raise ValueError(f"{flag} has no gain, so it cannot be divided out")
    return found


def read_plant(source: Any, options: Namespace) -> MeasuredResponse:
    """Return the plant's response: as measured, or a loop gain divided by its controller.

    `fit` takes a loop gain as it is, too. Time is in seconds from here on.
    """
    if options.pid is not None and options.present_controller is not None:
        raise ValueError("--pid and --present-controller both give the controller; keep one")
    if options.time_unit not in (None, "s"):
        raise ValueError("a sweep's time is in seconds; give --frequency-unit, not --time-unit")
    options.time_unit, present = "s", options.present_controller or options.pid
    controller = None if present is None else _controller(present)
    data = _read(source, options, is_loop=present is not None)
    if options.present_sample_time is not None:
        data.dt = check.positive(options.present_sample_time, "--present-sample-time")
    said = {each.code: each for each in data.warnings}
    if options.command != "fit" and options.trace is None and "other-trace" in said:
        raise ValueError(advice("{said}, even if you mean this one", said=said["other-trace"]))
    if present is not None:
        plant: MeasuredResponse = data / controller
        shown = repr(controller) if isinstance(controller, PID) else controller
        note = Finding(f"the plant is the loop gain divided by {shown}", "sweep-reading", "note")
        plant.warnings += (note,)
        return plant
    if options.command != "fit" and "loop-gain" in said:
        raise ValueError(
            "the file holds a loop gain, which has the present controller in it. Give that as "
            "--present-controller KC,TI,TD or as a transfer function, and it is divided out; give "
            "1 if there was none. For the loop's own margins, run ctrlrules margins"
        )
    return data


def flagged(found: Margins, said: Collection[Finding] = ()) -> Margins:
    """Return margins whose remarks name flags, without those that are `said` elsewhere."""
    if not isinstance(found, MeasuredMargins):
        return found
    warnings = as_findings(with_flags(each) for each in found.warnings if each not in said)
    return replace(found, assumptions=tuple(map(with_flags, found.assumptions)), warnings=warnings)


def reading_text(data: MeasuredResponse) -> str:
    """Return the span of a sweep, and what was taken in reading it."""
    low, high = data.omega.min(), data.omega.max()
    hertz = f"{low / math.tau:.5g} to {high / math.tau:.5g} Hz"
    lines = [f"sweep    {data.omega.size} points from {hertz} ({low:.5g} to {high:.5g} rad/s)"]
    lines += [f"note: {with_flags(each)}" for each in data.warnings if each.severity == "note"]
    return "\n".join(lines)
