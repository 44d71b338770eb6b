"""`estimate_frd`: check what the user passed, and keep the points that can be vouched for."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._support import Array, Finding, Refusal, activity, advice
from ...analysis import measured_curve
from ...logs import Log, as_log, file_warnings, logged_input, require_fit_for, set_point_moves
from ...loops import PID
from ...systems import MeasuredResponse
from ._feedback import Feedback, feedback_in, follows
from ._points import LARGEST_ERROR, Point, response_points
from ._signals import Signals, even_signals

# A response has at least this many points, and its frequencies span at least this ratio.
_LEAST_POINTS, _LEAST_SPAN = 5, 2.0
# The response ends where the images of the held input could be this share of it.
_MOST_ALIASING = 0.03
# The local models follow a delay of fewer rows than this. A longer one is taken out first, if that
# lowers the log of the unexplained power by this much.
_SHORT_DELAY, _BETTER = 4, 0.02
# A set point whose moves are this like the output's only tracks it, as many do in manual.
_TRACKING = 0.98
# A caution is given if half of the points have a larger standard error.
_NOISY = 0.04
# In radians per row. Gaps that leave less of a band than this are the likely cause of a refusal.
_FEW_GAPS = 0.3
# A response that starts within this many cycles in the length of the log is limited by that length.
_FIRST_LINES = 3.5
# First points whose logarithm is further than this from the asymptote have not reached it.
_OFF_ASYMPTOTE = 0.3
_ROLES = "time", "input", "output"
_TEST = (
    "run a chirp or a PRBS that moves the output well beyond its noise, and that lasts ten or more "
    "settling times before it repeats"
)


def _points(signals: Signals) -> list[Point]:
    """Return the points of the sampled plant, with a long delay taken out while they are found."""
    points, unexplained = response_points(signals.spectra(), 0)
    if (shift := signals.bulk_delay()) >= _SHORT_DELAY:
        aligned, rest = response_points(signals.spectra(shift), shift)
        points = aligned if rest < unexplained - _BETTER else points
    return points


def _unaliased(omega: Array, response: Array) -> int:
    """Return how many of the points lie below the frequency at which aliasing matters.

    The hold's images at 2πk ± ω have the size ω / (2πk ± ω), and sampling folds the plant's answer
    to them back onto ω. Beyond the last points, the plant is taken to fall as 1 / ω.
    """
    last = omega >= 0.8 * omega[-1]
    beyond = np.median(np.abs(response[last]) * omega[last])
    images = 1 / (2 * np.sin(omega / 2)) ** 2 - 1 / omega**2  # the sum of 1 / (2πk ± ω)²
    is_clear = beyond * omega * images <= _MOST_ALIASING * np.abs(response)
    return int(np.flatnonzero(is_clear).max(initial=-1)) + 1


def _continuous(signals: Signals, hold: bool) -> tuple[Array, Array, Array, Array] | None:
    """Return the frequencies, response, coherence and error; None if too little was measured."""
    if not (points := _points(signals)):
        return None
    omega, response, coherence, error = map(np.array, zip(*points, strict=True))
    if hold:
        response = response * np.exp(0.5j * omega) / np.sinc(omega / (2 * np.pi))
    count = min(_unaliased(omega, response), int(omega.searchsorted(signals.highest_frequency())))
    if count < _LEAST_POINTS or omega[count - 1] < _LEAST_SPAN * omega[0]:
        return None
    return omega[:count] / signals.step, response[:count], coherence[:count], error[:count]


def _method(signals: Signals, hold: bool, error: Array) -> Iterator[Finding]:
    if signals.has_set_point:
        text = "the set point was the instrument, so feedback does not bias the response"
        yield Finding(text, "closed-loop", "note")
    if hold:
        text = (
            f"the input was taken as held for each row of {signals.step:.4g}, and the lag of that "
            "hold is not a part of the response"
        )
        yield Finding(text, "hold", "note")
    if signals.faults:
        text = f"the sensor gave no true reading in {signals.faults} row(s), which were left out"
        yield Finding(text, "sensor-fault", "note")
    if period := signals.outlasted_period():
        text = (
            f"the test repeats every {period * signals.step:.4g}, and the output took longer than "
            "that to follow it, so the delay may be whole periods longer than the points show; "
            f"{_TEST}, or use fit(log)"
        )
        yield Finding(text, "short-period")
    if (usual := np.median(error)) > _NOISY:
        text = (
            f"the points are uncertain by about {100 * usual:.0f} %; a larger or a longer "
            "excitation would lessen that"
        )
        yield Finding(text, "noisy-estimate")


def _low_end(data: MeasuredResponse, signals: Signals) -> list[Finding]:
    """Return a note on what test to run, if the first points do not show the plant's asymptote."""
    with suppress(Refusal):
        if measured_curve(data).asymptote.doubt < _OFF_ASYMPTOTE:
            return []
    start, length = data.omega[0], signals.rows * signals.step
    period = 2 * np.pi / start
    if length < _FIRST_LINES * period:
        cause = f"the log of {length:.3g} is too short or too noisy"
    else:
        cause = "the test moved the output too little, or too briefly, at lower frequencies"
    text = (
        f"the response starts at {start:.3g} rad per time unit and does not show how the plant "
        f"goes on below that, since {cause}. If margins or gains are refused, run a logarithmic "
        f"chirp from {start / 10:.2g} rad per time unit, or a PRBS with longer steps that does not "
        f"repeat within {10 * period:.4g}, and log {max(20 * period, length):.4g} or more. The "
        "other way is fit(log), which gives a model from this log"
    )
    return [Finding(text, "sweep-too-short", "note")]


