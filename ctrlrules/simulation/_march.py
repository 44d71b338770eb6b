"""The method of steps, with a mesh that finds itself.

A cell ends wherever a delay brings back an edge of the history, so no cell holds a jump or a
kink. It is halved until its polynomial has converged. Edges that have become smooth are dropped
from the history, and once a whole delay is smooth a cell may be far longer than the delay.
The mesh never depends on the times that are asked for.
"""

import itertools
import math
import operator
from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._support import Array, polynomial
from ..systems._quasipolynomial import Factor
from ..systems._ratio import Ratio
from ._cell import CellMap
from ._history import History
from ._piecewise import POINTS, SAME_TIME, TAIL, Piecewise
from ._stride import strides

# The error allowed in one cell, relative to the largest output so far. A run has thousands.
TOLERANCE = 2e-12
# Before the output has risen, its error cannot be held below the rounding of the states.
_ROUNDING = 1e-15
MAX_CELLS = 100_000
MAX_SIMULATED_ORDER = 60
# Responses are promised to 1e-8, and rounding is magnified by the coefficients' condition.
_MAX_CONDITION = 1e7
_FIRST_FORECAST = 2000
# Collocation damps a mode that it cannot resolve, which must not happen to one that grows.
_MAX_GROWTH = 8.0
_OVERFLOW = 1e150
_STEP = {-1: np.zeros(POINTS), 0: np.ones(POINTS)}  # before and after it


class WorkLimitError(ValueError):
    """A simulation that would need more than `MAX_CELLS` cells."""


def _slowest(whole: Factor, delay: float) -> float:
    """Roughly the lowest frequency at which anything happens. It only scales the states."""
    low, *rest = itertools.dropwhile(operator.not_, whole.sizes.tolist())
    rates = [(low / size) ** (1 / power) for power, size in enumerate(rest, start=1) if size]
    return min([*rates, 1 / delay] if delay else rates, default=1.0)


