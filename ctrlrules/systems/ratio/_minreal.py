"""Cancel the zeros of a system against its poles, and keep its delays."""

from collections.abc import Callable

from ..._support import check
from .._system import DelaySystem, SystemLike, Wiring, exact, shared_pade_order, wired, wiring_of
from ._finite_memory import with_finite_memory
from ._ratio import Ratio
from ._shared_roots import shared_roots

# By default a zero and a pole cancel within this share of their size, as in python-control.
_SAME_ROOT = 1.5e-5


def _cancelled_once(ratio: Ratio, distance: Callable[[complex], float]) -> Ratio | None:
    poles = [(factor, root) for factor in ratio.den for root in shared_roots(factor)]
    for above in ratio.num:
        for zero in shared_roots(above):
            for below, pole in poles:
                near = abs(zero - pole) < distance(zero)
                if near and bool(zero.imag) == bool(pole.imag):
                    return ratio.without_roots(above, zero, below, pole)
    return None


def minreal(sys: SystemLike, tol: float | None = None) -> DelaySystem:
    """The system without the poles that its zeros cancel, and with its exact delays.

    A cancelled pole is still there in the real loop. Remove an unstable one only if it is
    not built, as when the controller is programmed without it. A pole that a sum of delays
    cancels, as in (1 - e exp(-s))/(s - 1), still shows in the formula, but no longer counts.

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

    def distance(root: complex) -> float:
        return tol or _SAME_ROOT * abs(root)

    ratio = exact(sys).reduced()
    while (smaller := _cancelled_once(ratio, distance)) is not None:
        ratio = smaller.reduced()
    # A sum of delays may stand above the root's polynomial, or below it.
    ratio = with_finite_memory(ratio, distance)
    swapped = with_finite_memory(Ratio(1.0, num=ratio.den, den=ratio.num), distance)
    ratio = Ratio(ratio.gain / swapped.gain, ratio.delay, swapped.den, swapped.num)
    return wired(ratio, shared_pade_order(sys), Wiring(wiring_of(sys).role))
