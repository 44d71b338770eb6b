"""The rightmost roots of one factor with delays, proved complete.

1. Newton's method finds roots from seeds up to some frequency.
2. A vertical line is drawn just to the left of those that are wanted.
3. The argument principle counts the roots to the right of that line. If it finds as many as
   Newton's method did, none is missing. Otherwise the seeds are taken to a higher frequency.

All of it is in the time unit that makes the longest delay 1.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._support import Array, polynomial
from ..systems import Factor, Factors, Ratio, pade_coefficients
from ._chain import DifferenceOperator
from ._grid import first_grid
from ._newton import roots_from_seeds
from ._stability import RootCount, count_factor_roots

# The roots that the longest delay makes lie about 2π apart, so each gets about seven seeds.
_FIRST_SEED, _SEED_SPACING = 0.1, 0.9
# Seeds first reach this many turns beyond the number of roots wanted.
_SPARE_TURNS = 4
# Each further attempt reaches this many times higher, up to the highest frequency.
_SEED_GROWTH, _HIGHEST_SEED = 10, 100_000
# Slow roots get seeds from this far below the lowest corner to this far above the highest.
_BELOW_CORNERS, _ABOVE_CORNERS = 10, 3
# A Padé model of this order has the slow roots closely enough for seeds.
_SEED_PADE_ORDER = 6
# A seed is moved toward the curve of roots by this many steps of a fixed-point iteration.
_BALANCING_STEPS = 3
# After a first attempt, more seeds start this far to the left for each degree.
_FAR_LEFT = 6
# Real parts this close, relatively, are equal, and the line must not pass between them.
_SAME_REAL_PART = 1e-9
# The line lies at most this far left of the last root wanted. Further out, more could be missing.
_LINE_OFFSET = 0.1
# For each attempt: how near the line may come to a chain. Nearer, the count needs more frequencies.
_CHAIN_GAPS = (1e-6, 1e-6, 1e-2, 1e-2)
# Roots within this distance to the left of that line are the chain's members.
_CHAIN_WIDTH = 1.0


def _balanced(factor: Factor, start: Array) -> list[Array]:
    """The points, moved sideways to where each delayed term balances the first.

    Fast roots lie there: Re s = log|p_k(s)/p_0(s)| / τ_k.
    """
    (_, undelayed), *delayed = factor.terms
    moved = []
    for delay, poly in delayed:
        s = start
        for _ in range(_BALANCING_STEPS):
            s = 1j * start.imag + np.log(np.abs(polyval(s, poly) / polyval(s, undelayed))) / delay
        moved.append(s)
    return moved


def _seeds(factor: Factor, top: float) -> Array:
    """Points on the axis up to the frequency `top`, and near where the roots are expected."""
    corners = factor.corners
    low, high = min(corners) / _BELOW_CORNERS, _ABOVE_CORNERS * max(corners)
    slow = first_grid(low, high, factor.term_roots, 0.0)[::2]
    even = np.arange(_FIRST_SEED, min(top, _HIGHEST_SEED), _SEED_SPACING)
    on_axis = 1j * np.concatenate([even, slow])
    pade, _ = pade_coefficients(Ratio(1.0, num=Factors([factor])), _SEED_PADE_ORDER)
    seeds = [*factor.term_roots, polynomial.roots(pade[::-1])]
    return np.concatenate([*seeds, *_balanced(factor, on_axis), on_axis, np.zeros(1)])


def _far_seeds(factor: Factor) -> Array:
    """With many lags, the slowest of the delay's roots lie far to the left, near the real axis."""
    reach = _FAR_LEFT * max(factor.degree, 1)
    return np.concatenate(_balanced(factor, 1j * np.arange(0, reach, _SEED_SPACING) - reach))


def _dividing_line(factor: Factor, roots: Array, count: int) -> float:
    """A real part between that of the first `count` roots and that of the next."""
    last = roots.real[min(count, roots.size) - 1] if roots.size else 0.0
    rounding = _SAME_REAL_PART * max(abs(last), min(factor.corners))
    further_left = roots.real[roots.real < last - rounding]
    if not further_left.size:
        return last - _LINE_OFFSET
    return last - min((last - further_left[0]) / 2, _LINE_OFFSET)


def _has_exactly(shifted: Factor, count: int) -> bool:
    """Whether this many roots lie to the right of the axis, and none on it."""
    try:
        return count_factor_roots(shifted) == RootCount(count, on_axis=False)
    except ValueError:
        return False


def _filled_from_chain(roots: Array, line: float, count: int) -> Array:
    """The roots to the right of the line, then the chain's slowest members up to `count`."""
    right = roots[roots.real > line]
    members = roots[(roots.real <= line) & (roots.real > line - _CHAIN_WIDTH)]
    members = members[np.argsort(np.abs(members.imag), kind="stable")]
    return np.append(right, members[: max(count - right.size, 0)])


def _search(factor: Factor, count: int, chain: float | None) -> Array:
    top = 2 * np.pi * (count + _SPARE_TURNS)
    count += factor.origin  # the factor is q/s**origin, but Newton's method and the count see q
    more: Array = np.zeros(0)
    for chain_gap in _CHAIN_GAPS:
        roots = roots_from_seeds(factor, np.append(_seeds(factor, top), more))
        line = _dividing_line(factor, roots, count)
        stopped_by_chain = False
        if chain is not None and line < chain + chain_gap:
            line, stopped_by_chain = chain + chain_gap, True
        found, shifted = int((roots.real > line).sum()), factor.shifted(line)
        if (found >= count or stopped_by_chain) and _has_exactly(shifted, found):
            roots = _filled_from_chain(roots, line, count)
            if line < 0:
                roots = np.delete(roots, np.argsort(np.abs(roots))[: factor.origin])
            return roots
        more = _far_seeds(factor)
        top = max(_SEED_GROWTH * top, min(_ABOVE_CORNERS * shifted.fastest(), _HIGHEST_SEED))
    raise ValueError("cannot prove that no root is missed; ask for fewer, or use is_stable")


@np.errstate(all="ignore")  # seeds that run off overflow, and are dropped
def rightmost_roots(factor: Factor, count: int) -> tuple[Array, float | None]:
    """About `count` roots, and the real part of the factor's chain if it is neutral."""
    unit = factor.terms[-1][0]
    factor = factor.in_time_unit(unit)
    operator = DifferenceOperator.of(factor)
    if operator is None:
        raise ValueError(
            "there is no rightmost root: a loop with a delay has more zeros than poles, so its "
            "roots run off to the right. Add a derivative filter"
        )
    chain = operator.abscissa()
    return _search(factor, count, chain) / unit, None if chain is None else chain / unit