def _feedback_warnings(feedback: Feedback, hold: bool) -> list[Finding]:
    """Return what speaks against taking the input as the cause, or refuse to."""
    remedy = advice(
        "put a chirp or a PRBS on the set point, log it, and name its column as {set_point}; or "
        "test in manual"
    )
    if feedback == "mostly":
        text = (
            "the input mostly answers the output, as under a controller, so the log would give the "
            "controller's inverse and not the plant; {remedy}"
        )
        raise Refusal(advice(text, remedy=remedy), code="closed-loop")
    if feedback == "some":
        text = (
            "the input partly answers the output, as under a controller, so the response is biased "
            "wherever loads or noise moved the input; {remedy}"
        )
        return [Finding(advice(text, remedy=remedy), "closed-loop")]
    if feedback == "same row" and hold:
        text = (
            "the input and the output move together within a row. If the input was not held "
            "between rows, the phase is half a row early, so give hold=False. If a controller was "
            "running, the response is biased, so {remedy}"
        )
        return [Finding(advice(text, remedy=remedy), "same-row")]
    return []


def _estimate(log: Log, hold: bool) -> MeasuredResponse:
    signals = even_signals(log, hold, set_point_moves(log))
    for name, values in ("input", logged_input(log)[1]), ("output", log.output):
        if not np.ptp(values):
            raise Refusal(f"the {name} never moves; {_TEST}", code="poor-excitation")
    # Each signal is scaled to moves of about 1, so that its unit does not matter.
    sizes = np.abs(np.hstack(signals.stretches)).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    signals = replace(signals, stretches=[each / sizes for each in signals.stretches])
    u, y, *r = signals.longest
    found, warnings = None, list(file_warnings(log))
    is_instrument = bool(r) and r[0] @ y <= _TRACKING * np.linalg.norm(r[0]) * np.linalg.norm(y)
    if is_instrument:
        found = _continuous(signals, hold)
    if found is None:
        signals = replace(signals, stretches=[each[:2] for each in signals.stretches])
        feedback = feedback_in(u, y, signals.is_sure)
        if is_instrument and (feedback in ("some", "mostly") or follows(u, r[0])):
            raise Refusal(
                "the set point moved too little, or at too few frequencies, to tell the plant from "
                f"the loads and the noise; on the set point, {_TEST}",
                code="poor-excitation",
            )
        warnings += _feedback_warnings(feedback, hold)
        found = _continuous(signals, hold)
    if found is None:
        remedy = "log it without gaps" if signals.highest_frequency() < _FEW_GAPS else _TEST
        raise Refusal(
            f"the test gives the response to {100 * LARGEST_ERROR:.0f} % over no band of "
            f"frequencies; {remedy}. For a step test, use fit",
            code="poor-excitation",
        )
    omega, response, coherence, error = found
    warnings += _method(signals, hold, error)
    response = response * sizes[1] / sizes[0]
    warnings += _low_end(MeasuredResponse(response, omega, coherence), signals)
    return MeasuredResponse(response, omega, coherence, warnings=warnings)


