"""The frequency response of a network, and its limit at s = 0."""

import numpy as np

from .._support import Array
from ..systems import Network
from ._network_axis import NetworkAxis
from ._network_range import lowest_frequency
from ._network_values import NetworkValues

# An entry is zero if it is this share of what was added up to make it.
_ROUNDING = 1e-13
# A static gain is zero if it is this share of the response at a frequency far below all poles.
_VANISHED = 1e-8


def static_gains(network: Network) -> Array:
    """For each output and input, the limit at s = 0 from the right; ±inf if it integrates."""
    values = NetworkValues(network.trimmed())
    axis = NetworkAxis(values)
    low = np.array([1j * lowest_frequency(axis)])
    near = values.at(low)
    value, change = near.response[0], low * near.slope[0]
    if not axis.is_singular_at_origin():
        gains = values.at(np.zeros(1)).response[0]
        noise = np.maximum(_ROUNDING * values.summed(np.zeros(1))[0], _VANISHED * np.abs(value))
        return np.where(np.abs(gains) > noise, gains, 0.0)
    is_noise = np.abs(value) <= _ROUNDING * values.summed(low)[0]
    power = np.where(is_noise, 1, np.round((change / np.where(is_noise, 1, value)).real))
    # Taking off half of the change cancels the term in s², and those in s and s³ are imaginary.
    return np.select(
        [power > 0, power < 0],
        [0.0, np.copysign(np.inf, (value * 1j**-power).real)],
        (value - change / 2).real,
    )


def network_response(network: Network, omega: Array) -> Array:
    """By output, input and frequency; inf at a pole."""
    response = np.empty((omega.size, *network.shape), dtype=complex)
    moving = omega != 0
    response[moving] = NetworkValues(network.trimmed()).at(1j * omega[moving]).response
    response[np.isnan(response)] = np.inf
    if not moving.all():
        response[~moving] = static_gains(network)
    response[:, np.isinf(network.dead_times)] = 0
    return response.transpose(1, 2, 0)
