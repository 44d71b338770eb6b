"""Where branches of a root locus meet: L'(s)/L(s) = 0, at a gain k = -1/L(s) that is positive."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfromroots

from ..._support import NO_ANSWER, Array, polynomial, refine_roots
from ...systems import DelaySystem, Factors, Ratio
from ..frequency._frequency import value_at
from ..frequency._log_response import LogResponse
from ..roots._poles import poles

# A gain is real if its imaginary part is below this share.
_REAL = 1e-7
# Roots of different factors within this share are one root.
_SAME_ROOT = 1e-9
# With delays inside sums, the real axis is scanned with this many points on each side, from this
# far below the lowest corner, as far as the longest delay's exponent stays within this.
_SCAN_POINTS, _BELOW_CORNERS, _LARGEST_EXPONENT = 4000, 1e3, 100.0
_WIDTH = 1e-14
# A slope of log L below this share of the delay is none.
_LEVEL = 1e-10


class Breakaway(NamedTuple):
    """At this gain, two or more roots lie at this point. Of a complex pair, it is the upper."""

    gain: float
    point: complex


def finite_roots(factors: Factors) -> Array:
    """All roots of polynomials, and the rightmost of each factor with delays."""
    found = [np.zeros(0, dtype=complex)]
    for factor, count in factors.items():
        with suppress(*NO_ANSWER):  # zeros may run off to the right, and then none is rightmost
            found += [np.asarray(poles(DelaySystem(Ratio(1.0, den=Factors([factor])))))] * count
    return np.concatenate(found)


def _stationary_of_rational(loop_gain: Ratio) -> Array:
    """The roots of Σ m/(s - r) - delay, with each distinct zero and pole r once."""
    powers: dict[complex, int] = {}
    for sign, factors in ((1, loop_gain.num), (-1, loop_gain.den)):
        for root in finite_roots(factors).tolist():
            same = next((r for r in powers if abs(r - root) <= _SAME_ROOT * abs(root)), root)
            powers[same] = powers.get(same, 0) + sign
    roots = [root for root, power in powers.items() if power]
    summands = [-loop_gain.delay * polyfromroots(roots).real]
    fractions = [powers[root] * polyfromroots([r for r in roots if r != root]) for root in roots]
    # Real parts add up to the same, since the roots come in pairs.
    total = polynomial.add(summands + [each.real for each in fractions])
    if not total.size:
        return np.zeros(0)
    found = np.unique(polynomial.multiple_roots(total)) if total.size > 1 else np.zeros(0)
    return np.append(found, 0.0) if total[0] == 0 else found


def _stationary_on_real_axis(loop_gain: Ratio) -> Array:
    def log_slope(s: Array) -> Array:
        total = np.full(s.shape, -loop_gain.delay)
        for factor, power in loop_gain.powers():
            value, slope = factor.value_and_slope(s)
            total += power * (slope / value - factor.origin / s)
        return total

    low = LogResponse(loop_gain).corners()[0] / _BELOW_CORNERS
    side = np.geomspace(low, _LARGEST_EXPONENT / loop_gain.longest_delay, _SCAN_POINTS)
    s = np.concatenate([-side[::-1], side])
    slope = log_slope(s)
    # Where L tends to a constant, the sign of its slope is only rounding.
    is_level = np.abs(slope) < _LEVEL * loop_gain.longest_delay
    at = np.flatnonzero((slope[:-1] * slope[1:] < 0) & ~(is_level[:-1] & is_level[1:]))
    found = refine_roots(log_slope, s[at], s[at + 1], slope[at], slope[at + 1], _WIDTH * abs(s[at]))
    # The slope also changes sign at a pole or a zero of L, through infinity.
    return found[np.abs(log_slope(found)) < np.minimum(np.abs(slope[at]), np.abs(slope[at + 1]))]


@np.errstate(all="ignore")
def breakaways(loop_gain: Ratio) -> list[Breakaway]:
    """By rising gain. If L has a delay inside a sum, only those on the real axis."""
    find = _stationary_on_real_axis if loop_gain.has_inner_delay else _stationary_of_rational
    points = find(loop_gain).astype(complex)
    gains = -1 / value_at(loop_gain, points)
    kept = (points.imag >= 0) & np.isfinite(gains) & (np.abs(gains.imag) < _REAL * gains.real)
    found = zip(gains.real[kept].tolist(), points[kept].tolist(), strict=True)
    meetings = [Breakaway(gain, point if point.imag else point.real) for gain, point in found]
    return sorted(meetings, key=lambda each: each.gain)
