"""Roots of a characteristic function q by Newton's method from many seeds, with multiplicities.

The longest delay is 1 here, so that roots lie about 2π apart and the tolerances have no unit.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..._support import Array
from ._argument import RootCount

# Newton's method gains only one bit in a step at a double root, and a double has 53.
_MOST_STEPS = 80
# q changes e-fold over a distance of 1, so a step is at most that long, plus this share of |s|.
_STEP_SHARE = 0.1
# A seed has arrived when its step is no longer than this share of |s|.
_CONVERGED = 1e-14
# Points this close, relatively, are the same sharp root, or the same blurred cluster.
SAME_ROOT, _SAME_CLUSTER = 1e-9, 1e-3
# The trapezoidal rule converges geometrically on a circle, and this many points reach rounding.
_CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32)
# Real parts that differ by this share of the roots' size differ only by rounding.
_SAME_REAL_PART = 1e-14


class Arrivals(NamedTuple):
    """What is known of the points at which the seeds stopped."""

    is_root: Array
    multiplicity: Array  # 0 where rounding blurs the root, which may then be a multiple one


class Characteristic(Protocol):
    """What the search for roots needs of a characteristic function, in either exact form."""

    unit: float  # the longest delay, in the user's time unit
    slowest: float  # the lowest corner
    origin: int  # how many roots at s = 0 are not the system's
    chain: float | None  # the real part that the roots approach, if they are neutral

    def newton_step(self, s: Array) -> Array:
        """q/q'."""

    def arrivals(self, s: Array, scale: Array) -> Arrivals:
        """`scale` is the size against which a distance from each point is measured."""

    def seeds(self, count: int, top: float, line: float | None) -> Array:
        """Up to the frequency `top`. `line` is where the attempt before drew its line."""

    def fastest(self, line: float) -> float:
        """About the highest frequency of a root to the right of the line."""

    def chain_seeds(self) -> Array:
        """Near the members of the chain that come nearest to its line; none for a single delay."""

    def count_right_of(self, line: float) -> RootCount: ...


def _iterate(function: Characteristic, seeds: Array) -> Array:
    s, moving = seeds.astype(complex), np.arange(seeds.size)
    for _ in range(_MOST_STEPS):
        here = s[moving]
        step, size = function.newton_step(here), np.abs(here)
        s[moving] = here - step / np.maximum(1, np.abs(step) / (1 + _STEP_SHARE * size))
        moving = moving[np.abs(step) > _CONVERGED * size]
        if not moving.size:
            break
    return s


def _cluster(function: Characteristic, centre: complex, radius: float) -> tuple[complex, int]:
    """The mean and the number of the roots in a circle, by Delves and Lyness's integrals.

    (1/2πj) ∮ (s - centre)**k q'/q ds is the number for k = 0, and the sum of the offsets for k = 1.
    """
    offsets = radius * _CIRCLE
    shares = offsets / function.newton_step(centre + offsets)
    count = round(np.nan_to_num(np.mean(shares), posinf=0, neginf=0).real)
    return centre + np.mean(offsets * shares) / max(count, 1), count


def rightmost_first(roots: Array) -> Array:
    """Among equal real parts the slower pair comes first, and in a pair the upper root."""
    roots = roots[np.argsort(-roots.real, kind="stable")]
    sizes = np.abs(roots)
    is_lower = -np.diff(roots.real) > _SAME_REAL_PART * np.maximum(sizes[1:], sizes[:-1])
    ranks = np.append(0, np.cumsum(is_lower))[: roots.size]
    return roots[np.lexsort((-roots.imag, np.abs(roots.imag), ranks))]


def roots_from_seeds(function: Characteristic, seeds: Array) -> Array:
    """The roots that the seeds lead to and their conjugates, each as often as it counts."""
    s = _iterate(function, seeds)
    scale = np.maximum(np.abs(s), function.slowest)  # near the origin, |s| is no measure
    is_root, multiplicity = function.arrivals(s, scale)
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
