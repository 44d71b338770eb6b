"""The times of a response, and the forms of its inputs: a height, steps, samples or a function."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, Refusal, check
from ._responder import Responder
from .stepper._piecewise import SAME_TIME, Piecewise, Polyline, approximate

DEFAULT_POINTS = 1001
_MAX_DEFAULT_POINTS = 20_001
_MAX_POINTS = 100_000_000
# The oscillations of this many responses are counted.
_MAX_COUNTED = 16

Signal = ArrayLike | Callable[[float], float]

MAX_FUNCTION_CELLS = 5000


def time_points(timepts: ArrayLike, count: int = DEFAULT_POINTS) -> Array:
    """Return checked times. A single number is a final time, up to which there are `count`."""
    if np.ndim(timepts) == 0:
        return np.linspace(0, check.positive(timepts, "the final time"), count)
    times = check.vector(timepts, "timepts")
    if np.count_nonzero(times[1:] <= times[:-1]):
        raise ValueError("timepts must increase from each point to the next; sort them")
    return times


def _default_count(response: Piecewise, end: float) -> int:
    """Return the number of times to show, which is larger if the response oscillates often."""
    _, times, values = response.knots
    moves = np.diff(values[times <= end])
    moves = moves[np.abs(moves) > 1e-4 * np.abs(moves).max(initial=0)]
    reversals = int((np.diff(np.sign(moves)) != 0).sum())
    return min(max(DEFAULT_POINTS, 20 * reversals + 1), _MAX_DEFAULT_POINTS)


def shared_times(
    channels: Sequence[Responder], timepts: ArrayLike | None, count: int | None
) -> Array:
    """Return the times for several responses. By default, they show every transient."""
    if count is not None:
        count = check.whole(count, "timepts_num", 2, _MAX_POINTS)
    if timepts is not None:
        return time_points(timepts, count or DEFAULT_POINTS)
    horizons = [channel.horizon() for channel in channels]
    watched = list(zip(channels, horizons, strict=True))[:_MAX_COUNTED]
    own = (_default_count(channel.step(last), last) for channel, last in watched)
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


class Response(NamedTuple):
    """The contribution of one input to one output."""

    samples: Array
    parts: list[tuple[Piecewise, float, float]]  # exact curves, each with a shift and a gain
    impulses: Array  # the times at which the input starts impulses
    lines: Polyline | None = None  # the whole curve, in place of `parts`


class Steps:
    """A signal that changes only by steps."""

    def __init__(self, times: Array, changes: Array) -> None:
        self.times, self.changes = times[changes != 0], changes[changes != 0]

    def __call__(self, times: Array) -> Array:
        taken = np.searchsorted(self.times, times + SAME_TIME * np.abs(times), side="right")
        return np.append(0.0, np.cumsum(self.changes))[taken]

    def through(self, channel: Responder, times: Array) -> Response:
        step = channel.step(times[-1] - self.times[0])
        parts = [(step, float(t), float(c)) for t, c in zip(self.times, self.changes, strict=True)]
        # Asking a hair late keeps a jump on the right side when the subtraction rounds down.
        late = times + SAME_TIME / 4 * np.abs(times)
        samples = np.zeros(times.size)
        for _, shift, gain in parts:
            samples += gain * step((late if shift else times) - shift)
        return Response(samples, parts, self.times if channel.excess else np.zeros(0))


class Samples:
    """A signal that is straight between the simulation's times, and zero before them."""

    def __init__(self, times: Array, values: Array) -> None:
        self.times, self.values = times, values

    def __call__(self, times: Array) -> Array:
        return np.interp(times, self.times, self.values, left=0.0)

    def through(self, channel: Responder, times: Array) -> Response:
        samples = channel.sampled(times, self.values)
        sharp = times[: times.size if channel.excess > 1 else 1]
        parts = [(Piecewise.through(times, samples), 0.0, 1.0)] if times.size > 1 else []
        return Response(samples, parts, sharp if channel.has_impulses(self.values) else times[:0])


class Function:
    """A function of time, zero before `start`."""

    def __init__(self, function: Callable[[float], float], start: float, name: str) -> None:
        self._function, self._start, self._name = function, start, name
        self._fit: Piecewise | None = None

    def __call__(self, times: Array) -> Array:
        return np.array([self._value(time) for time in times.tolist()])

    def _value(self, time: float) -> float:
        value = self._function(time)
        if np.size(value) > 1:
            raise TypeError(f"{self._name} must be one number; give one function for each signal")
        return check.real(value + 0 if isinstance(value, bool | np.bool_) else value, self._name)

    def through(self, channel: Responder, times: Array) -> Response:
        if self._fit is None:
            end = times[-1] + 1e-9 * (times[-1] - self._start or 1.0)
            seeds = np.union1d(np.linspace(self._start, end, 1001), times)
            fit = approximate(self, seeds, MAX_FUNCTION_CELLS)
            if fit is None:
                raise Refusal(
                    f"{self._name} is too rough to follow within the limit of {MAX_FUNCTION_CELLS} "
                    "pieces; pass noise as an array with one value for each time",
                    code="work-limit",
                )
            self._fit = fit.moved(-self._start)
        parts = [(p, self._start, 1.0) for p in channel.driven(self._fit)]
        samples = sum((part(times - self._start) for part, _, _ in parts), np.zeros(times.size))
        impulses, derived = [times[:0]], self._fit
        for _ in range(channel.excess):
            sharp = np.abs(derived.jumps()) > 1e-8 * np.abs(derived.values).max()
            impulses.append(derived.edges[:-1][sharp] + self._start)
            derived = derived.derivative()
        return Response(samples, parts, np.concatenate(impulses))


def one_for_each(signal: Any, name: str, count: int, remedy: str = "") -> list[Signal]:
    """Return a signal for each of r1, r2 and so on, from a list, or one number or function."""
    if not np.iterable(signal) or isinstance(signal, str):
        return [signal] * count
    signals = list(signal)
    if len(signals) != count or any(isinstance(each, tuple) and len(each) == 2 for each in signals):
        raise ValueError(
            f"there are {count} loops, so {name} is a list of {count} signals, such as "
            f"[1, 0] or [[(50, 1)], 0]{remedy}"
        )
    return signals


def read_signal(signal: Signal, times: Array, name: str) -> Steps | Samples | Function | None:
    """Return one input in a common form; None if it is zero throughout."""
    if callable(signal):
        return Function(signal, min(float(times[0]), 0.0), f"the value of the function {name}")
    try:
        table = np.asarray(signal, dtype=float)
    except (TypeError, ValueError):
        table = None
    if table is None or isinstance(signal, str) or signal is None:
        raise TypeError(
            f"{name} must be a step height, a list of (time, value), an array or a function"
        )
    if table.ndim == 0:
        table = np.array([[0.0, check.real(float(table), name)]])
    if table.size == 0:
        return None
    if table.ndim == 2 and table.shape[1] == 2:
        moments, levels = (check.vector(column, name) for column in table.T)
        if (np.diff(moments) < 0).any():
            raise ValueError(f"the steps of {name} must be listed in order of time")
        steps = Steps(moments, np.diff(levels, prepend=0.0))
        return steps if steps.times.size else None
    values = input_samples(table, times, name)
    return Samples(times, values) if values.any() else None
