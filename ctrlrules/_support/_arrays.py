"""The type of every array, and angles."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def wrap_angle(angle: Array) -> Array:
    """The same angle, in [-π, π)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
