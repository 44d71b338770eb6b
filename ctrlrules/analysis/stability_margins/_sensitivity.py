"""The closed-loop functions whose peaks are margins: (a + bL)/(1 + L), with a ≥ 0 ≥ b."""

import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support import TINY, Array
from ._cell_bounds import CellBounds

# log|L| is clipped to ± this before it is exponentiated, so that |L|² is still a number.
_LARGEST_LOG_GAIN = 200.0
# These stand in for zero as a divisor: beside |L|, and as the distance from -1.
_ZERO_GAIN, _ZERO_DISTANCE = 1e-200, 1e-100


class Sensitivity(NamedTuple):
    """The closed-loop function (a + bL)/(1 + L).

    S has (a, b) = (1, 0), and -T has (0, -1). A disk margin takes a weighted sum of the two.
    """

    a: float
    b: float

    def at(self, loop_gain: complex) -> float:
        """The magnitude at one value of L, which may be infinite."""
        if cmath.isinf(loop_gain):
            return abs(self.b)
        return abs(self.a + self.b * loop_gain) / max(abs(1 + loop_gain), TINY)

    def magnitude_and_rise(self, log: Array, slope: Array | float) -> tuple[Array, Array]:
        """The magnitude, and a function with the sign of its slope, from log L and its slope."""
        return _magnitude_and_rise(self.a, self.b, _loop_gain(log), slope)

    def magnitude_and_rise_at(self, log: complex, slope: complex) -> tuple[float, float]:
        """Return `magnitude_and_rise` at one frequency, without the cost of arrays."""
        if abs(log.real) > _LARGEST_LOG_GAIN:
            log = complex(math.copysign(_LARGEST_LOG_GAIN, log.real), log.imag)
        return _magnitude_and_rise(self.a, self.b, cmath.exp(log), slope)


def _magnitude_and_rise(a: Any, b: Any, loop_gain: Any, slope: Any) -> tuple[Any, Any]:
    """Return the magnitude and a function with the sign of its slope, for numbers or arrays.

    d log|(a + bL)/(1 + L)| / dω = (b - a) Re[slope L conj(1 + L)/(a + bL)] / |1 + L|².
    The divisor is replaced by 1 + |1 + L|². That keeps the sign, and makes the function
    nearly straight through a sharp peak, so that a root finder needs few steps.
    """
    above = a + b * loop_gain + _ZERO_GAIN
    below = 1 + loop_gain + _ZERO_GAIN
    distance = abs(below)
    turning = (loop_gain / above * (slope * (below.conjugate() / (1 + distance * distance)))).real
    return abs(above) / distance, (b - a) * turning


def _clipped(log: Array) -> Array:
    return np.maximum(np.minimum(log, _LARGEST_LOG_GAIN), -_LARGEST_LOG_GAIN)


def _loop_gain(log: Array) -> Array:
    clipped = log.copy()
    clipped.real = _clipped(log.real)
    return np.exp(clipped)


class SensitivitiesOnGrid(NamedTuple):
    """Some sensitivities on a grid, with a row for each."""

    magnitude: Array  # at each point
    rise: Array  # at each point, with the sign of the magnitude's slope
    bound: Array  # the most that the magnitude can be in each cell, whatever the phase does there


def on_grid(sensitivities: Sequence[Sensitivity], cells: CellBounds) -> SensitivitiesOnGrid:
    a, b = np.array([[[each.a] for each in sensitivities], [[each.b] for each in sensitivities]])
    # The worst is L on the negative real axis, with the size within its bounds nearest to 1.
    size = np.exp(_clipped(np.maximum(cells.low, np.minimum(cells.high, 0.0))))
    bound = (a - b * size) / np.maximum(np.abs(1 - size), _ZERO_DISTANCE)
    if np.count_nonzero(cells.clearance):
        # If L keeps an angle from that axis, it is nearest to -1 on the ray at that angle.
        low, high = np.exp(_clipped(cells.low)), np.exp(_clipped(cells.high))
        ray = np.exp(1j * cells.clearance)
        distance = np.abs(1 - np.minimum(np.maximum(ray.real, low), high) * ray)
        bound = np.minimum(bound, (a - b * high) / np.maximum(distance, _ZERO_DISTANCE))
    return SensitivitiesOnGrid(
        *_magnitude_and_rise(a, b, _loop_gain(cells.log), cells.slope), bound
    )


S_AND_T = (Sensitivity(1.0, 0.0), Sensitivity(0.0, -1.0))