@activity.shown("estimating a frequency response")
def estimate_frd(
    log: Any,
    window: Any = None,
    *,
    hold: bool = True,
    time: str | int | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
    set_point: Any = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    steps: Any = None,
    pid: PID | None = None,
) -> MeasuredResponse:
    """Estimate a plant's frequency response from a logged chirp, PRBS, multisine or noise.

    The local rational method removes the leakage, so the test need not be periodic, nor start at
    rest. Offsets and drifts do no harm. If the log has a set point that moves, that is the
    instrument, and feedback gives no bias. Only the frequencies with a standard error of at most
    10 % are returned, up to 50 a decade and more at a resonance.

    Parameters
    ----------
    log : Log, anything that `read_log` takes, (time, input, output) or TimeResponseData
        The test. NaN marks a missing value.
    window : (start, end), optional
        Use only these times; either may be None.
    hold : bool
        Whether the input was held from each row to the next, as `fit` takes it. The hold's lag of
        half a row is then taken out. Give False if the rows are samples of a smooth input.
    time, input, output : str or int, optional
        The columns. These and the rest are as in `read_log`, for a log that is not read yet.
    set_point : str, int or array_like, optional
        The column of the set point, or of any other test signal that was added to a closed loop.
        With (time, input, output), give its values.
    sample_time : float, optional
        The spacing of the rows, for a log with no usable time column.
    time_unit, time_format, decimal, sheet : str, optional
        How the file is written, where it does not show that itself.
    steps : list of (time, size), optional
        The input's steps, for a log with no input column.
    pid : PID, optional
        The controller that was running, for a log with a set point but no input column.

    Returns
    -------
    MeasuredResponse
        The continuous plant's response, in rad per time unit, with its `coherence` and `warnings`.

    Raises
    ------
    Refusal
        If the test excited too little ("poor-excitation"), or if a controller made the input and
        no set point was logged ("closed-loop").

    See Also
    --------
    read_frd : Read a response that an analyser measured.
    fit : Fit a model to the log, or to the response.

    Examples
    --------
    >>> plant, time = cr.fopdt(2, 5, 1), np.arange(2000) * 0.1
    >>> u = np.random.default_rng(0).normal(size=time.size)
    >>> y = cr.forced_response(plant, time, u).outputs
    >>> data = cr.estimate_frd((time, u, y), hold=False)
    >>> np.allclose(data.frdata[0, 0], plant(1j * data.omega), rtol=0.05)
    True
    """
    if not isinstance(hold, bool | np.bool_):
        raise TypeError(f"hold must be True or False, not {hold!r}")
    if isinstance(log, tuple) and len(log) > len(_ROLES) and input is None:
        raise ValueError("give (time, input, output), and the set point's values as set_point")
    if isinstance(log, tuple) and len(log) == len(_ROLES) and np.ndim(set_point):
        log = dict(zip(_ROLES, log, strict=True)) | {"set point": set_point}
        (time, input, output), set_point = _ROLES, "set point"
    read = as_log(
        log,
        window,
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
    require_fit_for(read, None)
    return _estimate(read, bool(hold))
