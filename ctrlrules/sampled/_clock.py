"""The times of a sampled run, and its inputs at them.

A time is kept as the number of a sample and a *phase*, the share of a sample that follows. So the
millionth sample is crossed as exactly as the first.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support import Array
from ..simulation import Samples, Signal, Steps, read_signal
from ._held_plant import SAME_EVENT, SamplingError

# Such a run takes about a minute and half a gigabyte.
MAX_SAMPLES = 5_000_000
# The relative error of a time that was typed or multiplied out, delayed, and divided by the step.
_TIME_ROUNDING = 4 * np.finfo(float).eps


class Moments(NamedTuple):
    """Times, each as a sample and a phase."""

    sample: Array
    phase: Array

    def among(self, first: int, last: int) -> slice:
        """Return the slice of ordered times from the sample `first` until before `last`."""
        return slice(*np.searchsorted(self.sample, [first, last]).tolist())


class Clock(NamedTuple):
    step: float
    end: float
    samples: int
    slack: float  # times this close, in samples, are one

    @staticmethod
    def until(end: float, step: float) -> "Clock":
        end = max(end, 0.0)
        length = end / step
        slack = SAME_EVENT + _TIME_ROUNDING * length
        if length > MAX_SAMPLES + min(slack, 1):
            raise SamplingError(
                f"the run has more than the limit of {MAX_SAMPLES} samples; "
                "shorten it, or sample less often"
            )
        return Clock(step, end, math.floor(length + slack) + 1, slack)

    def split(self, positions: Array, phases: Array | None = None) -> Moments:
        """Split times in samples. One within the slack of a sample or of `phases` is on it.

        Those outside the run are moved to just outside it.
        """
        positions = np.clip(positions, -1, self.samples + 1)
        sample = np.floor(positions + self.slack)
        phase, known = positions - sample, np.zeros(1) if phases is None else phases
        nearest = known[np.maximum(np.searchsorted(known, phase + self.slack, "right") - 1, 0)]
        return Moments(sample.astype(int), np.where(phase - nearest > self.slack, phase, nearest))


class Input:
    """A set point, a load or a noise. It is zero before time 0."""

    def __init__(self, signal: Signal, times: Array, name: str, clock: Clock) -> None:
        self._signal = read = read_signal(signal, times, name)
        self.is_zero = read is None
        self.jumps = read.times if isinstance(read, Steps) else times[:0]
        self.corners = read.times if isinstance(read, Samples) else self.jumps
        self._levels = np.append(0.0, np.cumsum(read.changes if isinstance(read, Steps) else []))
        self._start = max(times[0], 0.0) if isinstance(read, Samples) else 0.0
        # Twice the slack reaches a jump from the time that it was merged with.
        self._end, self._nudge = clock.end, 2 * clock.slack * clock.step

    def sides(self, times: Array) -> tuple[Array, Array]:
        """Return its values just before these times, and just after."""
        early, late = times - self._nudge, times + self._nudge
        if self._signal is None or isinstance(self._signal, Steps):
            before, after = (self._levels[np.searchsorted(self.jumps, at)] for at in (early, late))
        else:
            before = after = self._signal(np.clip(times, self._start, self._end))
        return np.where(early < self._start, 0.0, before), np.where(late < self._start, 0.0, after)

    def __call__(self, times: Array) -> Array:
        return self.sides(times)[1]
