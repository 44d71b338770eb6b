"""The times of a response, and the samples of an input at them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, check
from ._responder import Responder
from .stepper._piecewise import Piecewise

DEFAULT_POINTS = 1001
_MAX_DEFAULT_POINTS = 20_001
_MAX_POINTS = 100_000_000
# The swings of this many responses are counted.
_MOST_WATCHED = 16


def time_points(timepts: ArrayLike, count: int = DEFAULT_POINTS) -> Array:
    """Checked times; a single number is a final time, up to which there are `count`."""
    if np.ndim(timepts) == 0:
        return np.linspace(0, check.positive(timepts, "the final time"), count)
    times = check.vector(timepts, "timepts")
    if np.count_nonzero(times[1:] <= times[:-1]):
        raise ValueError("timepts must increase from each point to the next; sort them")
    return times


def default_times(response: Piecewise, end: float) -> Array:
    """Evenly spaced times, more of them if the response swings often."""
    _, times, values = response.knots
    moves = np.diff(values[times <= end])
    moves = moves[np.abs(moves) > 1e-4 * np.abs(moves).max(initial=0)]
    swings = int((np.diff(np.sign(moves)) != 0).sum())
    return np.linspace(0, end, min(max(DEFAULT_POINTS, 20 * swings + 1), _MAX_DEFAULT_POINTS))


def shared_times(
    channels: Sequence[Responder], timepts: ArrayLike | None, count: int | None
) -> Array:
    """By default, they show the transients of all these."""
    if count is not None:
        count = check.whole(count, "timepts_num", 2, _MAX_POINTS)
    if timepts is not None:
        return time_points(timepts, count or DEFAULT_POINTS)
    horizons = [channel.horizon() for channel in channels]
    watched = list(zip(channels, horizons, strict=True))[:_MOST_WATCHED]
    own = (default_times(channel.step(last), last).size for channel, last in watched)
    return np.linspace(0, max(horizons, default=1.0), count or max(own, default=DEFAULT_POINTS))


def input_samples(inputs: ArrayLike, times: Array, name: str) -> Array:
    if np.ndim(inputs) == 0:
        return np.full(times.size, check.real(inputs, name))
    samples = check.vector(np.squeeze(inputs), name)
    if samples.size != times.size:
        raise ValueError(
            f"{name} has {samples.size} values but timepts has {times.size}; give one for each time"
        )
    return samples
