"""The logarithm of a product of roots along the imaginary axis, and its slope by ω."""

import cmath
import math

import numpy as np

from ..._support import TINY, Array


class LogProduct:
    """gain * s**power * exp(-delay s) * Π (1 - s/root)**count, with a continuous phase."""

    def __init__(
        self, gain: float, power: int, delay: float, roots: list[complex], counts: list[int]
    ) -> None:
        half_turns = power / 2 - 1 if gain < 0 else power / 2
        self._log_gain = complex(math.log(abs(gain)), half_turns * math.pi)
        self._power, self._delay = power, delay
        # Adding 0j turns -0.0 into 0.0: a root on the axis is passed as if it were stable.
        rates = [-1j / root + 0j for root in roots]
        self._pairs = list(zip(rates, map(float, counts), strict=True))
        self._rates, self._counts = np.array(rates, complex), np.array(counts, float)

    def __call__(self, omega: Array) -> tuple[Array, Array]:
        size: Array | float = self._log_gain.real
        phase = self._log_gain.imag - self._delay * omega
        log, slope = np.empty((2, omega.size), dtype=complex)
        slope.real, slope.imag = self._power / omega, -self._delay
        if self._power:
            size = size + self._power * np.log(omega)
        if self._pairs:
            value = self._rates[:, None] * omega + 1
            magnitude = np.abs(value)
            if np.count_nonzero(magnitude) < magnitude.size:
                at_root = magnitude == 0
                value[at_root] = magnitude[at_root] = TINY
            size = size + self._counts.dot(np.log(magnitude))
            phase += self._counts.dot(np.arctan2(value.imag, value.real))
            slope += (self._rates * self._counts).dot(np.reciprocal(value))
        log.real, log.imag = size, phase
        return log, slope

    def at(self, omega: float) -> tuple[complex, complex]:
        """The same at one frequency, in a tenth of the time."""
        log = self._log_gain + complex(self._power * math.log(omega), -self._delay * omega)
        slope = complex(self._power / omega, -self._delay)
        for rate, count in self._pairs:
            value = rate * omega + 1 or TINY
            log += count * cmath.log(value)
            slope += count * rate / value
        return log, slope
