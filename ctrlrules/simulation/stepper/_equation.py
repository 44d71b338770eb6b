"""What the method of steps asks of a delay equation in either exact form, and its limit on work."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..._support import Array, Refusal
from ._piecewise import SAME_TIME

# The first cell spans this many of the shortest time constant, which its degree usually resolves.
FIRST_WIDTH = 4
# No cell is narrower than this fraction of the time, or rounding would blur its nodes.
NARROWEST = 100 * SAME_TIME
# Collocation damps a mode that it cannot resolve, which must not happen to one that grows. So a
# cell spans at most this many time constants of such a mode.
MAX_GROWTH = 8.0

MAX_CELLS = 100_000
# The first forecast is made after this many cells, and the next each time that they have doubled.
FIRST_FORECAST = 2000
# A forecast is rough, so it refuses only a run that would pass the limit this many times over.
_FORECAST_ERROR = 3
_BARELY_STABLE = "The loop may be barely stable: see its margins, or its step_response up to a time"


class CellTrial(NamedTuple):
    """The result of one attempt to solve a cell."""

    values: Array  # the outputs at its nodes, along the first axis
    is_good: bool
    error: float  # as a fraction of the signals' sizes


class Stride(NamedTuple):
    """A batch of converged cells."""

    edges: Array  # the right edge of each
    values: Array  # one row for each, at its nodes
    state: Array  # after the last
    largest: float  # the largest magnitude of the output, from time 0


class Equation(Protocol):
    """A delay equation with its state and its past.

    Values are numbers for a ratio, and matrices for a network.

    Attributes
    ----------
    tolerance : float
        The error allowed in one cell, as a fraction of `sizes`.
    largest : float or array
        The largest magnitude of each output so far.
    rough_until : float
        Cells before this time say nothing about the widths of later ones.
    """

    tolerance: float
    longest_delay: float
    max_width: float
    most_cells: int
    rough_until: float

    @property
    def first_width(self) -> float:
        """The width to try for the first cell."""

    @property
    def largest(self) -> Array | float: ...

    @property
    def sizes(self) -> Array | float:
        """The size against which each output's error is measured."""

    @property
    def corners(self) -> list[float]:
        """The frequencies at which something happens."""

    def next_stride(self, goal: float) -> Stride | None:
        """Return many cells at once, towards the time `goal`. After one None, there are none."""

    def take_over(self, edges: list[float], values: list[Array]) -> None:
        """Prepare for single cells, after these from the strides."""

    def widest(self, now: float, wanted: float) -> float:
        """The largest width that the cell from `now` may have; any above `wanted` will do."""

    def attempt(self, now: float, width: float) -> CellTrial: ...

    def accept(self, now: float, width: float) -> None:
        """Make the last attempt part of the past."""


class WorkLimitError(Refusal):
    """A simulation that would need too many cells."""

    code = "work-limit"


def require_within_work_limit(
    edges: list[float], values: list[Array], goal: float, equation: Equation
) -> None:
    """Refuse a run that has passed its limit on cells, or is forecast to.

    The last quarter of the cells is extrapolated to the time `goal`, or until the oscillation is
    negligible; after that, cells grow long and cost nothing. The rate of decay is taken from the
    last two quarters, if they span more than the longest delay.
    """
    count, now, most = len(values), edges[-1], equation.most_cells
    negligible = equation.tolerance * float(np.max(equation.largest))
    remedy = _BARELY_STABLE if math.isinf(goal) else "Shorten the horizon"
    third, fourth = count // 2, 3 * count // 4  # the first cells of those quarters
    earlier, later = (
        np.ptp(np.array(cells), axis=(0, 1)).max()
        for cells in (values[third:fourth], values[fourth:])
    )
    elapsed = edges[fourth] - edges[third]
    if now < equation.rough_until:
        goal = now
    elif 0 < later < earlier and elapsed > equation.longest_delay:
        decay_rate = math.log(earlier / later) / elapsed
        goal = min(goal, now + math.log(later / negligible) / decay_rate)
    elif math.isinf(goal):
        goal = now  # a stable response that is still rising
    expected = count + (goal - now) * (count - fourth) / (now - edges[fourth])
    if count >= most or expected > _FORECAST_ERROR * most:
        raise WorkLimitError(
            f"the simulation would pass the limit of {most} cells of work: the response "
            f"keeps oscillating or jumping for too many periods. {remedy}"
        )
