"""The rightmost characteristic roots: found by Newton's method, and proved complete by a count."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyder, polyval
from scipy import optimize

from .._support import Array, check, polynomial
from ..loops._loop import Loop
from ..systems import _pade
from ..systems import _quasipolynomial as quasi
from ..systems._quasipolynomial import Factor, S
from ..systems._ratio import Factors, Ratio
from ..systems._system import SystemLike
from . import _axis as axis
from ._stability import MAX_STEPS_IN_DELAY, count_factor_roots, modes

MAX_COUNT = 1000
_MAX_SEEDS = 100_000
# Roots this close, relatively, that Newton's method cannot separate are one multiple root.
_CLUSTER = 1e-3
# Roots are counted up to one of these distances from a chain, in units of 1/delay.
_CHAIN_GAPS = (1e-6, 1e-2)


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


def _evaluate(factor: Factor, s: Array) -> tuple[Array, Array, Array]:
    """The value, the derivative, and the size of what was summed."""
    value, slope, size = np.zeros_like(s), np.zeros_like(s), np.zeros(s.shape)
    for delay, poly in factor.terms:
        turn, own = np.exp(-delay * s), polyval(s, poly)
        value += own * turn
        slope += (polyval(s, polyder(poly)) - delay * own) * turn
        size += polyval(np.abs(s), np.abs(poly)) * np.abs(turn) * (1 + delay * np.abs(s))
    return value, slope, size


def _seeds(factor: Factor, top: float) -> Array:
    """Points near the curves on which one delayed term balances the first."""
    omega = axis.grid(min(factor.corners) / 10, 3 * max(factor.corners), factor.term_roots, 0.0)
    s = 1j * np.concatenate([np.arange(0.1, min(top, _MAX_SEEDS), 0.9), omega[::2]])
    found = [
        *factor.term_roots,
        polynomial.roots(_pade.coefficients(Ratio(1.0, num=Factors([factor])), 6)[0][::-1]),
    ]
    for delay, poly in factor.terms[1:]:
        near = s
        for _ in range(3):
            near = (
                s + np.log(np.abs(polyval(near, poly) / polyval(near, factor.terms[0][1]))) / delay
            )
        found.append(near)
    return np.concatenate([*found, s, np.zeros(1)])


def _newton(factor: Factor, s: Array) -> Array:
    """The distinct roots that the seeds lead to, with their conjugates and multiplicities."""
    for _ in range(80):
        value, slope, size = _evaluate(factor, s)
        step = np.where(value == 0, 0, value / slope)
        s = s - step / np.maximum(1, np.abs(step) / (1 + 0.1 * np.abs(s)))
        if not (np.abs(step) > 1e-14 * np.abs(s)).any():
            break
    value, slope, size = _evaluate(factor, s)
    reach = np.maximum(np.abs(s), min(factor.corners))
    good = np.isfinite(size) & (np.abs(value) <= 1e-13 * size + 1e-15 * np.abs(slope) * reach)
    blurred = 1e-16 * size > 1e-10 * np.abs(slope) * reach
    order = np.flatnonzero(good)[np.argsort(~blurred[good], kind="stable")]
    s, reach, blurred = (s.real + 1j * np.abs(s.imag))[order], reach[order], blurred[order]
    blurred |= (np.abs(s) < 1e-9 * reach) & (factor.origin > 0)
    roots: list[complex] = []
    while s.size:
        root, radius, count = s[0], (_CLUSTER if blurred[0] else 1e-9) * reach[0], 1
        if blurred[0]:
            circle = radius * np.exp(2j * np.pi * np.arange(32) / 32)
            value, slope, _ = _evaluate(factor, root + circle)
            count = round(np.nan_to_num(np.mean(circle * slope / value)).real)
            root += np.mean(circle**2 * slope / value) / max(count, 1)
        roots += count * (
            [complex(root.real)] if abs(root.imag) < radius else [root, root.conjugate()]
        )
        apart = np.abs(s - root) > radius
        apart[0] = False
        s, reach, blurred = s[apart], reach[apart], blurred[apart]
    return _rightmost_first(np.array(roots, dtype=complex))


def _rightmost_first(roots: Array) -> Array:
    return roots[np.lexsort((-roots.imag, np.abs(roots.imag), -roots.real))]


def _chain(factor: Factor) -> float | None:
    lead = quasi.leading(factor.terms)
    if lead[0][0] > 0:
        raise ValueError(
            "there is no rightmost root: a loop with a delay has more zeros than poles, so its "
            "roots run off to the right. Add a derivative filter"
        )
    if len(lead) == 1:
        return None
    delays, weights = (
        np.array(part) for part in zip(*((d, p[0] / lead[0][1][0]) for d, p in lead), strict=True)
    )
    if step := quasi.common_step(delays, MAX_STEPS_IN_DELAY):
        poly = np.zeros(round(delays[-1] / step) + 1)
        poly[np.round(delays / step).astype(int)] = weights
        return -math.log(np.abs(polynomial.roots(poly)).min()) / step
    alone = np.log(np.abs(weights[1:])) / delays[1:]
    ends = alone.max(), alone.max() + math.log(alone.size) / delays[1]
    return optimize.brentq(lambda x: np.abs(weights[1:]) @ np.exp(-x * delays[1:]) - 1, *ends)


def _shifted(factor: Factor, shift: float) -> Factor:
    moved = Polynomial([shift, 1])
    return Factor(
        [(d, Polynomial(poly * math.exp(-d * shift))(moved).coef) for d, poly in factor.terms]
    )


def _rightmost(factor: Factor, count: int) -> tuple[Array, float | None]:
    """For a factor whose longest delay is 1."""
    chain, top, count = _chain(factor), 2 * np.pi * (count + 4), count + factor.origin
    for attempt in range(4):
        roots = _newton(factor, _seeds(factor, top))
        line = roots.real[min(count, roots.size) - 1] if roots.size else 0.0
        gap = 1e-9 * max(abs(line), min(factor.corners))
        beyond = roots.real[roots.real < line - gap]
        line -= min((line - beyond[0]) / 2, 0.1) if beyond.size else 0.1
        crowded = chain is not None and line < chain + _CHAIN_GAPS[attempt > 1]
        if crowded and chain is not None:
            line = chain + _CHAIN_GAPS[attempt > 1]
        right, shifted = roots[roots.real > line], _shifted(factor, line)
        try:
            proved = count_factor_roots(shifted) == (right.size, False)
        except ValueError:
            proved = False
        if proved and (crowded or right.size >= count):
            members = roots[(roots.real <= line) & (roots.real > line - 1)]
            members = members[np.argsort(np.abs(members.imag), kind="stable")]
            found = np.append(right, members[: max(count - right.size, 0)])
            return np.delete(found, np.argsort(np.abs(found))[: factor.origin * (line < 0)]), chain
        top = max(10 * top, min(3 * shifted.fastest(), _MAX_SEEDS))
    raise ValueError("cannot prove that no root is missed; ask for fewer, or use is_stable")


def poles(sys: SystemLike | Loop, count: int = 6) -> Poles:
    """The rightmost characteristic roots, with the exact delays. None to their right is missed.

    A neutral system has infinitely many roots that approach a vertical line, which the result's
    `chain` gives. If fewer than `count` lie to its right, the chain's slowest members follow.

    Parameters
    ----------
    sys : system or Loop
        For a `Loop`, all its modes, those that cancel too.
    count : int
        How many, up to 1000; a complex pair is two. A system with no delay may have fewer.

    Examples
    --------
    >>> print(np.round(cr.poles(cr.feedback(cr.ipdt(2, 1)), 2), 6))
    [0.172816+1.673686j 0.172816-1.673686j]
    """
    count = check.whole(count, "count", 1, MAX_COUNT)
    found, chains = [np.zeros(0, dtype=complex)], []
    for factor, power in modes(sys).items():
        factor.require_condition(1e10)
        if factor.has_delay:
            unit = factor.terms[-1][0]
            terms = [(d / unit, poly / unit ** np.arange(poly.size)) for d, poly in factor.terms]
            with np.errstate(all="ignore"):
                roots, chain = _rightmost(Factor(terms, factor.origin), count)
            found += [roots / unit] * power
            chains += [] if chain is None else [chain / unit]
        else:
            found += [
                np.zeros(1) if factor == S else polynomial.multiple_roots(factor.terms[0][1])
            ] * power
    return _as_poles(_rightmost_first(np.concatenate(found))[:count], max(chains, default=None))
