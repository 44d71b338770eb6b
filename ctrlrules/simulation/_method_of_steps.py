"""The method of steps for a delay equation, with a mesh that finds itself.

A system N(s)/D(s) is the equation

    p_0(s) y(t) = Σ q_j(s) u(t - σ_j) - Σ p_k(s) y(t - τ_k).

Across one cell of time its right-hand side is known from the past, which leaves an ordinary
differential equation. For each cell:

1. `_mesh.py` says how wide it may be, so that it holds no jump or kink.
2. `_cell.py` solves it by Radau collocation, as one polynomial.
3. It is narrowed until that polynomial's last Chebyshev coefficients are within the tolerance.
4. `_history.py` keeps it, merged with its neighbour if the two are smooth together. That drops
   breakpoints which have faded, and so lets later cells grow.

The mesh never depends on the times that are asked for. `_stride.py` is a short cut through the
same steps, for the step response of a loop with one delay.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._support import Array, polynomial
from ..systems import Factor, Ratio
from ._cell import OVERFLOW, STATE_ROUNDING, CellMap
from ._history import History, UnitStep
from ._mesh import SMOOTH_DELAYS, CellPlan, plan_cell
from ._piecewise import POINTS, SAME_TIME, TAIL, Piecewise
from ._stride import Stride, take_strides
from ._work_limit import FIRST_FORECAST, MAX_CELLS, require_within_work_limit

# The error allowed in one cell, relative to the largest output so far. A run has thousands.
_TOLERANCE = 2e-12
# Coefficients that magnify rounding by more than this raise that tolerance in proportion.
_HARMLESS_CONDITION = 1e3
# Responses are promised to 1e-8, and a double has 1e-16. A system may use up this much of the gap.
MAX_SIMULATED_CONDITION = 1e7
MAX_SIMULATED_ORDER = 60

# The first cell spans this many of the shortest time constant, which its degree usually resolves.
_FIRST_WIDTH = 4
# A cell is stretched by up to this factor to reach a breakpoint, so that no sliver is left.
_STRETCH = 1.3
# Halving a cell divides its error by about 2**DEGREE. Above this share of the output one halving
# cannot reach the tolerance, and the cell is quartered.
_FAR_FROM_CONVERGED = 1e-5
# No cell is narrower than this share of the time, or rounding would blur its nodes.
_NARROWEST = 100 * SAME_TIME
# Collocation damps a mode that it cannot resolve, which must not happen to one that grows. So a
# cell spans at most this many time constants of such a mode.
_MAX_GROWTH = 8.0
# When the strides end, the history is rebuilt as far back as `plan_cell` looks, and for this many
# cells before that.
_SPARE_CELLS = 2

# The errors of the cells add up, so no band is narrower than this many tolerances.
_NARROWEST_BAND = 50
# A response has settled once it has stayed in its band for the longest delay, and until this
# factor times the last time outside it.
_SETTLED_UNTIL = 1.3
# One that is still outside after this many of its slowest time constant is held there by rounding.
_NEVER_SETTLES = 1e12


def _slowest_rate(denominator: Factor, delay: float) -> float:
    """Roughly the lowest frequency at which anything happens. It only scales the states."""
    sizes = denominator.sizes.tolist()
    lowest, *higher = sizes[polynomial.lowest_power(denominator.sizes) :]
    rates = [(lowest / size) ** (1 / power) for power, size in enumerate(higher, start=1) if size]
    if delay:
        rates.append(1 / delay)
    return min(rates, default=1.0)


def _require_simulable(denominator: Factor) -> None:
    _, undelayed = denominator.terms[0]
    if undelayed.size < denominator.sizes.size:
        raise ValueError(
            "the system cannot be simulated: a loop with a delay has more zeros than poles, "
            "so each pass differentiates the signal again. Add a derivative filter"
        )
    if denominator.degree > MAX_SIMULATED_ORDER:
        raise ValueError(f"simulation is limited to order {MAX_SIMULATED_ORDER}; reduce the model")
    denominator.require_condition(MAX_SIMULATED_CONDITION)


class MethodOfSteps:
    """The response of a proper, reduced system from rest, without its outer delay.

    The input is `forcing`, from time 0, or else a unit step. With `strides`, one call of `advance`
    may add many cells.

    Attributes
    ----------
    edges : list of float
        The cells' edges, from 0 to the present.
    values : list of array
        For each cell, the output at its `POINTS` nodes.
    largest : float
        The largest magnitude of the output so far.
    """

    def __init__(
        self, ratio: Ratio, forcing: Piecewise | None = None, strides: bool = True
    ) -> None:
        num, den = ratio.expanded()
        denominator = Factor(den)
        _require_simulable(denominator)
        self.longest_delay = max(num[-1][0], den[-1][0])
        self.edges = [0.0]
        self.values: list[Array] = []
        self.largest = 0.0

        self._factors = ratio.den
        self._map = CellMap(num, den, _slowest_rate(denominator, self.longest_delay))
        condition = polynomial.condition(den[0][1], self._map.roots)
        self._tolerance = _TOLERANCE * max(1, condition / _HARMLESS_CONDITION)
        # Across a cell this short the solution is analytic to rounding, however small it is.
        fastest = denominator.fastest()
        self._safe_width = 1 / fastest if fastest else math.inf
        self._max_width = math.inf
        growing = self._map.roots[self._map.roots.real >= 0]
        if growing.size and not denominator.has_delay:
            self._max_width = _MAX_GROWTH / np.abs(growing).max()

        self._forcing = UnitStep() if forcing is None else History(forcing)
        self._history = History()
        self._state = np.zeros(self._map.order)
        self._next_width: float | None = None
        self._at_breakpoint = True
        self._next_forecast = FIRST_FORECAST
        self._strides: Iterator[Stride] | None = None
        if strides and forcing is None:
            self._strides = take_strides(self._map, self._tolerance)

    @cached_property
    def _corners(self) -> list[float]:
        corners = [corner for factor in self._factors for corner in factor.corners]
        return corners or [1 / delay for delay in self._map.forcing_delays[1:]] or [1.0]

    @property
    def slow_time(self) -> float:
        return 1 / min(self._corners)

    @property
    def fast_time(self) -> float:
        return 1 / max(self._corners)

    def output(self, delay: float) -> Piecewise:
        """The response so far, after the outer `delay`."""
        return Piecewise.delayed(np.array(self.edges), np.array(self.values), delay)

    def run_to(self, end: float) -> None:
        """Until a cell lies past `end`, since the value at a jump is that of the next cell."""
        while self.edges[-1] <= end * (1 + 2 * SAME_TIME):
            self.advance(end)

    def run_until_settled(self, final: float, band: float) -> None:
        """Until the output has stayed within `band` of `final`, relatively, for long enough."""
        band = max(band, _NARROWEST_BAND * self._tolerance)
        last_outside = 0.0  # the end of the last cell that left the band
        checked = 0  # cells
        while self.edges[checked] <= max(
            _SETTLED_UNTIL * last_outside, last_outside + self.longest_delay
        ):
            if checked == len(self.values):
                self.advance(math.inf)
            deviations = np.abs(np.array(self.values[checked:]) - final).max(axis=1)
            outside = np.flatnonzero(deviations > band * max(self.largest, abs(final)))
            if outside.size:
                last_outside = self.edges[checked + outside[-1] + 1]
                if last_outside > _NEVER_SETTLES * (self.slow_time + self.longest_delay):
                    raise ValueError("the response does not settle to rounding; rescale the system")
            checked = len(self.values)

    def has_grown(self, factor: float, reference: float) -> bool:
        """Whether the output has grown by `factor` while time doubled, beyond `reference`."""
        half = bisect_right(self.edges, self.edges[-1] / 2)
        return self.largest > factor * max(reference, np.abs(np.array(self.values[:half])).max())

    def advance(self, goal: float) -> None:
        """Add a cell or a stride. The time `goal` serves only to refuse a hopeless run early."""
        if self._strides is None:
            self._add_cell()
        elif stride := next(self._strides, None):
            self._add_stride(stride)
        else:
            self._strides = None
            self._rebuild_history()
            self._add_cell()
        if len(self.values) >= self._next_forecast:
            self._next_forecast = min(2 * len(self.values), MAX_CELLS)
            negligible = self._tolerance * self.largest
            require_within_work_limit(self.edges, self.values, goal, self.longest_delay, negligible)

    def _add_stride(self, stride: Stride) -> None:
        self.edges += stride.edges.tolist()
        self.values += list(stride.values)
        self.largest = max(self.largest, np.abs(stride.values).max())
        self._state = stride.state

    def _rebuild_history(self) -> None:
        """Strides keep none."""
        since = self.edges[-1] - SMOOTH_DELAYS * self.longest_delay
        first = max(bisect_right(self.edges, since) - _SPARE_CELLS, 0)
        self._history.edges = [self.edges[first]]
        for end, values in zip(self.edges[first + 1 :], self.values[first:], strict=True):
            self._history.append(end, values, self._tolerance * self.largest)

    def _known(self, plan: CellPlan, now: float, width: float) -> Array:
        """What `CellMap` takes: the state, and each delayed signal at the cell's nodes."""
        parts = [self._state]
        for delay, cell in zip(self._map.forcing_delays, plan.forcing_cells, strict=True):
            parts.append(self._forcing.piece(cell, now - delay, width))
        for delay, cell in zip(self._map.history_delays, plan.history_cells, strict=True):
            parts.append(self._history.piece(cell, now - delay, width))
        return np.concatenate(parts)

    def _add_cell(self) -> None:
        now = self.edges[-1]
        plan = plan_cell(now, self._map, self._forcing, self._history, self._at_breakpoint)
        wanted = self._next_width
        if wanted is None:
            wanted = min(_FIRST_WIDTH * self._safe_width, self._max_width, self.slow_time)
        width = first_tried = plan.widest if plan.widest < _STRETCH * wanted else wanted
        narrowest = max(self._safe_width, _NARROWEST * now)
        while True:
            outrun = bisect_left(plan.implicit_delays, width)  # the delays shorter than the cell
            solution = self._map(width, outrun) @ self._known(plan, now, width)
            values, state = solution[:POINTS], solution[POINTS:]
            largest = max(self.largest, np.abs(values).max())
            error = np.abs(TAIL @ values).max()
            allowed = max(self._tolerance * largest, STATE_ROUNDING * np.abs(solution).max())
            if error <= allowed or (width <= narrowest and not outrun):
                break
            width /= 2 if error < _FAR_FROM_CONVERGED * largest else 4
        if not largest < OVERFLOW:
            raise ValueError(
                f"the response is unstable and overflows at time {now:.4g}; shorten the horizon"
            )

        end = now + width
        self.edges.append(end)
        self.values.append(values)
        self._state, self.largest = state, largest
        if self._map.history_delays:
            self._history.append(end, values, allowed)
        self._at_breakpoint = width == plan.widest and plan.breakpoint <= end * (1 + SAME_TIME)
        # After a success at the first try, the next cell tries twice the width.
        grown = max(2 * width, wanted) if width == first_tried else width
        self._next_width = min(grown, self._max_width)
