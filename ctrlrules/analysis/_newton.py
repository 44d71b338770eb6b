"""Roots of a quasi-polynomial q by Newton's method from many seeds, with their multiplicities.

The longest delay is 1 here, so that roots lie about 2π apart and the tolerances have no unit.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from .._support import Array
from ..systems import Factor

# Newton's method gains only one bit in a step at a double root, and a double has 53.
_MOST_STEPS = 80
# q changes e-fold over a distance of 1, so a step is at most that long, plus this share of |s|.
_STEP_SHARE = 0.1
# The iteration ends when no step is longer than this share of |s|.
_CONVERGED = 1e-14
# A point is a root if q is within this share of its summands, or within what a change of s by
# the second share would explain.
_ROUNDING_OF_SUM, _ROUNDING_OF_S = 1e-13, 1e-15
_EPSILON = 1e-16
# Roots are promised to this share. One that rounding blurs by more may be a multiple root.
_ACCURACY = 1e-10
# Points this close, relatively, are the same simple root, or the same blurred cluster.
_SAME_ROOT, _SAME_CLUSTER = 1e-9, 1e-3
# The trapezoidal rule converges geometrically on a circle, and this many points reach rounding.
_CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32)


class _Values(NamedTuple):
    value: Array
    slope: Array
    summands: Array  # the size of what was added up, to which the value's rounding is proportional


def _evaluate(factor: Factor, s: Array) -> _Values:
    value, slope, summands = np.zeros_like(s), np.zeros_like(s), np.zeros(s.shape)
    for delay, poly in factor.terms:
        exponential, coefficient = np.exp(-delay * s), polyval(s, poly)
        value += coefficient * exponential
        slope += (polyval(s, polyder(poly)) - delay * coefficient) * exponential
        summands += polyval(np.abs(s), np.abs(poly)) * np.abs(exponential) * (1 + delay * np.abs(s))
    return _Values(value, slope, summands)


def _iterate(factor: Factor, s: Array) -> Array:
    for _ in range(_MOST_STEPS):
        value, slope, _ = _evaluate(factor, s)
        step = np.where(value == 0, 0, value / slope)
        longest = 1 + _STEP_SHARE * np.abs(s)
        s = s - step / np.maximum(1, np.abs(step) / longest)
        if not (np.abs(step) > _CONVERGED * np.abs(s)).any():
            break
    return s


def _cluster(factor: Factor, centre: complex, radius: float) -> tuple[complex, int]:
    """The mean and the number of the roots in a circle, by Delves and Lyness's integrals.

    (1/2πj) ∮ (s - centre)**k q'/q ds is the number for k = 0, and the sum of the offsets for k = 1.
    """
    offsets = radius * _CIRCLE
    value, slope, _ = _evaluate(factor, centre + offsets)
    count = round(np.nan_to_num(np.mean(offsets * slope / value)).real)
    return centre + np.mean(offsets**2 * slope / value) / max(count, 1), count


def rightmost_first(roots: Array) -> Array:
    """Among equal real parts the slower pair comes first, and in a pair the upper root."""
    return roots[np.lexsort((-roots.imag, np.abs(roots.imag), -roots.real))]


def roots_from_seeds(factor: Factor, seeds: Array) -> Array:
    """The roots that the seeds lead to and their conjugates, each as often as it counts."""
    s = _iterate(factor, seeds)
    value, slope, summands = _evaluate(factor, s)
    scale = np.maximum(np.abs(s), min(factor.corners))  # near the origin, |s| is no measure
    explained = _ROUNDING_OF_SUM * summands + _ROUNDING_OF_S * np.abs(slope) * scale
    converged = np.flatnonzero(np.isfinite(summands) & (np.abs(value) <= explained))
    # A seed that arrived in the last steps is still this far off, so the best of them goes first.
    off = np.abs(np.where(value == 0, 0, value / slope))
    converged = converged[np.argsort(off[converged], kind="stable")]
    blurred = _EPSILON * summands > _ACCURACY * np.abs(slope) * scale
    # Clusters come first, so that each takes in the seeds that stopped near it.
    waiting = np.concatenate([converged[blurred[converged]], converged[~blurred[converged]]])
    if factor.origin:  # q's known root at the origin may be multiple
        blurred |= np.abs(s) < _SAME_ROOT * scale
    s = s.real + 1j * np.abs(s.imag)

    roots: list[complex] = []
    while waiting.size:
        first, waiting = waiting[0], waiting[1:]
        if blurred[first]:
            radius = _SAME_CLUSTER * scale[first]
            root, count = _cluster(factor, s[first], radius)
        else:
            radius = _SAME_ROOT * scale[first]
            root, count = s[first], 1
        for _ in range(count):
            roots += [complex(root.real)] if abs(root.imag) < radius else [root, root.conjugate()]
        waiting = waiting[np.abs(s[waiting] - root) > radius + 2 * off[waiting]]
    return rightmost_first(np.array(roots, dtype=complex))
