"""An exact form at any complex points, by output, input and point."""

from collections.abc import Sequence

import numpy as np

from .._support import Array
from ..analysis import NetworkValues, frequency_response, value_at
from ..systems import DelayMatrix, DelaySystem, exact, network_of

Channels = Sequence[Sequence[DelaySystem]]  # a row for each output


def values_of(channels: Channels, points: Array) -> Array:
    return np.array([[value_at(exact(each).reduced(), points) for each in row] for row in channels])


def network_values(sys: DelayMatrix, points: Array) -> Array:
    values, on_axis = np.zeros((*sys.shape, points.size), complex), points.real == 0
    if on_axis.any():  # this has the limit at s = 0 too
        omega, places = np.unique(points.imag[on_axis], return_inverse=True)
        values[..., on_axis] = frequency_response(sys, omega).frdata[..., places]
    if not on_axis.all():
        found = NetworkValues(network_of(sys).trimmed()).at(points[~on_axis])
        values[..., ~on_axis] = found.response.transpose(1, 2, 0)
    return values
