"""What the method of steps asks of a delay equation, in either exact form."""

from typing import NamedTuple, Protocol

from ..._support import Array
from ._piecewise import SAME_TIME

# The first cell spans this many of the shortest time constant, which its degree usually resolves.
FIRST_WIDTH = 4
# No cell is narrower than this share of the time, or rounding would blur its nodes.
NARROWEST = 100 * SAME_TIME
# Collocation damps a mode that it cannot resolve, which must not happen to one that grows. So a
# cell spans at most this many time constants of such a mode.
MAX_GROWTH = 8.0


class Trial(NamedTuple):
    """One try at a cell."""

    values: Array  # the outputs at its nodes, along the first axis
    is_good: bool
    error: float  # as a share of the signals' sizes


class Stride(NamedTuple):
    """A batch of converged cells."""

    edges: Array  # the right edge of each
    values: Array  # one row for each, at its nodes
    state: Array  # after the last
    largest: float  # the largest magnitude of the output, from time 0


class Equation(Protocol):
    """It keeps its state and its past. Values are numbers for a ratio, and matrices for a network.

    Attributes
    ----------
    tolerance : float
        The error allowed in one cell, as a share of `sizes`.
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
        """To try for the first cell."""

    @property
    def largest(self) -> Array | float: ...

    @property
    def sizes(self) -> Array | float:
        """What each output's error is measured against."""

    @property
    def corners(self) -> list[float]:
        """The frequencies at which something happens."""

    def next_stride(self, goal: float) -> Stride | None:
        """Many cells at once, towards the time `goal`. After the first None, there are no more."""

    def take_over(self, edges: list[float], values: list[Array]) -> None:
        """Prepare for single cells, after these from the strides."""

    def widest(self, now: float, wanted: float) -> float:
        """The largest width that the cell from `now` may have; any above `wanted` will do."""

    def attempt(self, now: float, width: float) -> Trial: ...

    def accept(self, now: float, width: float) -> None:
        """Make the last attempt part of the past."""
