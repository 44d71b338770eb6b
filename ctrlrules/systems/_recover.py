"""Find a Padé approximant inside a transfer function, and put the exact delay back."""

from functools import cache

import control as ct
import numpy as np

from .._support import Array, polynomial
from ._quasipolynomial import S
from ._ratio import Factors, Ratio
from ._system import DelaySystem, SystemLike, exact

MAX_ORDER = 15
# Roots match within this, relatively. Those of a high-order approximant are not much more exact.
_MATCH = 1e-5


@cache
def _unit_zeros(order: int) -> Array:
    return polynomial.roots(np.array(ct.pade(1.0, order)[0][::-1], dtype=float))


def _roots(factors: Factors) -> Array:
    plain = (f.terms[0][1] for f in factors.elements() if f != S and not f.has_delay)
    return np.concatenate([np.zeros(0, dtype=complex), *map(polynomial.multiple_roots, plain)])


def _nearest(roots: Array, wanted: Array) -> Array | None:
    distance = np.abs(roots / wanted[:, None] - 1)
    return distance.argmin(axis=1) if roots.size and distance.min(axis=1).max() < _MATCH else None


def _find(zeros: Array, poles: Array) -> tuple[float, Array, Array] | None:
    """The delay, and which zeros and poles stand for it."""
    right = zeros[zeros.real > 0]
    for order in range(min(right.size, MAX_ORDER), 0, -1):
        pattern = _unit_zeros(order)
        for delay in np.abs(pattern[np.abs(pattern).argmax()] / right):
            own, mirrored = _nearest(zeros, pattern / delay), _nearest(poles, -pattern / delay)
            if own is not None and mirrored is not None:
                return float((2 / zeros[own]).sum().real), own, mirrored
    return None


def find_pade(ratio: Ratio) -> tuple[float, int] | None:
    """The delay and the order of the highest approximant in `ratio`."""
    found = _find(_roots(ratio.num), _roots(ratio.den))
    return found and (found[0], found[1].size)


def recover_delay(tf: SystemLike) -> DelaySystem:
    """Replace each `control.pade` factor of a transfer function by its exact delay.

    It finds approximants of equal degree above and below, up to order 15, that multiply the
    rest. That holds for a plant or a loop gain, but not for a closed loop. An all-pass
    (1 - Ts)/(1 + Ts) is the first-order approximant of the delay 2T, and is taken for one.

    Parameters
    ----------
    tf : system

    Raises
    ------
    ValueError
        If there is no such factor.

    Examples
    --------
    >>> print(cr.recover_delay(ct.tf(*ct.pade(3, 4)) * ct.tf([2], [10, 1])))
    2 exp(-3 s) / (10 s + 1)
    """
    ratio = exact(tf, "tf")
    zeros, poles, delay = _roots(ratio.num), _roots(ratio.den), 0.0
    while found := _find(zeros, poles):
        delay, zeros, poles = (
            delay + found[0],
            np.delete(zeros, found[1]),
            np.delete(poles, found[2]),
        )
    if not delay:
        if isinstance(tf, DelaySystem) and ratio.has_delay:
            return tf
        raise ValueError(
            "the system holds no Padé factor. If it is a closed loop, recover the plant's delay "
            "and close the loop with ctrlrules.feedback; else multiply it by ctrlrules.delay"
        )
    rest = (
        Factors({f: n for f, n in side.items() if f == S or f.has_delay})
        for side in (ratio.num, ratio.den)
    )
    above, below = (Ratio.of_polynomial(polynomial.from_roots(roots)) for roots in (zeros, poles))
    result = Ratio(1.0, ratio.delay + delay, *rest) * above / below
    return DelaySystem(result.scaled(float(ratio.series(1)[0] / result.series(1)[0])))
