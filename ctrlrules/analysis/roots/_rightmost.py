"""The rightmost roots of a characteristic function with delays, proved complete.

1. Newton's method finds roots from seeds up to some frequency.
2. A vertical line is drawn just to the left of those that are wanted.
3. The argument principle counts the roots to the right of that line. If it finds as many as
   Newton's method did, none is missing. Otherwise the seeds are taken to a higher frequency.

All of it is in the time unit that makes the longest delay 1.
"""

import numpy as np

from ..._support import NO_ANSWER, Array, Refusal
from ._argument import RootCount
from ._newton import Characteristic, roots_from_seeds

# Seeds first reach this many turns beyond the number of roots wanted.
_SPARE_TURNS = 4
# Each further attempt reaches this many times higher.
_SEED_GROWTH = 10
# Real parts this close, relatively, are equal, and the line must not pass between them.
_SAME_REAL_PART = 1e-9
# The line lies at most this far left of the last root wanted. Further out, more could be missing.
# It is no round number, so that the line passes through no pole of a block.
_LINE_OFFSET = 0.0973
# For each attempt: how near the line may come to a chain. Nearer, the count needs more frequencies.
_CHAIN_GAPS = (1e-6, 1e-6, 1e-2, 1e-2)
# Roots within this distance to the left of that line are the chain's members.
_CHAIN_WIDTH = 1.0
# A root below this share of the lowest corner is one at the origin, which may be multiple.
_AT_ORIGIN = 1e-3


def _dividing_line(slowest: float, roots: Array, count: int) -> float:
    """A real part between that of the first `count` roots and that of the next."""
    last = roots.real[min(count, roots.size) - 1] if roots.size else 0.0
    rounding = _SAME_REAL_PART * max(abs(last), slowest)
    further_left = roots.real[roots.real < last - rounding]
    if not further_left.size:
        return last - _LINE_OFFSET
    return last - min((last - further_left[0]) / 2, _LINE_OFFSET)


def _has_exactly(function: Characteristic, line: float, count: int) -> bool:
    """Whether this many roots lie to the right of the line, and none on it."""
    try:
        return function.count_right_of(line) == RootCount(count, on_axis=False)
    except NO_ANSWER:
        return False


def _filled_from_chain(function: Characteristic, roots: Array, line: float, count: int) -> Array:
    """The roots to the right of the line, then members of the chain up to `count`.

    With one delay they are its slowest. With several, those can lie far to the left of the line.
    """
    right = roots[roots.real > line]
    if right.size >= count:
        return right
    if (seeds := function.chain_seeds()).size:
        roots = roots_from_seeds(function, np.append(seeds, roots[roots.imag >= 0]))
        members = roots[roots.real <= line]
    else:
        members = roots[(roots.real <= line) & (roots.real > line - _CHAIN_WIDTH)]
        members = members[np.argsort(np.abs(members.imag), kind="stable")]
    return np.append(right, members[: count - right.size])


@np.errstate(all="ignore")  # seeds that run off overflow, and are dropped
def rightmost_roots(function: Characteristic, count: int) -> Array:
    """About `count` roots, in the user's time unit."""
    top, chain = 2 * np.pi * (count + _SPARE_TURNS), function.chain
    count += function.origin
    line, roots = None, np.zeros(0, dtype=complex)
    for chain_gap in _CHAIN_GAPS:
        seeds = np.append(function.seeds(count, top, line), roots[roots.imag >= 0])
        roots = roots_from_seeds(function, seeds)
        line = _dividing_line(function.slowest, roots, count)
        stopped_by_chain = False
        if chain is not None and line < chain + chain_gap:
            line, stopped_by_chain = chain + chain_gap, True
        found = int((roots.real > line).sum())
        if (found >= count or stopped_by_chain) and _has_exactly(function, line, found):
            roots = _filled_from_chain(function, roots, line, count)
            nearest = np.argsort(np.abs(roots))[: function.origin]
            if line >= 0:  # those at the origin are then here only as members of a chain
                nearest = nearest[np.abs(roots[nearest]) < _AT_ORIGIN * function.slowest]
            roots = np.delete(roots, nearest)
            return roots / function.unit
        top = max(_SEED_GROWTH * top, function.fastest(line))
    raise Refusal(
        "cannot prove that no root is missed; ask for fewer, or use is_stable", code="unresolved"
    )
