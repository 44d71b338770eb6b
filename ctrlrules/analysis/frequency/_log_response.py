"""The logarithm of a frequency response, and its slope.

Everything is evaluated as a logarithm and from roots. Nothing overflows, the phase of a
polynomial is continuous, and the slope d(log)/dω comes with the value.
"""

import cmath
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import TINY, Array, polynomial
from ...systems import Factor, Factors, Ratio, S
from ._grid import MAX_TURN, around_resonances, first_grid

# Below this ω·delay, a factor whose terms cancel at the origin is summed as a Taylor series.
_SERIES_BELOW = 0.5
# That series has this many terms beyond the factor's degree: 0.5**20/20! is far below rounding.
_SERIES_TERMS = 20
# Margins are promised to 1e-6, and a double has 1e-16.
MAX_CONDITION = 1e10
# Damping of this fraction changes no margin by 1e-6, and leaves the values beside a root 8 digits.
_BESIDE_AXIS = 1e-8
# Such a factor has no series at the origin, so more roots there than these would cost its digits.
_MOST_AT_ORIGIN = 2
# This far beyond its outermost corners, a system follows its asymptotes.
_BEYOND_CORNERS = 1e4
# A crossover is not sought further than this from 1 rad per time unit, as a logarithm.
_FURTHEST_LOG = 200
# The phase of a factor with delays is unwrapped in steps of this many radians of its longest
# delay, and in at most this many, from this far below its lowest corner.
_UNWRAP_STEP, _MOST_UNWRAP_STEPS, _UNWRAP_BELOW = 0.1, 2e5, 100


class LogProduct:
    """The log of gain * s**power * exp(-delay s) * Π (1 - s/root)**count, and its slope by ω.

    The phase is continuous along the imaginary axis.
    """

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
        """Return the log and its slope at one frequency, in a tenth of the time of a call."""
        log = self._log_gain + complex(self._power * math.log(omega), -self._delay * omega)
        slope = complex(self._power / omega, -self._delay)
        for rate, count in self._pairs:
            value = rate * omega + 1 or TINY
            log += count * cmath.log(value)
            slope += count * rate / value
        return log, slope


class FactorValues(NamedTuple):
    """A factor with delays at some frequencies. Rows of the last two fields are its terms."""

    log: Array
    slope: Array
    term_logs: Array
    term_slopes: Array


def _terms_of(factor: Factor) -> list[LogProduct]:
    terms = []
    for (delay, poly), roots in zip(factor.terms, factor.term_roots, strict=True):
        power, counts = polynomial.lowest_power(poly), [1] * roots.size
        terms.append(LogProduct(poly[power], power - factor.origin, delay, roots.tolist(), counts))
    return terms


def factor_values(factor: Factor, omega: Array) -> FactorValues:
    logs, slopes = np.empty((2, len(factor.terms), omega.size), dtype=complex)
    for row, term in enumerate(_terms_of(factor)):
        logs[row], slopes[row] = term(omega)
    largest = logs.real.max(axis=0)
    parts = np.exp(logs - largest)
    total = parts.sum(axis=0)
    total[total == 0] = TINY
    log, slope = np.empty_like(total), (parts * slopes).sum(axis=0) / total
    log.real, log.imag = largest + np.log(np.abs(total)), np.arctan2(total.imag, total.real)
    longest = factor.terms[-1][0]
    if factor.origin and (near := omega * longest < _SERIES_BELOW).any():
        series = factor.in_time_unit(longest).series(factor.degree + _SERIES_TERMS)[::-1]
        x = 1j * omega[near] * longest
        value = np.polyval(series, x)
        log[near] = np.log(value) + factor.origin * math.log(longest)
        slope[near] = 1j * longest * np.polyval(np.polyder(series), x) / value
    return FactorValues(log, slope, logs, slopes)


def _log_of_sum(terms: list[tuple[complex, complex]]) -> tuple[complex, complex]:
    """Return the log of a sum and its slope, from the log of each term and its slope."""
    largest = max([log.real for log, _ in terms])
    total = change = 0j
    for log, slope in terms:
        part = cmath.exp(log - largest)
        total, change = total + part, change + part * slope
    return largest + cmath.log(total or TINY), change / (total or TINY)


def removable_on_axis(factors: Factors) -> list[complex]:
    """Return those removable roots of the factors that are undamped."""
    return [r for r in factors.removable if abs(r.real) < _BESIDE_AXIS * abs(r) / 2]


def _beside_axis(ratio: Ratio) -> tuple[Ratio, float]:
    """Return the ratio with the factors of undamped removable roots shifted, and that shift.

    On the axis they would look like a pole and a zero, across which no crossover is sought.
    """
    if not (roots := removable_on_axis(ratio.den)):
        return ratio, 0.0
    shift, moved = _BESIDE_AXIS * max(map(abs, roots)), Ratio(ratio.gain, ratio.delay)
    for power, factors in ((1, ratio.num), (-1, ratio.den)):
        for factor in factors.elements():
            if factor.removable and factor.origin > _MOST_AT_ORIGIN:
                return ratio, 0.0
            part = Ratio(1.0, num=Factors([factor.shifted(shift) if factor.removable else factor]))
            if factor.removable:
                part /= Ratio.of_polynomial([shift, 1.0]) ** factor.origin
            moved *= part**power
    return moved, shift


