"""Poles that a sum of delays cancels, as in (1 - e·exp(-s))/(s - 1).

Such a block has finite memory: its impulse response ends. No polynomial can be divided out of the
sum, so both factors stay as they are, and each lists the root as `removable`. Counts and searches
of roots leave those out, and a sum of systems hands them on to its new numerator.
"""

import cmath
import itertools
import operator
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyder, polyfromroots, polyval

from ..._support import LARGEST_LOG
from ._quasipolynomial import Factor, Factors, S
from ._ratio import ONE, Ratio
from ._shared_roots import terms_without

# A zero this near to a pole, beside its size, is on it. Rounding in the sum adds the second
# fraction.
_SAME_ROOT, _ROUNDING = 1e-12, 1e-14
# Roots of one factor that are this near to each other are one multiple root.
MULTIPLE_ROOT = 1e-7
# A polynomial vanishes where it is below this fraction of its summands.
_VANISHES = 1e-12
# Terms cancel if each is this many times as large as what they leave.
_CANCELS = 10
_NEWTON_STEPS = 5


def _derivatives(factor: Factor, s: complex, order: int) -> tuple[list[complex], float]:
    """Return a derivative of each term that does not vanish at s, and their sum's rounding."""
    values, rounding = [], 0.0
    for delay, poly in factor.terms:
        sizes = np.abs(poly)
        for _ in range(order):
            poly = np.append(polyder(poly), 0)[: poly.size] - delay * poly
            sizes = np.append(polyder(sizes), 0)[: poly.size] + delay * sizes
        value, size = complex(polyval(s, poly)), float(polyval(abs(s), sizes))
        if abs(value) > _VANISHES * size:
            exponential = cmath.exp(complex(min(-delay * s.real, LARGEST_LOG), -delay * s.imag))
            values.append(value * exponential)
            rounding += _ROUNDING * size * abs(exponential) * (1 + delay * abs(s))
    return values, rounding


def _zero_at(factor: Factor, root: complex, distance: float) -> complex | None:
    """A zero of the sum within this distance of the root, beyond those that are removed already.

    Its terms must cancel each other there. A root of them all is a polynomial's, and a term that is
    only small, as a long delay is at a fast unstable pole, leaves that pole as real as ever.
    """
    order = sum(abs(each - root) <= MULTIPLE_ROOT * abs(root) for each in factor.removable)
    terms, rounding = _derivatives(factor, root, order)
    left, slope = abs(sum(terms)), abs(sum(_derivatives(factor, root, order + 1)[0]))
    if not (terms or order) or any(abs(term) <= _CANCELS * (left + rounding) for term in terms):
        return None
    if left <= rounding + _SAME_ROOT * abs(root) * slope:
        return root
    if order or not left < distance * slope:
        return None
    for _ in range(_NEWTON_STEPS):
        root -= sum(_derivatives(factor, root, 0)[0]) / sum(_derivatives(factor, root, 1)[0])
    return _zero_at(factor, root, 0.0)


def _with_removable_root(
    sums: Factors, polys: Factors, distance: Callable[[complex], float] | None
) -> Ratio | None:
    """Return sums/polys with one more common root marked as removable; None if there is none."""
    for above, below in itertools.product(sums, polys):
        if not above.has_delay or below.has_delay or below == S or below.removable:
            continue
        if distance is None and below.is_plainly_stable:
            continue
        for root in below.roots.tolist():
            if root.imag < 0 or (distance is None and root.real < 0):
                continue
            zero = _zero_at(above, root, distance(root) if distance else 0.0)
            if zero is None:
                continue
            pair = (zero, zero.conjugate()) if root.imag else (complex(zero.real),)
            num = Factors([Factor(above.terms, above.origin, above.removable + pair)])
            den = Factors([Factor([(0.0, polyfromroots(pair).real)], removable=pair)])
            rest = Ratio(1.0, 0.0, sums - Factors([above]) + num, polys - Factors([below]) + den)
            return rest * (ONE / Ratio.of_terms(terms_without(below, root)))
    return None


def with_finite_memory(ratio: Ratio, distance: Callable[[complex], float] | None = None) -> Ratio:
    """The same function, in which the poles that a sum of delays cancels are removable.

    These are the unstable and undamped poles that cancel to rounding. With a `distance`, they are
    all that lie within it of a zero, and each is moved onto its zero.
    """
    while ratio.has_inner_delay and (found := _with_removable_root(ratio.num, ratio.den, distance)):
        ratio = replace(found, gain=found.gain * ratio.gain, delay=ratio.delay)
    return ratio


def as_one_block(operation: Callable[[Ratio, Ratio], Ratio], left: Ratio, right: Ratio) -> Ratio:
    """The result of an operator. A sum or a quotient is one block, and may have finite memory.

    A product is two blocks in series. A pole that cancels there is really built, so it stays a mode
    of the product, and of whatever is made from that.
    """
    result = operation(left, right)
    if operation is operator.mul or (block := with_finite_memory(result)) is result:
        return result
    return block if all(with_finite_memory(each) is each for each in (left, right)) else result