class March:
    """The response of a proper, reduced system from rest, without its outer delay.

    The input is `forcing`, from time 0, or a unit step. With `stride`, one call of `step` may
    add many cells.
    """

    def __init__(self, ratio: Ratio, forcing: Piecewise | None = None, stride: bool = True) -> None:
        num, den = ratio.expanded()
        whole = Factor(den)
        if den[0][1].size < whole.sizes.size:
            raise ValueError(
                "the system cannot be simulated: a loop with a delay has more zeros than poles, "
                "so each pass differentiates the signal again. Add a derivative filter"
            )
        if whole.degree > MAX_SIMULATED_ORDER:
            raise ValueError(
                f"simulation is limited to order {MAX_SIMULATED_ORDER}; reduce the model"
            )
        whole.require_condition(_MAX_CONDITION)
        self._factors, self.longest_delay = ratio.den, max(num[-1][0], den[-1][0])
        self._map = CellMap(num, den, _slowest(whole, self.longest_delay))
        self._tolerance = TOLERANCE * max(1, polynomial.condition(den[0][1], self._map.roots) / 1e3)
        # Across a cell this short the solution is analytic to rounding, however small it is.
        self._safe = 1 / fastest if (fastest := whole.fastest()) else math.inf
        growing = self._map.roots[(self._map.roots.real >= 0) & (not whole.has_delay)]
        self._longest = _MAX_GROWTH / max(np.abs(growing), default=1e-300)
        self._forcing = forcing and History(forcing)
        self._history = History()
        self._state = np.zeros(self._map.order)
        self._width = 0.0  # of the next cell; none has been tried yet
        self._forecast_at = _FIRST_FORECAST
        self._at_edge = True
        self._strides: Iterator[tuple[Array, Array, Array]] | None = None
        if stride and forcing is None:
            self._strides = strides(self._map, self._tolerance, _ROUNDING, _OVERFLOW)
        self.edges = [0.0]
        self.values: list[Array] = []
        self.scale = 0.0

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

    def signal(self, delay: float) -> Piecewise:
        return Piecewise.delayed(np.array(self.edges), np.array(self.values), delay)

    def run_to(self, end: float) -> None:
        while self.edges[-1] <= end * (1 + 2 * SAME_TIME):
            self.step(end)

    def run_until_settled(self, final: float, band: float) -> None:
        """March until the output has stayed within `band`, relatively, for long enough."""
        band = max(band, 50 * self._tolerance)
        outside = 0.0  # the end of the last cell that left the band
        seen = 0
        while self.edges[seen] <= max(1.3 * outside, outside + self.longest_delay):
            if seen == len(self.values):
                self.step(math.inf)
            away = np.abs(np.array(self.values[seen:]) - final).max(axis=1)
            left = np.flatnonzero(away > band * max(self.scale, abs(final)))
            if left.size:
                outside = self.edges[seen + left[-1] + 1]
                if outside > 1e12 * (self.slow_time + self.longest_delay):
                    raise ValueError("the response does not settle to rounding; rescale the system")
            seen = len(self.values)

    def grown(self, factor: float, reference: float) -> bool:
        """Whether the output has grown by `factor` while time doubled, beyond `reference`."""
        half = bisect_right(self.edges, self.edges[-1] / 2)
        return self.scale > factor * max(reference, np.abs(np.array(self.values[:half])).max())

    def _plan(self, now: float) -> tuple[list[int], float, int]:
        """The cell that each delayed signal starts in, the room ahead, and the overlaps allowed."""
        slack = SAME_TIME * now
        cells, room = [], math.inf
        for delay in self._map.forcing_delays:
            edges = self._forcing.edges if self._forcing else [0.0]
            cell = bisect_right(edges, now - delay + slack) - 1
            cells.append(cell)
            if cell < 0 or cell + 2 < len(edges):
                room = min(room, edges[cell + 1] + delay - now)
        edges, overlaps = self._history.edges, 0
        for delay in self._map.history_delays:
            cell = bisect_right(edges, now - delay + slack) - 1
            cells.append(cell)
            if not self._at_edge and now - edges[-2] >= 2 * delay:
                overlaps += 1
            elif cell + 1 < len(edges):
                room = min(room, edges[cell + 1] + delay - now)
            else:
                raise ValueError(
                    f"the delay {delay:g} is lost in the rounding of the time {now:g}; "
                    "leave it out of the model, or shorten the horizon"
                )
        return cells, room, overlaps

    def _inputs(self, cells: list[int], now: float, width: float) -> Array:
        parts = [self._state]
        for delay, cell in zip(self._map.forcing_delays, cells, strict=False):
            if self._forcing:
                parts.append(self._forcing.piece(cell, now - delay, width))
            else:
                parts.append(_STEP[cell])
        for delay, cell in zip(self._map.history_delays, cells[len(parts) - 1 :], strict=True):
            parts.append(self._history.piece(cell, now - delay, width))
        return np.concatenate(parts)

    def step(self, goal: float) -> None:
        """Go on. `goal` serves only to refuse a hopeless run early."""
        if self._strides is None:
            self._add_cell()
        elif batch := next(self._strides, None):
            edges, values, self._state = batch
            self.edges += edges.tolist()
            self.values += list(values)
            self.scale = max(self.scale, np.abs(values).max())
        else:
            self._strides = None
            first = max(bisect_right(self.edges, self.edges[-1] - 2 * self.longest_delay) - 2, 0)
            self._history.edges = [self.edges[first]]
            for end, values in zip(self.edges[first + 1 :], self.values[first:], strict=True):
                self._history.append(end, values, self._tolerance * self.scale)
            self._add_cell()
        if len(self.values) >= self._forecast_at:
            self._forecast(goal)

    def _add_cell(self) -> None:
        now = self.edges[-1]
        cells, room, overlaps = self._plan(now)
        self._width = self._width or min(4 * self._safe, self._longest, self.slow_time)
        width, failed = (room if room < 1.3 * self._width else self._width), False
        shortest = max(self._safe, 100 * SAME_TIME * now)
        while True:
            overlapping = sum(delay < width for delay in self._map.history_delays[:overlaps])
            result = self._map(width, overlapping) @ self._inputs(cells, now, width)
            values = result[:POINTS]
            scale = max(self.scale, np.abs(values).max())
            error = np.abs(TAIL @ values).max()
            allowed = max(self._tolerance * scale, _ROUNDING * np.abs(result).max())
            if error <= allowed or (width <= shortest and not overlapping):
                break
            width, failed = width / (2 if error < 1e-5 * scale else 4), True
        if not scale < _OVERFLOW:
            raise ValueError(
                f"the response is unstable and overflows at time {now:.4g}; shorten the horizon"
            )
        self._state, self.scale = result[POINTS:], scale
        # A cell that ends at the shortest delay's own limit meets nothing that is not smooth.
        delays = self._map.history_delays
        self._at_edge = width == room and not self._only_the_present_limits(now, width, cells)
        self._width = min(width if failed else max(2 * width, self._width), self._longest)
        self.edges.append(now + width)
        self.values.append(values)
        if delays:
            self._history.append(now + width, values, allowed)

    def _only_the_present_limits(self, now: float, width: float, cells: list[int]) -> bool:
        """Whether the cell's end is the image of nothing but its own start."""
        reach = (now + width) * (1 + SAME_TIME)
        count = len(self._map.forcing_delays)
        edges = self._forcing.edges[:-1] if self._forcing else [0.0]
        for delay, cell in zip(self._map.forcing_delays, cells, strict=False):
            if cell + 1 < len(edges) and edges[cell + 1] + delay <= reach:
                return False
        edges = self._history.edges
        return not any(
            cell + 2 < len(edges) and edges[cell + 1] + delay <= reach
            for delay, cell in zip(self._map.history_delays, cells[count:], strict=True)
        )

    def _forecast(self, goal: float) -> None:
        """Refuse now a run that would reach the limit of work before it ends or dies away."""
        count, now = len(self.values), self.edges[-1]
        self._forecast_at = min(2 * count, MAX_CELLS)
        half, late = count // 2, 3 * count // 4
        before, after = (
            np.ptp(np.array(self.values[a:b])) for a, b in ((half, late), (late, count))
        )
        if 0 < after < before and self.edges[late] - self.edges[half] > self.longest_delay:
            rate = math.log(before / after) / (self.edges[late] - self.edges[half])
            goal = min(goal, now + math.log(after / (self._tolerance * self.scale)) / rate)
        elif math.isinf(goal):
            goal = now  # a stable response that is still rising
        expected = count + (goal - now) * (count - late) / (now - self.edges[late])
        if count >= MAX_CELLS or expected > 3 * MAX_CELLS:
            raise WorkLimitError(
                f"the simulation would pass the limit of {MAX_CELLS} cells of work: the response "
                "keeps oscillating or jumping for too many periods. Shorten the horizon"
            )
