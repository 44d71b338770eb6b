"""The load IAE of trial gains, estimated from the error's spectrum by one inverse FFT.

After a unit load step the error is E(s) = P/((1 + C P) s). Its values at the multiples of 2π/period
are the Fourier series of the response, repeated with that period. The work depends on how long the
response lasts beside its fastest detail, and not on the plant's order or its delays.

The estimate steers the search of `optimize`, whose answer is always simulated exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support import Array
from ...analysis import LogResponse, controller_sign
from ...systems import Ratio
from ._problem import controller_response

# The first period is this many radians of the loop's crossover, and this many of the longest delay.
_RADIANS, _DELAYS = 40.0, 8
# Beyond the larger number of samples, a simulation is quicker.
_FEWEST_SAMPLES, _MOST_SAMPLES = 2**10, 2**17
# The period is long enough if its third quarter holds at most this share of the IAE. A response
# that decays evenly has the square of that share left when it is repeated.
_LATE_SHARE = 1e-3
# The spectrum is tapered by (1 - x**this)², where x reaches 1 at half the sampling rate. That
# leaves low frequencies alone, and keeps the ripple beside a kink short.
_TAPER_POWER = 6
# E is finite at zero frequency, but P or C is not. This share of the lowest harmonic stands in.
_NEARLY_ZERO = 1e-6


class Sampling(NamedTuple):
    """The period and the size of an FFT. Both are powers of two, so that trials share them."""

    period: float
    size: int


def harmonic_weights(count: int) -> Array:
    """The taper, and the inverse of what straight lines between the samples do to a spectrum."""
    x = np.linspace(0, 1, count // 2 + 1)
    return ((1 - x**_TAPER_POWER) / np.sinc(x / 2)) ** 2


def absolute_area(samples: Array) -> float:
    """Return ∫|e| with straight lines between samples, which is smooth as a zero passes one."""
    size = np.abs(samples)
    crossings = np.flatnonzero((samples[:-1] > 0) != (samples[1:] > 0))
    before, after = size[crossings], size[crossings + 1]
    return float(size.sum() - (before * (after / (before + after))).sum())


class LoadSpectrum:
    """The load IAE on one plant, for gains (kp, ki, td) with ki > 0 that give a stable loop."""

    def __init__(self, plant: Ratio, filter_ratio: float) -> None:
        self._curve = LogResponse(plant.scaled(controller_sign(plant)))
        self._filter_ratio = filter_ratio
        self._harmonics: dict[Sampling, tuple[Array, Array, Array]] = {}

    def _samples(self, gains: Array, sampling: Sampling) -> Array:
        """Return the samples of the error, times their spacing."""
        if sampling not in self._harmonics:
            multiples = np.maximum(np.arange(sampling.size // 2 + 1), _NEARLY_ZERO)
            omega = 2 * np.pi / sampling.period * multiples
            plant = np.exp(self._curve(omega)[0])
            drive = harmonic_weights(sampling.size) * plant / (1j * omega)
            self._harmonics[sampling] = omega, plant, drive
        omega, plant, drive = self._harmonics[sampling]
        controller = controller_response(gains, self._filter_ratio, omega)
        return np.fft.irfft(drive / (1 + controller * plant))

    def iae(self, gains: Array, sampling: Sampling) -> float:
        """Return the IAE, which for one `sampling` is a smooth function of the gains."""
        return absolute_area(self._samples(gains, sampling))

    def resolved(
        self, gains: Array, crossover: float, accuracy: float
    ) -> tuple[Sampling, float] | None:
        """A sampling that gives the IAE to this share, and that IAE; None if it takes too many."""
        shortest = max(_RADIANS / crossover, _DELAYS * self._curve.longest_delay)
        period, count, coarser = 2.0 ** math.ceil(math.log2(shortest)), _FEWEST_SAMPLES, math.nan
        while count <= _MOST_SAMPLES:
            samples = self._samples(gains, Sampling(period, count))
            iae = absolute_area(samples)
            if np.abs(samples[count // 2 : 3 * count // 4]).sum() > _LATE_SHARE * iae:
                period, coarser = 2 * period, math.nan
            elif abs(iae - coarser) <= accuracy * iae:
                return Sampling(period, count), iae
            else:
                coarser = iae
            count *= 2
        return None
