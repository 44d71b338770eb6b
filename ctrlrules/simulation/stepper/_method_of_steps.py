"""The method of steps for a delay equation, with a mesh that finds itself.

Across one cell of time the delayed signals are known from the past, which leaves an ordinary
differential equation. For each cell:

1. The equation says how wide it may be, so that it holds no jump or kink that matters.
2. It solves the cell by Radau collocation, as one polynomial for each signal.
3. The cell is narrowed until their last Chebyshev coefficients are within the tolerance.

The mesh never depends on the times that are asked for. `ratio/_equation.py` and
`network/_equation.py` have the equations of the two exact forms.
"""

import math
from bisect import bisect_right
from typing import Any

import numpy as np

from ..._support import Array, Refusal
from ._equation import FIRST_FORECAST, Equation, Stride, require_within_work_limit
from ._piecewise import SAME_TIME

# A cell is stretched by up to this factor to reach a breakpoint, so that no sliver is left.
_STRETCH = 1.3
# Halving a cell divides its error by about 2**DEGREE. Above this fraction of the output one halving
# cannot reach the tolerance, and the cell is quartered.
_FAR_FROM_CONVERGED = 1e-5

# The errors of the cells add up, so no band is narrower than this many tolerances.
_NARROWEST_BAND = 50
# A response has settled once it has stayed in its band for the longest delay, and until this
# factor times the last time outside it.
_SETTLED_UNTIL = 1.3
# One that is still outside after this many of its slowest time constant is held there by rounding.
_NEVER_SETTLES = 1e12


class MethodOfSteps:
    """The solution of an equation from time 0, as far as it has been asked for."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.longest_delay = equation, equation.longest_delay
        self._edges = [0.0]
        self._values: list[Array] = []
        self._unlisted: list[Stride] = []  # most runs never need their cells one by one
        self._now, self._count, self._is_striding = 0.0, 0, True
        self._next_width: float | None = None
        self._next_forecast = min(FIRST_FORECAST, equation.most_cells)

    def _list_strides(self) -> None:
        for stride in self._unlisted:
            self._edges += stride.edges.tolist()
            self._values.extend(stride.values)
        self._unlisted.clear()

    @property
    def edges(self) -> list[float]:
        """The cells' edges, from 0 to the present."""
        self._list_strides()
        return self._edges

    @property
    def values(self) -> list[Array]:
        """The outputs at the `POINTS` nodes of each cell."""
        self._list_strides()
        return self._values

    @property
    def slow_time(self) -> float:
        return 1 / min(self.equation.corners)

    def as_arrays(self) -> tuple[Array, Array]:
        """Return `edges` and `values` as arrays."""
        edges: list[Any] = [self._edges]
        values: list[Any] = [self._values] if self._values else []
        for stride in self._unlisted:
            edges.append(stride.edges)
            values.append(stride.values)
        return np.concatenate(edges), np.concatenate(values)

    def run_to(self, end: float) -> None:
        """Advance until a cell lies past `end`, since a jump takes the next cell's value."""
        while self._now <= end * (1 + 2 * SAME_TIME):
            self.advance(end)

    def run_until_settled(self, final: Array | float, band: float) -> float:
        """Advance until the outputs have stayed within `band` of `final`, relatively.

        Return the end of the last cell that left the band.
        """
        band = max(band, _NARROWEST_BAND * self.equation.tolerance)
        last_outside = 0.0
        checked = 0  # cells
        while self.edges[checked] <= max(
            _SETTLED_UNTIL * last_outside, last_outside + self.longest_delay
        ):
            if checked == len(self.values):
                self.advance(math.inf)
            allowed = band * np.maximum(self.equation.sizes, np.abs(final))
            outside = np.nonzero(np.abs(np.array(self.values[checked:]) - final) > allowed)[0]
            if outside.size:
                last_outside = self.edges[checked + outside[-1] + 1]
                if last_outside > _NEVER_SETTLES * (self.slow_time + self.longest_delay):
                    raise Refusal(
                        "the response does not settle to rounding; rescale the system",
                        code="unresolved",
                    )
            checked = len(self.values)
        return last_outside

    def run_until_grown(self, factor: float) -> float:
        """The time by which an output has grown by `factor` while time doubled, or a long one."""
        self.run_to(2 * (self.longest_delay + 1 / max(self.equation.corners)))
        reference, end = self.equation.sizes, 20 * (self.longest_delay + self.slow_time)
        half = 0  # the cells in the first half of the time
        while self.edges[-1] < end:
            before, half = half, bisect_right(self.edges, self.edges[-1] / 2)
            for cell in self.values[before:half]:
                reference = np.maximum(reference, np.abs(cell).max(axis=0))
            if np.any(self.equation.largest > factor * reference):
                break
            self.advance(end)
        return min(self.edges[-1], end)

    def advance(self, goal: float) -> None:
        """Add a cell or a stride, on the way to the time `goal`. That does not change the mesh."""
        equation = self.equation
        if self._is_striding and (stride := equation.next_stride(goal)):
            self._unlisted.append(stride)
            self._now, self._count = stride.edges.item(-1), self._count + stride.edges.size
        else:
            if self._is_striding and self._count:
                equation.take_over(self.edges, self.values)
            self._is_striding = False
            self._add_cell()
        if self._count >= self._next_forecast:
            self._next_forecast = min(2 * self._count, equation.most_cells)
            require_within_work_limit(self.edges, self.values, goal, equation)

    def _add_cell(self) -> None:
        equation, now, wanted = self.equation, self._now, self._next_width
        if wanted is None:
            wanted = min(equation.first_width, equation.max_width)
        widest = equation.widest(now, _STRETCH * wanted)
        width = first_tried = widest if widest < _STRETCH * wanted else wanted
        while not (trial := equation.attempt(now, width)).is_good:
            width /= 2 if trial.error < _FAR_FROM_CONVERGED else 4
        equation.accept(now, width)
        self._now, self._count = now + width, self._count + 1
        self._edges.append(self._now)
        self._values.append(trial.values)
        # After a success at the first try, the next cell tries twice the width.
        grown = max(2 * width, wanted) if width == first_tried else width
        self._next_width = min(grown, equation.max_width)
