"""Cancel the zeros of a system against its poles, and keep its delays."""

import numpy as np

from .._support import Array, check, polynomial
from ._approximant import quotient, quotient_and_remainder
from ._factors import Factors
from ._quasipolynomial import Factor, S
from ._ratio import ONE, Ratio
from ._system import DelaySystem, SystemLike, Wiring, exact, shared_pade_order, wired, wiring_of

# By default a zero and a pole cancel within this share of their size, as in python-control.
_SAME_ROOT = 1.5e-5


def _real_factor(root: complex) -> Array:
    return polynomial.from_roots(np.array([root, root.conjugate()] if root.imag else [root]))


def _shared_roots(factor: Factor) -> list[complex]:
    """The roots that all its terms have, one of each pair, as a lag that a PI cancels."""
    if factor == S:
        return []
    polys = sorted((poly for _, poly in factor.terms), key=len)
    shared = []
    for root in polynomial.multiple_roots(polys[0]).tolist():
        left = [quotient(poly, _real_factor(root)) for poly in polys]
        if root.imag >= 0 and all(poly is not None for poly in left):
            polys = [poly for poly in left if poly is not None]
            shared.append(root)
    return shared


def _without(factor: Factor, root: complex) -> Ratio:
    """The factor, divided by the monic polynomial of this root."""
    divisor = _real_factor(root)
    terms = [
        (delay, quotient_and_remainder(poly, divisor)[0] * divisor[-1])
        for delay, poly in factor.terms
    ]
    return Ratio.of_terms(terms, factor.origin)


def _cancelled_once(ratio: Ratio, tol: float | None) -> Ratio | None:
    poles = [(factor, root) for factor in ratio.den for root in _shared_roots(factor)]
    for above in ratio.num:
        for zero in _shared_roots(above):
            for below, pole in poles:
                near = abs(zero - pole) < (tol or _SAME_ROOT * abs(zero))
                if near and bool(zero.imag) == bool(pole.imag):
                    num, den = ratio.num - Factors([above]), ratio.den - Factors([below])
                    rest = Ratio(ratio.gain, ratio.delay, num, den)
                    return rest * _without(above, zero) * (ONE / _without(below, pole))
    return None


def minreal(sys: SystemLike, tol: float | None = None) -> DelaySystem:
    """The system without the poles that its zeros cancel, and with its exact delays.

    A cancelled pole is still there in the real loop. Remove an unstable one only if it is
    not built, as when the controller is programmed without it.

    Parameters
    ----------
    sys : system
    tol : float, optional
        The largest distance between a zero and its pole. The default is 1.5e-5 of their size.

    Examples
    --------
    >>> print(cr.minreal(cr.parse("s exp(-s)/(s+1)") * cr.PID(0.5, 2)))
    (0.5 s + 0.25) exp(-s) / (s + 1)
    """
    tol = None if tol is None else check.non_negative(tol, "tol")
    ratio = exact(sys).reduced()
    while (smaller := _cancelled_once(ratio, tol)) is not None:
        ratio = smaller.reduced()
    return wired(ratio, shared_pade_order(sys), Wiring(wiring_of(sys).role))
