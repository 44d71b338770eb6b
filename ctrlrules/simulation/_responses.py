"""Time responses of one system, as python-control's `TimeResponseData`."""

import warnings
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, check
from ..systems import SystemLike, exact
from ._channel import Channel
from ._piecewise import Piecewise

DEFAULT_POINTS = 1001
_MAX_DEFAULT_POINTS = 20_001


def time_points(timepts: ArrayLike) -> Array:
    """Checked times; a single number is a final time."""
    if np.ndim(timepts) == 0:
        return np.linspace(0, check.positive(timepts, "the final time"), DEFAULT_POINTS)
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


def _warn_of_impulses() -> None:
    warnings.warn(
        "the response holds impulses, because the system has more zeros than poles; they are "
        "left out of the result. A derivative filter makes them finite",
        stacklevel=3,
    )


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


def step_response(sys: SystemLike, timepts: ArrayLike | None = None) -> ct.TimeResponseData:
    """The response to a unit step at time 0, with the exact delays.

    It is accurate to 1e-8 of its largest value, right-continuous at jumps, and the same at a
    given time whichever other times are asked for.

    Parameters
    ----------
    sys : system
    timepts : array_like or float, optional
        Increasing times at any spacing, or a final time. The default shows the whole transient.

    Examples
    --------
    >>> response = cr.step_response(cr.feedback(cr.ipdt(2, 1)), [0.5, 1.5, 2.5])
    >>> print(np.round(response.outputs, 9))
    [0.  1.  2.5]
    """
    channel = Channel(exact(sys))
    if timepts is None:
        end = channel.horizon()
        times = default_times(channel.step(end), end)
    else:
        times = time_points(timepts)
    if channel.excess:
        _warn_of_impulses()
    return ct.TimeResponseData(
        times,
        channel.step(times[-1])(times)[None, None],
        inputs=(times >= 0).astype(float)[None, None],
        issiso=True,
        trace_labels=["From u[0]"],
        trace_types=["step"],
        plot_inputs=False,
        **_labels(sys, "Step response"),
    )


def forced_response(sys: SystemLike, timepts: ArrayLike, inputs: ArrayLike) -> ct.TimeResponseData:
    """The response to a sampled input, with the exact delays.

    Parameters
    ----------
    sys : system
        At rest, with zero input, before the first time.
    timepts : array_like
        Increasing times. Uneven spacing is limited to 10 000 points.
    inputs : array_like or float
        The input at each time, linear between them as in python-control, or a constant.

    Examples
    --------
    >>> response = cr.forced_response(cr.ipdt(1, 0.5), [0, 1, 2], [0, 1, 2])
    >>> print(np.round(response.outputs, 9))
    [0.    0.125 1.125]
    """
    channel, times = Channel(exact(sys)), time_points(timepts)
    samples = input_samples(inputs, times, "inputs")
    if has_impulses(channel, samples):
        _warn_of_impulses()
    return ct.TimeResponseData(
        times,
        channel.sampled(times, samples),
        inputs=samples,
        issiso=True,
        trace_types=["forced"],
        **_labels(sys, "Forced response"),
    )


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
