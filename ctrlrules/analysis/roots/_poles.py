"""`poles`: the rightmost characteristic roots, gathered from each factor and each network."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._support import NO_ANSWER, Array, check
from ...loops import Loop
from ...systems import Factor, Factors, Network, S, SystemLike
from ..frequency._log_response import MAX_CONDITION
from ._chain import difference_matrices, strong_abscissa, warn_if_fragile
from ._factor_roots import FactorCharacteristic
from ._network_roots import NetworkCharacteristic
from ._rightmost import Characteristic, rightmost_first, rightmost_roots
from ._stability import modes

MAX_COUNT = 1000


class DefaultCount(int):
    """A count that the user did not give. It holds only where the roots are endless."""


_SIX = DefaultCount(6)


class _Roots(NamedTuple):
    roots: Array
    chain: float | None = None


class Poles(np.ndarray):
    """An array of roots, rightmost first.

    Attributes
    ----------
    chain : float or None
        For a neutral system, the real part that its roots approach at high frequency.
    strong_abscissa : float or None
        The real part that they can reach after the smallest change of the delays. It differs
        from `chain` only where several delays are multiples of one step.

    See Also
    --------
    poles : The rightmost characteristic roots.
    """

    chain: float | None = None
    strong_abscissa: float | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar or not array.ndim else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return _as_poles, (np.array(self), self.chain, self.strong_abscissa)

    def __repr__(self) -> str:
        chain = "" if self.chain is None else f", chain={self.chain:.6g}"
        return f"Poles({np.array2string(np.asarray(self), separator=', ', prefix='Poles(')}{chain})"


def _as_poles(roots: Array, chain: float | None, strong: float | None = None) -> Poles:
    found = roots.view(Poles)
    found.chain, found.strong_abscissa = chain, strong
    return found


def _largest(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)


def _searched(function: Characteristic, count: int) -> _Roots:
    chain = None if function.chain is None else function.chain / function.unit
    return _Roots(rightmost_roots(function, count), chain)


def _of_factors(factors: Factors, count: int) -> Iterator[_Roots]:
    for factor, multiplicity in factors.items():
        factor.require_condition(MAX_CONDITION)
        if factor == S:
            found = _Roots(np.zeros(1))
        elif factor.has_delay:
            found = _searched(FactorCharacteristic(factor), count + len(factor.removable))
            found = found._replace(roots=factor.without_removable(found.roots))
        else:
            found = _Roots(factor.roots)
        yield from [found] * multiplicity


def _of_part(part: Network, count: int) -> list[_Roots]:
    """Return the rightmost roots of a network.

    Near a chain of roots, the bounds on a network are too coarse, and its formula may serve.
    """
    try:
        return [_searched(NetworkCharacteristic(part), count)]
    except NO_ANSWER:
        with suppress(*NO_ANSWER):
            return list(_of_factors(part.expansion.modes(), count))
        raise


def poles(sys: SystemLike | Loop, count: int = _SIX) -> Poles:
    """The rightmost characteristic roots, with the exact delays.

    None to their right is missed, apart from the chain of a neutral system: infinitely many roots
    that approach a vertical line, which the result's `chain` gives. If fewer than `count` lie to
    its right, members of the chain follow: the slowest, or with several delays those that come
    nearest to the line. The rate of decay is then that of the line.

    Parameters
    ----------
    sys : system or Loop
        For a `Loop`, all its modes, those that cancel too.
    count : int
        How many, up to 1000; a complex pair is two. By default, all the poles of a system that
        has no delay in a loop, and six of any other.

    Returns
    -------
    Poles
        An array of complex roots, rightmost first.

    See Also
    --------
    is_stable : The stability verdict alone.
    root_locus : The roots as the loop gain rises.

    Examples
    --------
    >>> print(np.round(cr.poles(cr.feedback(cr.ipdt(2, 1)), 2), 6))
    [0.172816+1.673686j 0.172816-1.673686j]
    """
    factors, parts = every = modes(sys)
    delayed: list[Factor | Network] = [*(factor for factor in factors if factor.has_delay), *parts]
    if isinstance(count, DefaultCount) and not delayed:
        count = MAX_COUNT
    count = check.whole(count, "count", 1, MAX_COUNT)
    found = [*_of_factors(factors, count), *(f for part in parts for f in _of_part(part, count))]
    roots = rightmost_first(np.concatenate([np.zeros(0, complex), *(f.roots for f in found)]))
    chain = _largest(each.chain for each in found)
    if chain is not None and roots.real.max(initial=chain) < 0:
        warn_if_fragile(every)
    strong = _largest(strong_abscissa(difference_matrices(each)) for each in delayed)
    return _as_poles(roots[:count], chain, strong)
