"""Time responses of one system, as python-control's `TimeResponseData`."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, aliases, check, warn
from ..systems import VARIABLE, SystemLike, exact
from ._channel import Channel
from ._piecewise import Piecewise

DEFAULT_POINTS = 1001
_MAX_DEFAULT_POINTS = 20_001
_MAX_POINTS = 100_000_000
_IMPROPER = "the system has more zeros than poles. A derivative filter makes them finite"

Systems: TypeAlias = SystemLike | Sequence[SystemLike]
Responses: TypeAlias = ct.TimeResponseData | ct.TimeResponseList
_KEYWORDS = {"sysdata": "sys", "T": "timepts"}


def time_points(timepts: ArrayLike, count: int = DEFAULT_POINTS) -> Array:
    """Checked times; a single number is a final time, up to which there are `count`."""
    if np.ndim(timepts) == 0:
        return np.linspace(0, check.positive(timepts, "the final time"), count)
    times = check.vector(timepts, "timepts")
    if (times[1:] <= times[:-1]).any():
        raise ValueError("timepts must increase from each point to the next; sort them")
    return times


def default_times(response: Piecewise, end: float) -> Array:
    """Evenly spaced times, more of them if the response swings often."""
    _, times, values = response.knots
    moves = np.diff(values[times <= end])
    moves = moves[np.abs(moves) > 1e-4 * np.abs(moves).max(initial=0)]
    swings = int((np.diff(np.sign(moves)) != 0).sum())
    return np.linspace(0, end, min(max(DEFAULT_POINTS, 20 * swings + 1), _MAX_DEFAULT_POINTS))


def _shared_times(channels: list[Channel], timepts: ArrayLike | None, count: int | None) -> Array:
    if count is not None:
        count = check.whole(count, "timepts_num", 2, _MAX_POINTS)
    if timepts is not None:
        return time_points(timepts, count or DEFAULT_POINTS)
    end = max(horizons := [channel.horizon() for channel in channels])
    own = (
        default_times(c.step(last), last).size for c, last in zip(channels, horizons, strict=True)
    )
    return np.linspace(0, end, count or max(own))


def _listed(sys: Systems) -> list[SystemLike]:
    if isinstance(sys, list | tuple) and not sys:
        raise ValueError("the list of systems is empty; give at least one")
    return list(sys) if isinstance(sys, list | tuple) else [sys]


def _as_given(sys: Systems, responses: list[ct.TimeResponseData]) -> Responses:
    return ct.TimeResponseList(responses) if isinstance(sys, list | tuple) else responses[0]


def _require_rest(initial_state: ArrayLike) -> None:
    if check.vector(np.ravel(initial_state), "initial_state").any():
        raise ValueError(
            "a transfer function has no states to start from, so initial_state must be 0; give "
            "the input that led to that state instead"
        )


def _warn_of_impulses(cause: str = _IMPROPER) -> None:
    warn(f"the response holds impulses, which are left out of the result, because {cause}")


def _labels(sys: SystemLike, title: str) -> dict[str, Any]:
    """The arguments of `TimeResponseData` that name things. A number has no names."""
    if not isinstance(sys, ct.InputOutputSystem):
        return {"title": title}
    return {
        "title": f"{title} for {sys.name}" if sys.name else title,
        "sysname": sys.name,
        "input_labels": sys.input_labels,
        "output_labels": sys.output_labels,
    }


@aliases(**_KEYWORDS, T_num="timepts_num", X0="initial_state")
def step_response(
    sys: Systems,
    timepts: ArrayLike | None = None,
    initial_state: ArrayLike = 0.0,
    *,
    timepts_num: int | None = None,
    transpose: bool = False,
    squeeze: bool | None = None,
) -> Responses:
    """The response to a unit step at time 0, with the exact delays.

    It is accurate to 1e-8 of its largest value, right-continuous at jumps, and the same at a
    given time whichever other times are asked for.

    Parameters
    ----------
    sys : system, or a list of them
    timepts : array_like or float, optional
        Or T. Increasing times at any spacing, or a final time. The default shows the whole
        transient.
    initial_state : 0
        Or X0. The system starts at rest.
    timepts_num : int, optional
        Or T_num. The number of times, if they are not listed.
    transpose, squeeze : bool, optional
        The shape of the arrays, as in python-control.

    Examples
    --------
    >>> response = cr.step_response(cr.feedback(cr.ipdt(2, 1)), [0.5, 1.5, 2.5])
    >>> print(np.round(response.outputs, 9))
    [0.  1.  2.5]
    """
    _require_rest(initial_state)
    channels = [Channel(exact(each)) for each in _listed(sys)]
    times = _shared_times(channels, timepts, timepts_num)
    if any(channel.excess for channel in channels):
        _warn_of_impulses()
    step = (times >= 0).astype(float)
    return _traces("step", sys, channels, times, step, transpose=transpose, squeeze=squeeze)


@aliases(**_KEYWORDS, T_num="timepts_num")
def impulse_response(
    sys: Systems,
    timepts: ArrayLike | None = None,
    *,
    timepts_num: int | None = None,
    transpose: bool = False,
    squeeze: bool | None = None,
) -> Responses:
    """The response to a unit impulse at time 0, with the exact delays.

    It is as accurate as `step_response`, and right-continuous. Impulses that pass straight
    through the system are left out, with a warning.

    Parameters
    ----------
    sys : system, or a list of them
    timepts, timepts_num, transpose, squeeze : optional
        As in `step_response`.

    Examples
    --------
    >>> response = cr.impulse_response(cr.feedback(cr.ipdt(2, 1)), [0.5, 1.5, 2.25])
    >>> print(np.round(response.outputs, 9))
    [0. 2. 1.]
    """
    # The impulse response of G is the step response of s G.
    channels = [Channel(exact(each) * VARIABLE) for each in _listed(sys)]
    times = _shared_times(channels, timepts, timepts_num)
    if any(channel.excess for channel in channels):
        _warn_of_impulses("the system passes its input straight through. A lag makes them finite")
    rest = np.zeros(times.size)
    return _traces("impulse", sys, channels, times, rest, transpose=transpose, squeeze=squeeze)


def _traces(
    kind: str, sys: Systems, channels: list[Channel], times: Array, inputs: Array, **shape: Any
) -> Responses:
    """The step response of each channel, under the names of its system."""
    responses = [
        ct.TimeResponseData(
            times,
            channel.step(times[-1])(times)[None, None],
            inputs=inputs[None, None],
            issiso=True,
            trace_labels=[f"From {each.input_labels[0] if isinstance(each, ct.LTI) else 'u[0]'}"],
            trace_types=[kind],
            plot_inputs=False,
            **_labels(each, f"{kind.capitalize()} response"),
            **shape,
        )
        for each, channel in zip(_listed(sys), channels, strict=True)
    ]
    return _as_given(sys, responses)


@aliases(**_KEYWORDS, U="inputs", X0="initial_state")
def forced_response(
    sys: Systems,
    timepts: ArrayLike,
    inputs: ArrayLike,
    initial_state: ArrayLike = 0.0,
    transpose: bool = False,
    *,
    squeeze: bool | None = None,
) -> Responses:
    """The response to a sampled input, with the exact delays.

    Parameters
    ----------
    sys : system, or a list of them
        At rest, with zero input, before the first time.
    timepts : array_like
        Or T. Increasing times. Uneven spacing is limited to 10 000 points.
    inputs : array_like or float
        Or U. The input at each time, linear between them as in python-control, or a constant.
    initial_state, transpose, squeeze : optional
        As in `step_response`.

    Examples
    --------
    >>> response = cr.forced_response(cr.ipdt(1, 0.5), [0, 1, 2], [0, 1, 2])
    >>> print(np.round(response.outputs, 9))
    [0.    0.125 1.125]
    """
    _require_rest(initial_state)
    channels, times = [Channel(exact(each)) for each in _listed(sys)], time_points(timepts)
    samples = input_samples(inputs, times, "inputs")
    if any(has_impulses(channel, samples) for channel in channels):
        _warn_of_impulses()
    responses = [
        ct.TimeResponseData(
            times,
            channel.sampled(times, samples),
            inputs=samples,
            issiso=True,
            trace_types=["forced"],
            transpose=transpose,
            squeeze=squeeze,
            **_labels(each, "Forced response"),
        )
        for each, channel in zip(_listed(sys), channels, strict=True)
    ]
    return _as_given(sys, responses)


def input_samples(inputs: ArrayLike, times: Array, name: str) -> Array:
    if np.ndim(inputs) == 0:
        return np.full(times.size, check.real(inputs, name))
    samples = check.vector(np.squeeze(inputs), name)
    if samples.size != times.size:
        raise ValueError(
            f"{name} has {samples.size} values but timepts has {times.size}; give one for each time"
        )
    return samples


def has_impulses(channel: Channel, samples: Array) -> bool:
    return bool(samples.any() if channel.excess > 1 else channel.excess and samples[0])
