"""The frequency response of a network, and its limit at s = 0."""

import numpy as np

from ..._support import TINY, Array
from ...systems import Network
from ._network_axis import NetworkAxis
from ._network_values import NetworkValues

# An entry is zero if it is this fraction of what was added up to make it.
_ROUNDING = 1e-13
# A static gain is zero if it is this fraction of the response at a frequency far below all poles.
_VANISHED = 1e-8
# The phase is followed in steps in which the longest delay turns by this, and in at most so many.
_TURN, _MAX_STEPS = 0.25, 100_000


def at_origin(value: Array, change: Array) -> Array:
    """Return the static gain, from the response at a low ω and its slope times that ω.

    Taking off half of the change cancels the term in s², and those in s and s³ are imaginary.
    """
    return (value - change / 2).real


def static_gains(network: Network) -> Array:
    """Return the limit at s = 0 from the right, by output and input; ±inf if it integrates."""
    values = NetworkValues(network.trimmed())
    axis = NetworkAxis(values)
    low = np.array([1j * axis.lowest_frequency()])
    near = values.at(low)
    value, change = near.response[0], low * near.slope[0]
    if not values.is_singular_at_origin():
        gains = values.at(np.zeros(1)).response[0]
        noise = np.maximum(_ROUNDING * values.summed(np.zeros(1))[0], _VANISHED * np.abs(value))
        return np.where(np.abs(gains) > noise, gains, 0.0)
    is_noise = np.abs(value) <= _ROUNDING * values.summed(low)[0]
    power = np.where(is_noise, 1, np.round((change / np.where(is_noise, 1, value)).real))
    return np.select(
        [power > 0, power < 0],
        [0.0, np.copysign(np.inf, (value * 1j**-power).real)],
        at_origin(value, change),
    )


def hides_integrator(network: Network) -> bool:
    """Whether it has a mode at s = 0 that none of its static gains shows."""
    is_singular = NetworkValues(network.trimmed()).is_singular_at_origin()
    return is_singular and bool(np.isfinite(static_gains(network)).all())


def network_response(network: Network, omega: Array) -> Array:
    """Return the frequency response by output, input and frequency; inf at a pole."""
    response = np.empty((omega.size, *network.shape), dtype=complex)
    moving = omega != 0
    response[moving] = NetworkValues(network.trimmed()).at(1j * omega[moving]).response
    response[np.isnan(response)] = np.inf
    if not moving.all():
        response[~moving] = static_gains(network)
    response[:, np.isinf(network.dead_times)] = 0
    return response.transpose(1, 2, 0)


def logarithm(value: Array, slope: Array) -> tuple[Array, Array]:
    value = np.where(np.abs(value) > TINY, value, TINY)
    return np.log(value), np.where(value == TINY, 0, slope) / value


class NetworkLogResponse:
    """The counterpart of `LogResponse` for a network with one input and one output."""

    def __init__(self, network: Network) -> None:
        self._axis = NetworkAxis(NetworkValues(network.trimmed()))
        self.longest_delay, self.grid = self._axis.longest_delay, self._axis.grid

    def __call__(self, omega: Array) -> tuple[Array, Array]:
        found = self._axis.values.at(1j * omega)
        return logarithm(found.response[:, 0, 0], 1j * found.slope[:, 0, 0])

    def corners(self) -> tuple[float, float]:
        found = self._axis.values.network.corners
        return float(found.min()), float(found.max())

    def continuous_phase(self, omega: Array) -> Array:
        """Return the unwrapped phase in radians. A negative gain starts as a lag of π."""
        low = min(self._axis.lowest_frequency(), omega.min())
        steps = np.arange(1, min(omega.max() * self.longest_delay / _TURN, _MAX_STEPS))
        even = _TURN * steps / (self.longest_delay or 1.0)
        fine = np.unique(np.concatenate([omega, even, self.grid(low, max(omega.max(), 2 * low))]))
        log, slope = self(fine)
        phase = np.unwrap(log.imag)
        start = round(fine[0] * slope[0].real) * np.pi / 2 - np.pi / 2
        phase -= 2 * np.pi * np.round((phase[0] - start) / (2 * np.pi))
        return phase[np.searchsorted(fine, omega)]
