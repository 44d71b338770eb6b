"""The closed-loop functions whose peaks are margins: (a + bL)/(1 + L), with a ≥ 0 ≥ b."""

import cmath
from typing import NamedTuple

import numpy as np

from .._support import TINY, Array
from ._cell_bounds import CellBounds

# log|L| is clipped to ± this before it is exponentiated, so that |L|² is still a number.
_LARGEST_LOG_GAIN = 200.0
# These stand in for zero as a divisor: beside |L|, and as the distance from -1.
_ZERO_GAIN, _ZERO_DISTANCE = 1e-200, 1e-100


class Sensitivity(NamedTuple):
    """S has (a, b) = (1, 0), and -T has (0, -1). A disk margin takes a blend of the two."""

    a: float
    b: float

    def at(self, loop_gain: complex) -> float:
        """The magnitude at one value of L, which may be infinite."""
        if cmath.isinf(loop_gain):
            return abs(self.b)
        return abs(self.a + self.b * loop_gain) / max(abs(1 + loop_gain), TINY)

    def magnitude_and_rise(self, log: Array, slope: Array | float) -> tuple[Array, Array]:
        """The magnitude, and a function with the sign of its slope, from log L and its slope.

        d log|(a + bL)/(1 + L)| / dω = (b - a) Re[slope L conj(1 + L)/(a + bL)] / |1 + L|².
        The divisor is replaced by 1 + |1 + L|². That keeps the sign, and makes the function
        nearly straight through a sharp peak, so that a root finder needs few steps.
        """
        size = np.maximum(np.minimum(log.real, _LARGEST_LOG_GAIN), -_LARGEST_LOG_GAIN)
        loop_gain = np.exp(size + 1j * log.imag)
        above = self.a + self.b * loop_gain + _ZERO_GAIN
        below = 1 + loop_gain + _ZERO_GAIN
        distance = np.abs(below)
        turning = (slope * (loop_gain / above * (below.conj() / (1 + distance**2)))).real
        return np.abs(above) / distance, (self.b - self.a) * turning

    def bound(self, cells: CellBounds) -> Array:
        """For each cell, the most that the magnitude can be, whatever the phase does there."""
        # The worst is L on the negative real axis, with the size within its bounds nearest to 1.
        size = _clipped_exp(np.maximum(cells.low, np.minimum(cells.high, 0)))
        on_axis = (self.a - self.b * size) / np.maximum(np.abs(1 - size), _ZERO_DISTANCE)
        if not cells.clearance.any():
            return on_axis
        # If L keeps an angle from that axis, it is nearest to -1 on the ray at that angle.
        low, high = _clipped_exp(cells.low), _clipped_exp(cells.high)
        ray = np.exp(1j * cells.clearance)
        distance = np.abs(1 - np.clip(ray.real, low, high) * ray)
        return np.minimum(on_axis, (self.a - self.b * high) / np.maximum(distance, _ZERO_DISTANCE))


def _clipped_exp(log: Array) -> Array:
    return np.exp(np.clip(log, -_LARGEST_LOG_GAIN, _LARGEST_LOG_GAIN))


S_AND_T = (Sensitivity(1.0, 0.0), Sensitivity(0.0, -1.0))
