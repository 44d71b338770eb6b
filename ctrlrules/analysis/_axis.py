"""Values of a system along the imaginary axis, and a grid that misses none of its features.

Everything is evaluated as a logarithm and from roots. Nothing overflows, the phase of a
polynomial is continuous, and the slope d(log)/dω comes with the value.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._support import Array, polynomial
from ..systems import _quasipolynomial as quasi
from ..systems._quasipolynomial import Factor, S
from ..systems._ratio import Ratio

# Across a resolved cell of the grid, nothing turns by more than this many radians.
MAX_TURN = 0.7
# A cell this narrow, relatively, that is still unresolved holds a root on the axis.
NARROWEST = 1e-10
# The first grid resolves the delay up to this phase lag, about six turns.
FIRST_TURNS = 40.0
# Below this ω·delay, a factor whose terms cancel at the origin is summed as a Taylor series.
_SERIES_BELOW = 0.5
_TINY = 1e-300


def _log_product(roots: Array, powers: Array, omega: Array) -> tuple[Array, Array]:
    """The log of the product of (1 - jω/root)**power, and its slope."""
    rates = -1j / roots
    real = 1 + omega[:, None] * rates.real
    # Adding 0.0 turns -0.0 into 0.0: a root on the axis is passed as if it were stable.
    imag = omega[:, None] * rates.imag + 0.0
    value = real + 1j * imag
    value[value == 0] = _TINY
    log = np.log(np.abs(value)) @ powers + 1j * (np.arctan2(imag, real) @ powers)
    return log, (1 / value) @ (rates * powers)


def _log_monomial(gain: float, power: int, delay: float, omega: Array) -> tuple[Array, Array]:
    """The log of gain * s**power * exp(-delay s), and its slope."""
    phase = (power / 2 - (gain < 0)) * np.pi - delay * omega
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
    total[total == 0] = _TINY
    log, slope = largest + np.log(total), (parts * slopes).sum(axis=0) / total
    longest = factor.terms[-1][0]
    if factor.origin and (near := omega * longest < _SERIES_BELOW).any():
        terms = [(d / longest, p / longest ** np.arange(p.size)) for d, p in factor.terms]
        series = quasi.taylor(terms, factor.degree + factor.origin + 20)[factor.origin :][::-1]
        x = 1j * omega[near] * longest
        value = np.polyval(series, x)
        log[near] = np.log(value) + factor.origin * math.log(longest)
        slope[near] = 1j * longest * np.polyval(np.polyder(series), x) / value
    return FactorValues(log, slope, logs, slopes)


def cell_range(omega: Array, value: Array, slope: Array) -> tuple[Array, Array]:
    """The least and the largest value, in each cell, of a function with one extremum at most."""
    a, b = slope[..., :-1], slope[..., 1:]
    room = np.diff(omega) * np.minimum(np.abs(a), np.abs(b))
    low = np.minimum(value[..., :-1], value[..., 1:]) - room * ((a < 0) & (b > 0))
    return low, np.maximum(value[..., :-1], value[..., 1:]) + room * ((a > 0) & (b < 0))


class Envelope(NamedTuple):
    """For each cell: bounds on log|factor|, its largest term, and whether it is resolved.

    `sway` is the most that the other terms can turn the phase away from the largest term's.
    """

    low: Array
    high: Array
    largest: Array
    resolved: Array
    sway: Array


def envelope(factor: Factor, omega: Array, values: FactorValues) -> Envelope:
    """Bounds that hold whatever the phases of the terms. `low` is finite if one term rules."""
    sizes, rates = values.term_logs.real, values.term_slopes.real
    largest = (sizes[:, :-1] + sizes[:, 1:]).argmax(axis=0)
    cells, width = np.arange(omega.size - 1), np.diff(omega)
    # Each term is measured against the largest, since they often rise or fall together.
    ends = [
        np.stack([rows[:, cells + side] - rows[largest, cells + side] for side in (0, 1)])
        for rows in (sizes, rates)
    ]
    room = width * np.abs(ends[1]).min(axis=0) * ((ends[1][0] > 0) & (ends[1][1] < 0))
    others = np.exp(np.minimum(ends[0].max(axis=0) + room, 700)).sum(axis=0) - 1
    low, high = (bound[largest, cells] for bound in cell_range(omega, sizes, rates))
    with np.errstate(divide="ignore"):
        low, high = low + np.log(np.maximum(1 - others, 0)), high + np.log1p(others)
    steep = np.abs(values.slope)
    followed = width * factor.terms[-1][0] <= MAX_TURN
    resolved = followed & (width * np.maximum(steep[:-1], steep[1:]) <= MAX_TURN)
    size = values.log.real
    near = np.maximum(
        size[:-1] + np.log1p(width * steep[:-1]), size[1:] + np.log1p(width * steep[1:])
    )
    high = np.where(followed, np.minimum(high, near), high)
    sway = np.where(others < 1, np.arcsin(np.clip(others, 0, 1)), np.pi)
    return Envelope(low, high, largest, resolved, sway)


class Curve:
    """A system, with a gain that is not zero, as a function of ω > 0."""

    def __init__(self, ratio: Ratio) -> None:
        self.ratio = ratio
        self.inner: list[tuple[Factor, int]] = []  # the factors with delays, and their powers
        self._gain = ratio.gain
        roots, powers = [np.zeros(0, dtype=complex)], []
        for sign, factors in ((1, ratio.num), (-1, ratio.den)):
            for factor, count in factors.items():
                if factor.has_delay:
                    self.inner.append((factor, sign * count))
                elif factor != S:
                    self._gain *= float(factor.terms[0][1][0]) ** (sign * count)
                    roots.append(factor.term_roots[0])
                    powers += [sign * count] * roots[-1].size
        self._roots, self._powers = np.concatenate(roots), np.array(powers, dtype=float)
        self._integrators = ratio.integrators

    def plain(self, omega: Array) -> tuple[Array, Array]:
        """The log and slope without the factors in `inner`. The phase is continuous."""
        log, slope = _log_monomial(self._gain, -self._integrators, self.ratio.delay, omega)
        more, more_slope = _log_product(self._roots, self._powers, omega)
        return log + more, slope + more_slope

    def __call__(self, omega: Array) -> tuple[Array, Array]:
        log, slope = self.plain(omega)
        for factor, power in self.inner:
            values = factor_values(factor, omega)
            log, slope = log + power * values.log, slope + power * values.slope
        return log, slope

    @property
    def longest_delay(self) -> float:
        return max([abs(self.ratio.delay), *(factor.terms[-1][0] for factor, _ in self.inner)])

    def corners(self) -> tuple[float, float]:
        """The range of frequencies outside which the system follows its asymptotes."""
        found = [1 / abs(self.ratio.delay)] if self.ratio.delay else []
        found += np.abs(self._roots).tolist()
        for factor, _ in self.inner:
            found += factor.corners
        return (min(found), max(found)) if found else (1.0, 1.0)

    @property
    def _all_roots(self) -> list[Array]:
        return [self._roots, *(roots for factor, _ in self.inner for roots in factor.term_roots)]

    def grid(self, low: float, high: float) -> Array:
        return grid(low, high, self._all_roots, self.longest_delay)

    def around_resonances(self, turn: float) -> Array:
        return _around_resonances(np.concatenate(self._all_roots), turn)


def _around_resonances(roots: Array, turn: float) -> Array:
    """Frequencies between which no lightly damped root turns the phase by more than `turn`."""
    parts = [np.zeros(0)]
    for root in roots[np.abs(roots.real) < 0.4 * roots.imag]:
        width = max(abs(root.real), 10 * NARROWEST * root.imag)
        offsets = width * np.sinh(np.arange(turn / 2, math.asinh(0.8 * root.imag / width), turn))
        parts += [root.imag - offsets, root.imag + offsets]
    return np.concatenate(parts)


def grid(low: float, high: float, roots: Iterable[Array], delay: float) -> Array:
    """Frequencies that resolve every polynomial with these roots, and a delay's first turns."""
    every = np.concatenate(list(roots))
    count = math.ceil((12 + every.size) * math.log10(high / low)) + 1
    parts = [np.exp(np.linspace(math.log(low), math.log(high), count))]
    parts.append(_around_resonances(every, 0.3))
    if delay:
        parts.append(np.arange(1.0, FIRST_TURNS, 0.45) / delay)
    omega = np.sort(np.concatenate(parts))
    omega = omega[omega <= parts[0][-1]]
    return omega[np.concatenate([[True], np.diff(omega) > NARROWEST * omega[1:]])]


def subdivide(omega: Array, cells: Array, pieces: Array | int) -> Array:
    """The grid with each of `cells` cut into equal pieces."""
    added = np.broadcast_to(pieces, cells.shape).astype(int) - 1
    cell = np.repeat(cells, added)
    rank = np.arange(cell.size) - np.repeat(np.cumsum(added) - added, added) + 1
    share = rank / np.repeat(added + 1, added)
    return np.insert(omega, cell + 1, omega[cell] + share * (omega[cell + 1] - omega[cell]))
