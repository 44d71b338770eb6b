"""Roots that every term of a factor has, so that their polynomial can be divided out of it."""

import itertools

import numpy as np

from ..._support import Array, polynomial
from ..pade._approximant import quotient, quotient_and_remainder
from ._quasipolynomial import Factor, Factors, S, Terms


def _real_factor(root: complex) -> Array:
    return polynomial.from_roots(np.array([root, root.conjugate()] if root.imag else [root]))


def shared_roots(factor: Factor) -> list[complex]:
    """The roots that all its terms have, one of each pair, as a lag that a PI cancels."""
    if factor == S:
        return []
    polys = sorted((poly for _, poly in factor.terms), key=len)
    shared = []
    for root in factor.without_removable(polynomial.multiple_roots(polys[0])).tolist():
        left = [quotient(poly, _real_factor(root)) for poly in polys]
        if root.imag >= 0 and all(poly is not None for poly in left):
            polys = [poly for poly in left if poly is not None]
            shared.append(root)
    return shared


def terms_without(factor: Factor, root: complex) -> Terms:
    """Return the factor's terms, divided by the monic real polynomial of this root."""
    divisor = _real_factor(root)
    return [(tau, quotient_and_remainder(p, divisor)[0] * divisor[-1]) for tau, p in factor.terms]


def not_within(modes: Factors, den: Factors) -> Factors:
    """The `modes` without the growing ones that are roots of all the terms of a factor of `den`."""
    within = Factors()
    for mode, factor in itertools.product(modes, den):
        is_plain = not (mode.has_delay or mode.removable or factor.removable)
        if not is_plain or mode in (S, factor) or not mode.roots.real.all():
            continue
        if all(quotient(poly, mode.terms[0][1]) is not None for _, poly in factor.terms):
            within[mode] += den[factor]
    return modes - within


def _is_root(root: complex, poly: Array) -> bool:
    """Whether this is a root to rounding. A pole any further from its zero really grows."""
    _, remainder = quotient_and_remainder(poly, _real_factor(root))
    return bool(np.abs(remainder).max() < polynomial.CANCELLED)


def _each_term_has_unstable_root(factor: Factor) -> bool:
    return all((roots.real >= 0).any() for roots in factor.term_roots)


def unstable_cancellation(num: Factors, den: Factors) -> tuple[Factor, Factor, complex] | None:
    """A factor of each, and an unstable or undamped root that all the terms of both have."""
    for above, below in itertools.product(filter(_each_term_has_unstable_root, num), den):
        if not _each_term_has_unstable_root(below) or above.removable or below.removable:
            continue
        # Each is tried, since a root is less exact in a polynomial that has others near it.
        polys = sorted((poly for _, poly in above.terms + below.terms), key=len)
        for root in (root for poly in polys for root in polynomial.multiple_roots(poly).tolist()):
            if root.real >= 0 and root.imag >= 0 and all(_is_root(root, poly) for poly in polys):
                return above, below, root
    return None
