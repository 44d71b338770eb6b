"""The frequencies outside which a network follows its asymptotes.

Its corners do not tell, since feedback moves poles: a weak integrator makes a very slow one.
"""

import numpy as np

from ..._support import Refusal
from ._network_axis import NetworkAxis

# An end starts this far beyond the corners. It moves out by that factor again, at most so often.
FURTHER, MOST_MOVES = 100, 5
# A function follows a power of s if its slope, against the logarithm of ω, is this near to it.
FOLLOWS_POWER = 0.02
# Any nearer to 1, a bound is too large to say anything.
_NEARLY_ONE = 1 - 1e-9


class NotDominatedError(Refusal):
    """The delays keep a gain at high frequency that no bound on their sizes holds below 1."""

    code = "not-dominated"


def top_frequency(axis: NetworkAxis, must_dominate: bool = True) -> float:
    """From here on the part with no delay follows its asymptote, and dominates."""
    top = FURTHER * max(axis.values.network.corners.max(), abs(axis.shift))
    for _ in range(MOST_MOVES):
        omega = top * np.array([1.0, FURTHER])
        points = axis.points(omega)
        follows = np.abs(omega * points.log_slope0 - axis.degree) < FOLLOWS_POWER
        if follows.all() and not (must_dominate and points.dominance.max() > _NEARLY_ONE):
            return top
        top *= FURTHER
    raise NotDominatedError(
        "cannot vouch for the answer: the loop has high gain at infinite frequency through several "
        "delays. Add a derivative filter, so that the loop gain falls at high frequency"
    )


def _is_whole(power: complex) -> bool:
    return bool(np.isfinite(power) and abs(power - round(power.real)) < FOLLOWS_POWER / FURTHER)


def lowest_corner(axis: NetworkAxis) -> float:
    sizes = np.abs(axis.poles)
    return float(sizes[sizes > 0].min(initial=axis.values.network.corners.min()))


def order_at_origin(axis: NetworkAxis) -> tuple[int, float]:
    """The multiplicity of the determinant's root at s = 0, and a frequency below all others."""
    low = lowest_corner(axis) / FURTHER
    for _ in range(MOST_MOVES):
        low /= FURTHER
        if _is_whole(power := low * axis.points(np.array([low])).log_slope[0]):
            return round(power.real), low
    raise Refusal(
        "cannot vouch for the answer: the loop has a root so near to s = 0 that rounding hides its "
        "side. Check whether the plant's matrix of static gains is singular",
        code="unresolved",
    )


def lowest_frequency(axis: NetworkAxis) -> float:
    """Below every pole that is not at the origin."""
    if axis.is_singular_at_origin():
        return order_at_origin(axis)[1]
    slope = abs(axis.points(np.array([lowest_corner(axis) / FURTHER**4])).log_slope[0])
    return 1 / max(slope, 1 / lowest_corner(axis)) / FURTHER**2
