"""The rightmost roots of a characteristic function with delays, proved complete.

1. Newton's method finds roots from seeds up to some frequency.
2. A vertical line is drawn just to the left of those that are wanted.
3. The argument principle counts the roots to the right of that line. If it finds as many as
   Newton's method did, none is missing. Otherwise the seeds are taken to a higher frequency.

The longest delay is 1 here, so that roots lie about 2π apart and the tolerances have no unit.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..._support import NO_ANSWER, Array, Refusal
from ._argument import RootCount

# Newton's method gains only one bit in a step at a double root, and a double has 53.
_MAX_STEPS = 80
# q changes e-fold over a distance of 1, so a step is at most that long, plus this fraction of |s|.
_STEP_FRACTION = 0.1
# A seed has arrived when its step is no longer than this fraction of |s|.
_CONVERGED = 1e-14
# Points this close, relatively, are the same sharp root, or the same blurred cluster.
SAME_ROOT, _SAME_CLUSTER = 1e-9, 1e-3
# The trapezoidal rule converges geometrically on a circle, and this many points reach rounding.
_CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32)
# Real parts that differ by this fraction of the roots' size differ only by rounding.
_SORTING_TIE = 1e-14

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
# A root below this fraction of the lowest corner is one at the origin, which may be multiple.
_AT_ORIGIN = 1e-3


class NewtonEndpoints(NamedTuple):
    """The classification of the points at which Newton's method stopped."""

    is_root: Array
    multiplicity: Array  # 0 where rounding blurs the root, which may then be a multiple one


class Characteristic(Protocol):
    """A characteristic function q in either exact form, as the search for its roots needs it."""

    unit: float  # the longest delay, in the user's time unit
    slowest: float  # the lowest corner
    origin: int  # how many roots at s = 0 are not the system's
    chain: float | None  # the real part that the roots approach, if they are neutral

    def newton_step(self, s: Array) -> Array:
        """Return q/q'."""

    def classify(self, s: Array, scale: Array) -> NewtonEndpoints:
        """Return which points are roots. A distance from each is measured against `scale`."""

    def seeds(self, count: int, top: float, line: float | None) -> Array:
        """Return starting points up to the frequency `top`. `line` is the last attempt's."""

    def fastest(self, line: float) -> float:
        """Return about the highest frequency of a root to the right of the line."""

    def chain_seeds(self) -> Array:
        """Return points near the chain's roots that are nearest its line; none for one delay."""

    def count_right_of(self, line: float) -> RootCount: ...


def _iterate(function: Characteristic, seeds: Array) -> Array:
    s, moving = seeds.astype(complex), np.arange(seeds.size)
    for _ in range(_MAX_STEPS):
        here = s[moving]
        step, size = function.newton_step(here), np.abs(here)
        s[moving] = here - step / np.maximum(1, np.abs(step) / (1 + _STEP_FRACTION * size))
        moving = moving[np.abs(step) > _CONVERGED * size]
        if not moving.size:
            break
    return s


def _cluster(function: Characteristic, centre: complex, radius: float) -> tuple[complex, int]:
    """The mean and the number of the roots in a circle, by Delves and Lyness's integrals.

    (1/2πj) ∮ (s - centre)**k q'/q ds is the number for k = 0, and the sum of the offsets for k = 1.
    """
    offsets = radius * _CIRCLE
    integrand = offsets / function.newton_step(centre + offsets)
    count = round(np.nan_to_num(np.mean(integrand), posinf=0, neginf=0).real)
    return centre + np.mean(offsets * integrand) / max(count, 1), count


def rightmost_first(roots: Array) -> Array:
    """Return the roots by falling real part, then by rising frequency, the upper one first."""
    roots = roots[np.argsort(-roots.real, kind="stable")]
    sizes = np.abs(roots)
    is_lower = -np.diff(roots.real) > _SORTING_TIE * np.maximum(sizes[1:], sizes[:-1])
    ranks = np.append(0, np.cumsum(is_lower))[: roots.size]
    return roots[np.lexsort((-roots.imag, np.abs(roots.imag), ranks))]


def roots_from_seeds(function: Characteristic, seeds: Array) -> Array:
    """The roots that the seeds lead to and their conjugates, each as often as it counts."""
    s = _iterate(function, seeds)
    scale = np.maximum(np.abs(s), function.slowest)  # near the origin, |s| is no measure
    is_root, multiplicity = function.classify(s, scale)
    # A seed that arrived in the last steps is still this far off, so the best of them goes first.
    off = np.abs(function.newton_step(s))
    converged = np.flatnonzero(is_root)
    converged = converged[np.argsort(off[converged], kind="stable")]
    blurred = multiplicity == 0
    # Clusters come first, so that each takes in the seeds that stopped near it.
    waiting = np.concatenate([converged[blurred[converged]], converged[~blurred[converged]]])
    if function.origin:  # q's known root at the origin may be multiple
        blurred |= np.abs(s) < SAME_ROOT * scale
    s = s.real + 1j * np.abs(s.imag)

    roots: list[complex] = []
    while waiting.size:
        first, waiting = waiting[0], waiting[1:]
        if blurred[first]:
            radius = _SAME_CLUSTER * scale[first]
            root, count = _cluster(function, s[first], radius)
        else:
            radius = SAME_ROOT * scale[first]
            root, count = s[first], multiplicity[first]
        for _ in range(count):
            roots += [complex(root.real)] if abs(root.imag) < radius else [root, root.conjugate()]
        if count:
            waiting = waiting[np.abs(s[waiting] - root) > radius + 2 * off[waiting]]
    return rightmost_first(np.array(roots, dtype=complex))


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
    """Return about `count` of the rightmost roots, in the user's time unit."""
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
