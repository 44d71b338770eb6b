"""The logarithm of a frequency response, and its slope.

Everything is evaluated as a logarithm and from roots. Nothing overflows, the phase of a
polynomial is continuous, and the slope d(log)/dω comes with the value.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support import TINY, Array, polynomial
from ..systems import Factor, Ratio, S
from ._grid import MAX_TURN, around_resonances, first_grid

# Below this ω·delay, a factor whose terms cancel at the origin is summed as a Taylor series.
_SERIES_BELOW = 0.5
# That series has this many terms beyond the factor's degree: 0.5**20/20! is far below rounding.
_SERIES_TERMS = 20
# Margins are promised to 1e-6, and a double has 1e-16.
MAX_CONDITION = 1e10
# This far beyond its outermost corners, a system follows its asymptotes.
BEYOND_CORNERS = 1e4
# A crossover is not sought further than this from 1 rad per time unit, as a logarithm.
_FURTHEST_LOG = 200
# The phase of a factor with delays is unwrapped in steps of this many radians of its longest
# delay, and in at most this many, from this far below its lowest corner.
_UNWRAP_STEP, _MOST_UNWRAP_STEPS, _UNWRAP_BELOW = 0.1, 2e5, 100


def _log_product(roots: Array, powers: Array, omega: Array) -> tuple[Array, Array]:
    """The log of the product of (1 - jω/root)**power, and its slope."""
    rates = -1j / roots
    real = 1 + omega[:, None] * rates.real
    # Adding 0.0 turns -0.0 into 0.0: a root on the axis is passed as if it were stable.
    imag = omega[:, None] * rates.imag + 0.0
    value = real + 1j * imag
    value[value == 0] = TINY
    log = np.log(np.abs(value)) @ powers + 1j * (np.arctan2(imag, real) @ powers)
    return log, (1 / value) @ (rates * powers)


def _log_monomial(gain: float, power: int, delay: float, omega: Array) -> tuple[Array, Array]:
    """The log of gain * s**power * exp(-delay s), and its slope."""
    half_turns = power / 2 - 1 if gain < 0 else power / 2
    phase = half_turns * np.pi - delay * omega
    return math.log(abs(gain)) + power * np.log(omega) + 1j * phase, power / omega - 1j * delay


class FactorValues(NamedTuple):
    """A factor with delays at some frequencies. Rows of the last two fields are its terms."""

    log: Array
    slope: Array
    term_logs: Array
    term_slopes: Array


def factor_values(factor: Factor, omega: Array) -> FactorValues:
    logs = np.empty((len(factor.terms), omega.size), dtype=complex)
    slopes = np.empty_like(logs)
    for row, ((delay, poly), roots) in enumerate(zip(factor.terms, factor.term_roots, strict=True)):
        power = polynomial.lowest_power(poly)
        logs[row], slopes[row] = _log_monomial(poly[power], power - factor.origin, delay, omega)
        if roots.size:
            log, slope = _log_product(roots, np.ones(roots.size), omega)
            logs[row] += log
            slopes[row] += slope
    largest = logs.real.max(axis=0)
    parts = np.exp(logs - largest)
    total = parts.sum(axis=0)
    total[total == 0] = TINY
    log, slope = largest + np.log(total), (parts * slopes).sum(axis=0) / total
    longest = factor.terms[-1][0]
    if factor.origin and (near := omega * longest < _SERIES_BELOW).any():
        series = factor.in_time_unit(longest).series(factor.degree + _SERIES_TERMS)[::-1]
        x = 1j * omega[near] * longest
        value = np.polyval(series, x)
        log[near] = np.log(value) + factor.origin * math.log(longest)
        slope[near] = 1j * longest * np.polyval(np.polyder(series), x) / value
    return FactorValues(log, slope, logs, slopes)


class LogResponse:
    """For a system G that is not zero, a call with ω > 0 gives log G(jω) and its slope by ω."""

    def __init__(self, ratio: Ratio) -> None:
        self.ratio, self.longest_delay = ratio, ratio.longest_delay
        self.inner_delays: list[tuple[Factor, int]] = []  # such factors, with their powers
        self._gain = ratio.gain
        roots, powers = [np.zeros(0, dtype=complex)], []
        for sign, factors in ((1, ratio.num), (-1, ratio.den)):
            for factor, count in factors.items():
                if factor.has_delay:
                    self.inner_delays.append((factor, sign * count))
                elif factor != S:
                    self._gain *= float(factor.terms[0][1][0]) ** (sign * count)
                    roots.append(factor.term_roots[0])
                    powers += [sign * count] * roots[-1].size
        self._roots, self._powers = np.concatenate(roots), np.array(powers, dtype=float)
        self._integrators = ratio.integrators

    def without_inner_delays(self, omega: Array) -> tuple[Array, Array]:
        """The log and slope without the factors in `inner_delays`. The phase is continuous."""
        log, slope = _log_monomial(self._gain, -self._integrators, self.ratio.delay, omega)
        more, more_slope = _log_product(self._roots, self._powers, omega)
        return log + more, slope + more_slope

    def __call__(self, omega: Array) -> tuple[Array, Array]:
        log, slope = self.without_inner_delays(omega)
        for factor, power in self.inner_delays:
            values = factor_values(factor, omega)
            log, slope = log + power * values.log, slope + power * values.slope
        return log, slope

    def corners(self) -> tuple[float, float]:
        """The range of frequencies outside which the system follows its asymptotes."""
        found = [1 / abs(self.ratio.delay)] if self.ratio.delay else []
        found += np.abs(self._roots).tolist()
        for factor, _ in self.inner_delays:
            found += factor.corners
        return (min(found), max(found)) if found else (1.0, 1.0)

    def frequency_range(self) -> tuple[float, float]:
        """For a loop gain: its corners, and the frequencies where its asymptotes cross 1."""
        corners = np.array(self.corners())
        outside = corners * [1 / BEYOND_CORNERS, BEYOND_CORNERS]
        falls = self.ratio.integrators, self.ratio.relative_degree
        found = corners.tolist()
        for omega, log_size, fall in zip(outside, self(outside)[0].real, falls, strict=True):
            if fall:
                log_crossover = math.log(omega) + log_size / fall
                found.append(math.exp(min(max(log_crossover, -_FURTHEST_LOG), _FURTHEST_LOG)))
        return min(found), max(found)

    def continuous_phase(self, omega: Array) -> Array:
        """In radians, continuous from zero frequency, however coarse `omega` is."""
        phase = self.without_inner_delays(omega)[0].imag
        for factor, power in self.inner_delays:
            step = _UNWRAP_STEP / factor.terms[-1][0]
            even = step * np.arange(1, min(omega.max() / step, _MOST_UNWRAP_STEPS))
            base = self.grid(min(omega.min(), min(factor.corners)) / _UNWRAP_BELOW, omega.max())
            fine = np.unique(np.concatenate([omega, even, base]))
            own = np.unwrap(factor_values(factor, fine).log.imag)
            # A negative factor starts as a lag of half a turn, whether it is above or below.
            start = -np.pi * np.sign(power) if factor.series(1)[0] < 0 else 0.0
            own -= 2 * np.pi * np.round((own[0] - start) / (2 * np.pi))
            phase = phase + power * own[np.searchsorted(fine, omega)]
        return phase

    @property
    def _all_roots(self) -> list[Array]:
        return [
            self._roots,
            *(roots for factor, _ in self.inner_delays for roots in factor.term_roots),
        ]

    def grid(self, low: float, high: float) -> Array:
        return first_grid(low, high, self._all_roots, self.longest_delay)

    def around_resonances(self, turn: float = MAX_TURN) -> Array:
        return around_resonances(np.concatenate(self._all_roots), turn)
