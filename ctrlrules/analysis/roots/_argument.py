"""The argument principle, for a characteristic function in either exact form.

A function that grows like s**n, and whose root chain is stable, has n/2 - Δ/π roots in the right
half-plane. Δ is the phase that it gains from ω = 0 to ∞, apart from the phase of its chain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support import Array, Refusal, wrap_angle
from ..frequency._grid import is_divisible, subdivide

_MAX_POINTS = 400_000
# A cell in which the phase cannot be followed is cut into this many.
_PIECES = 8


class RootCount(NamedTuple):
    """The roots to the right of the axis (inf for a chain), and whether any lie on it."""

    right: float
    on_axis: bool

    @property
    def stable(self) -> bool:
        return self.right == 0 and not self.on_axis


class Phases(NamedTuple):
    """A function on one grid. The masks have an entry for each cell."""

    phase: Array  # at each point, apart from whole turns
    resolved: Array  # where it turns little
    dominated: Array  # where it stays near a smooth function, however often it turns
    dominated_steps: Callable[[Array], Array]  # the phase gained in some of those cells


class PhaseChange(NamedTuple):
    gained: float
    first: float  # the phases at the ends, apart from whole turns
    last: float
    meets_root: bool


def phase_change(
    on_grid: Callable[[Array], Phases], omega: Array, most_points: int = _MAX_POINTS
) -> PhaseChange:
    """Return the phase gained over the range of `omega`, which is refined as far as needed."""
    while omega.size <= most_points:
        phase, resolved, dominated, dominated_steps = on_grid(omega)
        unclear = ~(dominated | resolved)
        wide = np.flatnonzero(unclear & is_divisible(omega))
        if wide.size:
            omega = subdivide(omega, _PIECES, wide)
            continue
        steps, fast = wrap_angle(np.diff(phase)), np.flatnonzero(dominated & ~resolved)
        steps[fast] = dominated_steps(fast)
        steps[unclear] %= 2 * np.pi  # a root on the axis is passed as if it were stable
        return PhaseChange(float(steps.sum()), phase[0], phase[-1], bool(unclear.any()))
    raise Refusal(
        f"cannot decide stability within the limit of {most_points} frequencies: several delayed "
        "paths have a high gain over very many turns. Add a filter, or lower the gain",
        code="too-many-turns",
    )


def roots_right(degree: int, gained: float) -> int:
    if not np.isfinite(gained):
        raise Refusal("the count of roots overflows; rescale the system's units", code="overflow")
    return round(degree / 2 - gained / np.pi)
