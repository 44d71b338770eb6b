"""What the shape of a signal says about its role: input, set point or controller's output."""

import numpy as np

from ..._support import Array
from ..layout._traces import Samples
from ..time._times import held_at

# An input's largest step is at least this share of its range.
LARGE_STEP = 0.2
# A jump is told from noise by being this many times the usual change from row to row.
JUMP = 10
# An output has settled at a set point if it ends within this share of the step.
_SETTLED = 0.1
# It is judged in this share of the rows before each step and before the end.
_LAST_PART = 0.2
_MOST_STEPS = 50
# A controller's output has come back from its kick if it keeps less than this share of it.
_COMES_BACK = 0.8


def activity(values: Array) -> float:
    """How much a signal moves. It is small for steps and PRBS, which have few changes or levels."""
    moves = np.flatnonzero(np.diff(values))
    return np.unique(np.append(values[0], values[moves + 1])).size * (1 + moves.size) ** 0.5


class Plateaus:
    """The spans in which a stepped signal rests, as another signal's rows see them."""

    def __init__(self, stepped: Samples, other: Samples) -> None:
        levels = held_at(other.time, *stepped)
        levels[np.isnan(levels)] = stepped.values[0]
        starts = np.append(0, np.flatnonzero(np.diff(levels)) + 1)[: _MOST_STEPS + 1]
        ends = np.append(starts[1:], levels.size)
        lasts = np.ceil(_LAST_PART * (ends - starts)).astype(int)
        self._values, self._starts, self._levels = other.values, starts, levels[starts]
        self._steps = np.abs(np.diff(self._levels))
        spans = zip(ends - lasts, ends, strict=True)
        self._finals = np.array([np.median(other.values[start:end]) for start, end in spans])

    def settles_at_levels(self) -> bool:
        """Whether the other signal ends at the stepped one's value, after most of its steps."""
        if not 0 < self._steps.size < _MOST_STEPS:
            return False
        errors = np.abs(self._finals - self._levels)[1:]
        return bool(np.mean(errors < _SETTLED * self._steps) > 0.5)

    def starts_at_level(self) -> bool:
        """Whether it does so before the first step too, at a value that is not merely zero."""
        margin = _SETTLED * self._steps[0]
        return bool(abs(self._finals[0] - self._levels[0]) < margin < abs(self._levels[0]))

    def _kicks(self) -> Array:
        """The other signal's change from the row before each step to the row after."""
        rows = self._starts[1:]
        return self._values[np.minimum(rows + 1, self._values.size - 1)] - self._values[rows - 1]

    def jumps_at_steps(self) -> bool:
        if not self._steps.size:
            return False
        noise = np.median(np.abs(np.diff(self._values)))
        least = max(LARGE_STEP * np.ptp(self._values), JUMP / 2 * noise)
        return bool(np.abs(self._kicks()).max() > least)

    def kicks_and_comes_back(self) -> bool:
        """Whether it jumps and returns, as a controller's output does while the error shrinks."""
        if not self.jumps_at_steps():
            return False
        largest = int(np.abs(self._kicks()).argmax())
        kept = self._finals[largest + 1] - self._values[self._starts[largest + 1] - 1]
        return bool(kept / self._kicks()[largest] < _COMES_BACK)


def is_difference(error: Samples, one: Samples, other: Samples) -> bool:
    """Whether `error` is one minus the other, or the other way round."""
    difference = held_at(error.time, *one) - held_at(error.time, *other)
    known = np.isfinite(difference)
    misses = np.abs(np.abs(difference[known]) - np.abs(error.values[known]))
    return bool(known.any() and misses.max() < 0.01 * np.ptp(error.values))