class LogResponse:
    """The function from ω > 0 to log G(jω) and its slope by ω, for a G that is not zero."""

    def __init__(self, ratio: Ratio) -> None:
        self.ratio, self.longest_delay = ratio, ratio.longest_delay
        self.inner_delays: list[tuple[Factor, int]] = []  # such factors, with their powers
        ratio, self._shift = _beside_axis(ratio)
        gain = ratio.gain
        self.has_removable_on_axis = bool(removable_on_axis(ratio.den))
        roots: list[complex] = []
        counts: list[int] = []
        for factor, power in ratio.powers():
            if factor.has_delay:
                self.inner_delays.append((factor, power))
            elif factor != S:
                gain *= factor.at_origin**power
                roots += factor.term_roots[0].tolist()
                counts += [power] * factor.degree
        self._roots, self._is_negative = roots, gain < 0
        self.root_count = len(roots) + sum([factor.degree for factor, _ in self.inner_delays])
        self.without_inner_delays = LogProduct(gain, -ratio.integrators, ratio.delay, roots, counts)

    def __call__(self, omega: Array) -> tuple[Array, Array]:
        log, slope = self.without_inner_delays(omega)
        for factor, power in self.inner_delays:
            values = factor_values(factor, omega)
            log, slope = log + power * values.log, slope + power * values.slope
        return log, slope

    @cached_property
    def _inner_terms(self) -> list[list[LogProduct]]:
        return [_terms_of(factor) for factor, _ in self.inner_delays]

    def at(self, omega: float) -> tuple[complex, complex]:
        """Return the log and its slope at one frequency, without the cost of arrays."""
        log, slope = self.without_inner_delays.at(omega)
        for index, (factor, power) in enumerate(self.inner_delays):
            if factor.origin and omega * factor.terms[-1][0] < _SERIES_BELOW:
                values = factor_values(factor, np.array([omega]))
                own, own_slope = values.log.item(), values.slope.item()
            else:
                own, own_slope = _log_of_sum([term.at(omega) for term in self._inner_terms[index]])
            log, slope = log + power * own, slope + power * own_slope
        return log, slope

    def corners(self) -> tuple[float, float]:
        """The range of frequencies outside which the system follows its asymptotes."""
        found = [1 / abs(self.ratio.delay)] if self.ratio.delay else []
        found += map(abs, self._roots)
        for factor, _ in self.inner_delays:
            found += factor.corners
        if self._shift:  # it has moved the roots at the origin, which are no corners
            found = [corner for corner in found if corner > _BEYOND_CORNERS * self._shift]
        return (min(found), max(found)) if found else (1.0, 1.0)

    def frequency_range(self) -> tuple[float, float]:
        """Return the range of a loop gain's corners and of its asymptotes' crossovers."""
        low, high = self.corners()
        found = [low, high]
        for omega, fall in (
            (low / _BEYOND_CORNERS, self.ratio.integrators),
            (high * _BEYOND_CORNERS, self.ratio.relative_degree),
        ):
            if fall:
                log_crossover = math.log(omega) + self.at(omega)[0].real / fall
                found.append(math.exp(min(max(log_crossover, -_FURTHEST_LOG), _FURTHEST_LOG)))
        return min(found), max(found)

    def continuous_phase(self, omega: Array) -> Array:
        """Return the phase in radians, unwrapped from zero frequency however coarse `omega` is."""
        phase, is_negative = self.without_inner_delays(omega)[0].imag, self._is_negative
        for factor, power in self.inner_delays:
            step = _UNWRAP_STEP / factor.terms[-1][0]
            even = step * np.arange(1, min(omega.max() / step, _MOST_UNWRAP_STEPS))
            base = self.grid(min(omega.min(), min(factor.corners)) / _UNWRAP_BELOW, omega.max())
            fine = np.unique(np.concatenate([omega, even, base]))
            own = np.unwrap(factor_values(factor, fine).log.imag)
            own -= np.pi * np.round(own[0] / np.pi)
            phase = phase + power * own[np.searchsorted(fine, omega)]
            is_negative ^= bool(factor.series(1)[0] < 0 and power % 2)
        # A negative static gain starts as a lag of half a turn, whichever factors make it so.
        return phase + np.pi * (int(self._is_negative) - int(is_negative))

    @property
    def _all_roots(self) -> list[Array]:
        inner = [roots for factor, _ in self.inner_delays for roots in factor.term_roots]
        return [np.array(self._roots, dtype=complex), *inner]

    def grid(self, low: float, high: float) -> Array:
        return first_grid(low, high, self._all_roots, self.longest_delay)

    def whole_grid(self) -> Array:
        """Return a grid from far below a loop gain's `frequency_range` to far above it."""
        low, high = self.frequency_range()
        return self.grid(low / _BEYOND_CORNERS, high * _BEYOND_CORNERS)

    def around_resonances(self, turn: float = MAX_TURN) -> Array:
        return around_resonances(np.concatenate(self._all_roots), turn)
