"""`poles`: the rightmost characteristic roots, gathered from each factor."""

from typing import Any

import numpy as np

from .._support import Array, check, polynomial
from ..loops import Loop
from ..systems import S, SystemLike
from ._log_response import MAX_CONDITION
from ._newton import rightmost_first
from ._rightmost import rightmost_roots
from ._stability import modes

MAX_COUNT = 1000


class DefaultCount(int):
    """A count that the user did not give. It holds only where the roots are endless."""


_SIX = DefaultCount(6)


class Poles(np.ndarray):
    """An array of roots, rightmost first.

    Attributes
    ----------
    chain : float or None
        For a neutral system, the real part that its roots approach at high frequency.
    """

    chain: float | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar or not array.ndim else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return _as_poles, (np.array(self), self.chain)

    def __repr__(self) -> str:
        chain = "" if self.chain is None else f", chain={self.chain:.6g}"
        return f"Poles({np.array2string(np.asarray(self), separator=', ', prefix='Poles(')}{chain})"


def _as_poles(roots: Array, chain: float | None) -> Poles:
    found = roots.view(Poles)
    found.chain = chain
    return found


def poles(sys: SystemLike | Loop, count: int = _SIX) -> Poles:
    """The rightmost characteristic roots, with the exact delays. None to their right is missed.

    A neutral system has infinitely many roots that approach a vertical line, which the result's
    `chain` gives. If fewer than `count` lie to its right, the chain's slowest members follow.

    Parameters
    ----------
    sys : system or Loop
        For a `Loop`, all its modes, those that cancel too.
    count : int
        How many, up to 1000; a complex pair is two. By default, all the poles of a system that
        has no delay in a loop, and six of any other.

    Examples
    --------
    >>> print(np.round(cr.poles(cr.feedback(cr.ipdt(2, 1)), 2), 6))
    [0.172816+1.673686j 0.172816-1.673686j]
    """
    factors = modes(sys)
    if isinstance(count, DefaultCount) and not any(factor.has_delay for factor in factors):
        count = MAX_COUNT
    count = check.whole(count, "count", 1, MAX_COUNT)
    found, chains = [np.zeros(0, dtype=complex)], []
    for factor, multiplicity in factors.items():
        factor.require_condition(MAX_CONDITION)
        if factor == S:
            roots, chain = np.zeros(1), None
        elif factor.has_delay:
            roots, chain = rightmost_roots(factor, count)
        else:
            roots, chain = polynomial.multiple_roots(factor.terms[0][1]), None
        found.append(np.tile(roots, multiplicity))
        if chain is not None:
            chains.append(chain)
    return _as_poles(rightmost_first(np.concatenate(found))[:count], max(chains, default=None))
