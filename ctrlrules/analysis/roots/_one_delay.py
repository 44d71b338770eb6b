"""The root count of p(s) + q(s) exp(-τs) with no grid (Walton and Marshall, 1987).

With τ = 0 it is a polynomial. As the delay grows, a pair of roots crosses the axis only where
W(ω²) = |p(jω)|² - |q(jω)|² is zero, each time that ωτ passes the phase of -q/p. It goes to the
right where W rises, and to the left where W falls.

The roots of both polynomials come with discs that are sure to hold them. Whatever those leave in
doubt, and any root near the axis, is left to the argument principle.
"""

import cmath
import math
from itertools import zip_longest

from ..._support import Refusal, polynomial
from ...systems import Factor

# Above this order the discs are seldom small enough.
_MAX_ORDER = 12
# Coefficients that lie further apart than this could underflow in W.
_WIDEST_RANGE = 1e60
# A bound on the rounding of a polynomial, as a fraction of the sum of its terms' magnitudes.
_ROUNDING = 2e-14
# A crossing frequency must be known to this fraction.
_KNOWN_TO = 1e-9
# A root or a phase within this many radians of a crossing is left to the argument principle. So
# is a chain of roots whose gain is this near to 1.
_CLEAR = 1e-6
# Where W nearly touches zero, it has complex roots at about the square root of that angle.
_CLEAR_OF_TOUCHING = math.sqrt(_CLEAR)


class _InDoubtError(ArithmeticError):
    """The signal that rounding could change the count."""


def _require(is_certain: bool) -> None:
    if not is_certain:
        raise _InDoubtError


def _discs(poly: list[float], sizes: list[float]) -> list[tuple[complex, float]]:
    """Return inclusion discs for the roots. A group of k that touches no other holds k roots.

    A radius is the order times Weierstrass's correction. `sizes` are the sums of the magnitudes
    that made each coefficient.
    """
    _require(abs(poly[0]) > _ROUNDING * sizes[0] and abs(poly[-1]) > _CLEAR * sizes[-1])
    roots, discs = polynomial.companion_roots(poly), []
    for index, root in enumerate(roots):
        slope: complex = poly[-1]
        for other in roots[:index] + roots[index + 1 :]:
            slope *= root - other
        residual = abs(polynomial.evaluate(poly, root))
        residual += _ROUNDING * polynomial.evaluate(sizes, abs(root)).real
        discs.append((root, len(roots) * residual / abs(slope)))
    return discs


def _count_without_delay(p: list[float], q: list[float]) -> int:
    pairs = list(zip_longest(p, q, fillvalue=0.0))
    right = 0
    for root, radius in _discs([a + b for a, b in pairs], [abs(a) + abs(b) for a, b in pairs]):
        _require(abs(root.real) > radius + _CLEAR * abs(root))
        right += root.real > 0
    return right


def _crossing_frequencies(p: list[float], q: list[float]) -> list[float]:
    """Return the zeros of W, highest first. W rises at that one, then falls and rises in turn."""
    w, sizes = [0.0] * len(p), [0.0] * len(p)
    for sign, poly in ((1, p), (-1, q)):
        for i, a in enumerate(poly):
            for j in range(i % 2, len(poly), 2):
                term = sign * a * poly[j]
                w[(i + j) // 2] += -term if (i - j) % 4 else term
                sizes[(i + j) // 2] += abs(term)
    _require(w[-1] > 0)
    discs, found = _discs(w, sizes), []
    for root, radius in discs:
        if root.real > 0 and not root.imag:
            touched = sum([abs(root - other) <= radius + own for other, own in discs])
            _require(radius < _KNOWN_TO * root.real and touched == 1)
            found.append(math.sqrt(root.real))
        else:
            distance = abs(root.imag) if root.real > 0 else abs(root)
            _require(distance > radius + _CLEAR_OF_TOUCHING * abs(root))
    return sorted(found, reverse=True)


def _crossings(p: list[float], q: list[float], delay: float, omega: float) -> int:
    """Return how often a root has passed jω while the delay grew from zero."""
    at_p, at_q = polynomial.evaluate(p, 1j * omega), polynomial.evaluate(q, 1j * omega)
    size = sum([polynomial.evaluate([*map(abs, poly)], omega).real for poly in (p, q)])
    doubt = _CLEAR + _KNOWN_TO * (omega * delay + len(p) * size / min(abs(at_p), abs(at_q)))
    first = cmath.phase(-at_q / at_p) % math.tau
    turns, rest = divmod(omega * delay - first, math.tau)
    _require(doubt < first < math.tau - doubt and doubt < rest < math.tau - doubt)
    return int(turns) + 1


def count_with_one_delay(factor: Factor) -> int | None:
    """The roots to the right of the axis, where none is on it. None if this method cannot say."""
    if len(factor.terms) != 2 or factor.origin or factor.degree > _MAX_ORDER:
        return None
    (_, undelayed), (delay, delayed) = factor.terms
    p, q = undelayed.tolist(), delayed.tolist()
    sizes = [abs(each) for each in p + q if each]
    if len(q) > len(p) or min(sizes) * _WIDEST_RANGE < (largest := max(sizes)):
        return None
    p, q = [each / largest for each in p], [each / largest for each in q]
    try:
        right = _count_without_delay(p, q)
        for index, omega in enumerate(_crossing_frequencies(p, q)):
            right += (-2 if index % 2 else 2) * _crossings(p, q, delay, omega)
    except (ArithmeticError, Refusal):  # in doubt, or past the range of floating point
        return None
    return right
