"""The type of every array, the ends of floating point, and angles."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Stands in for zero as a divisor or under a logarithm.
TINY = 1e-300
# exp overflows a little above this.
LARGEST_LOG = 700.0


def wrap_angle(angle: Array) -> Array:
    """The same angle, in [-π, π)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
