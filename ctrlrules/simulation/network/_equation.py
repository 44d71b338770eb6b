"""The delay equation of a network: a state space, closed through its internal delays.

All inputs are stepped at once, each in a column of its own, on one mesh. `_breakpoints.py` and
`_history.py` say how wide a cell may be, `_cell.py` solves it, and `_error_gains.py` says
how exact each signal can be.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._support import TINY, Array, Refusal, balancing
from ...systems import Network
from ..stepper._cell import WidthCache, require_no_overflow
from ..stepper._equation import FIRST_WIDTH, MAX_CELLS, MAX_GROWTH, NARROWEST, CellTrial
from ..stepper._piecewise import FRACTIONS, POINTS, TAIL, Piecewise, interpolation
from ._breakpoints import Breakpoints
from ._cell import NetworkCell, with_small_blocks
from ._error_gains import error_gains
from ._history import NetworkHistory

# The error allowed in one cell, up to the first number of delays and from the second on. The kinks
# of many delays are too many to resolve. The error of a whole run is about five times this.
_TOLERANCES, _DELAY_COUNTS = (1e-11, 5e-10), (9, 90)
# Times are known to this fraction, which blurs a signal that changes within a very narrow cell.
_TIME_ROUNDING = 4e-16
# Solving for a stiff state leaves noise of about this fraction of it.
_STATE_NOISE = 3e-14
# An output that is a derivative loses about this factor of the accuracy.
_DIFFERENTIATED = 100
# The outputs that a run keeps hold at most this many numbers, which is 800 MB.
_MOST_NUMBERS = 100_000_000
# A cell outruns the shortest delay only where there is room for one this many times as long.
_MIN_IMPLICIT_RATIO = 4
# The kinks of the first passes through the delays need the narrowest cells.
_ROUGH_DELAYS = 6
# The derivatives of a forcing whose jumps are followed through the delays.
_FORCING_ORDERS = 4
# An unstable mode that the system does not have may magnify the errors up to this.
_MOST_SPURIOUS = 1e-7
_MAX_CACHED = 50


def _tolerance(delays: int, is_differentiated: bool) -> float:
    graded = np.interp(math.log(delays + 1), np.log(_DELAY_COUNTS), np.log(_TOLERANCES))
    return math.exp(graded) / (_DIFFERENTIATED if is_differentiated else 1)


class NetworkEquation:
    """An `Equation` from rest. Its values are by output and input, for a unit step of each.

    With a `forcing` for each input, there is one run, in which they all act. An output with an
    `excess` k is given over (s + `rate`)**k.
    """

    def __init__(self, network: Network, forcing: Sequence[Piecewise] | None = None) -> None:
        model = with_small_blocks(network.realisation())
        self._model, self._forcing, self._cell = model, forcing, NetworkCell(model)
        self._outputs = slice(model.remembered, None)
        self.rate, self.excess = model.rate, model.excess[self._outputs]
        self.corners = network.corners.tolist()
        self.longest_delay = network.longest_delay
        self.tolerance = _tolerance(model.delays.size, bool(self.excess.any()))
        self.rough_until = _ROUGH_DELAYS * self.longest_delay

        roots, inputs = self._cell.roots, network.shape[1]
        fastest, growing = np.abs(roots).max(initial=0.0), roots[roots.real > 0]
        slow_time = 1 / min(self.corners)
        self.first_width = min(FIRST_WIDTH / fastest if fastest else math.inf, slow_time)
        self.max_width = MAX_GROWTH / np.abs(growing).max() if growing.size else math.inf
        self._shortest = float(model.delays.min(initial=math.inf))
        self._fast_time = 1 / max(*self.corners, fastest)
        self._brief_time = self.longest_delay or slow_time
        self._spurious_rate = network.surplus_roots.real.max(initial=0.0)

        heights = np.eye(inputs)
        if forcing is not None:
            heights = np.array([[np.abs(each.values).max()] for each in forcing])
        self._steps = np.repeat(heights[:, None], POINTS, axis=1)
        columns = heights.shape[1]
        self.most_cells = min(MAX_CELLS, _MOST_NUMBERS // (POINTS * self.excess.size * columns))
        self._error_gains = error_gains(model, np.array([*self.corners, 1 / self._fast_time]))
        self._state = np.zeros((len(model.a), columns))
        # A derivative's impulse is brief, and must not loosen the tolerance for the whole run.
        self._lasting = self._error_gains.of_inputs @ heights
        self._largest, self._sizes = np.zeros(self._lasting.shape), self._lasting_sizes()
        self._history = NetworkHistory(model.delays, model.sources, model.remembered, columns)
        allowed = self.tolerance * self._sizes
        self._breakpoints = Breakpoints(model, self._error_gains, allowed, self.most_cells)
        self._add_input_breakpoints(heights)
        self._cache = WidthCache(_MAX_CACHED)

    def _add_input_breakpoints(self, heights: Array) -> None:
        for index, height in enumerate(heights):
            if self._forcing is None:
                self._breakpoints.add_input(0.0, index, 0, height)
                continue
            signal = self._forcing[index]
            for order in range(_FORCING_ORDERS):
                for time, jump in zip(signal.edges.tolist(), [*signal.jumps(), 0.0], strict=True):
                    self._breakpoints.add_input(time, index, order, np.abs([jump]))
                signal = signal.derivative()

    @property
    def largest(self) -> Array:
        return self._largest[self._outputs]

    @property
    def sizes(self) -> Array:
        return np.maximum(self._sizes, self._largest)[self._outputs]

    def _lasting_sizes(self) -> Array:
        """Return each signal's size, or that of the delayed signals that it is made of."""
        made_of = self._error_gains.of_delayed @ self._lasting[self._model.sources]
        return np.maximum(np.maximum(self._lasting, made_of), TINY)

    def _noise(self, state: Array) -> Array:
        """The sizes at which rounding uses up the tolerance."""
        return self._error_gains.of_states @ np.abs(state) * (_STATE_NOISE / self.tolerance)

    def next_stride(self, goal: float) -> None:
        return None

    def take_over(self, edges: list[float], values: list[Array]) -> None:
        """Do nothing, since a network takes no strides."""

    def widest(self, now: float, wanted: float) -> float:
        self._breakpoints.pass_until(now)
        least_width = _MIN_IMPLICIT_RATIO * self._shortest
        ahead = max(wanted, least_width) if wanted > self._shortest else wanted
        widest = self._breakpoints.widest(now, ahead)
        widest = min(widest, self._history.widest(now, min(widest, ahead)))
        return min(widest, self._shortest) if widest < least_width else widest

    def _inputs(self, now: float, width: float) -> Array:
        if self._forcing is None:
            return self._steps
        return np.array([each.across(now, width)[:, None] for each in self._forcing])

    def _implicit_maps(self, width: float) -> tuple[Array, Array]:
        """Return for a cell longer than a delay the map from z to w, and the inverse for z."""
        model = self._model
        x = 2 * (FRACTIONS - model.delays[:, None] / width) - 1
        reads = interpolation(x.ravel()).reshape(-1, POINTS, POINTS)
        reads[~self._history.is_inside(width)] = 0
        size = model.remembered * POINTS
        inputs = np.zeros((model.b.shape[1], POINTS, model.remembered, POINTS))
        inputs[np.arange(len(reads)), :, model.sources] = reads
        rest = np.zeros((len(model.a), size))
        response = self._cell(width, rest, inputs.reshape(-1, POINTS, size))[0]
        # Without balancing, pivots would mix the rounding of signals in unlike units.
        balanced, scales = balancing(response[: model.remembered].reshape(size, size))
        inverse = np.linalg.inv(np.eye(size) - balanced)
        return reads, scales[:, None] * inverse / scales

    def _solved(self, now: float, width: float) -> tuple[Array, Array, Array]:
        """The rows of C, the last state and the delayed signals."""
        model, count = self._model, self._model.delays.size
        inputs = np.concatenate([self._history.delayed(now, width), self._inputs(now, width)])
        values, state = self._cell(width, self._state, inputs)
        if width > self._shortest and self._history.is_inside(width).any():
            reads, inverse = self._cache.get(self._implicit_maps, width)
            known = values[: model.remembered]
            own = inverse @ known.reshape(-1, known.shape[2])
            inputs[:count] += reads @ own.reshape(known.shape)[model.sources]
            values, state = self._cell(width, self._state, inputs)
        return values, state, inputs[:count]

    def attempt(self, now: float, width: float) -> CellTrial:
        values, state, delayed = self._solved(now, width)
        peaks = np.abs(values).max(axis=1)
        weights = np.minimum(self._error_gains.of_delayed, width * self._error_gains.of_pulses)
        made_of = weights @ np.abs(delayed).max(axis=1)
        sizes = np.maximum.reduce([self._sizes, peaks, made_of, self._noise(state)])
        # Lags hide a delayed signal that is not resolved, but they still integrate its error.
        passed_on = np.sqrt(weights**2 @ np.abs(TAIL @ delayed).max(axis=1) ** 2)
        errors = np.maximum(np.abs(TAIL @ values).max(axis=1), passed_on)
        error = float((errors / sizes).max())
        self._attempted = values, state, peaks, sizes
        is_narrowest = width <= NARROWEST * max(now, self._fast_time)
        is_good = error <= self.tolerance + _TIME_ROUNDING * now / width or is_narrowest
        return CellTrial(values[self._outputs].transpose(1, 0, 2).copy(), is_good, error)

    def accept(self, now: float, width: float) -> None:
        values, self._state, peaks, sizes = self._attempted
        self._largest = np.maximum(self._largest, peaks)
        self._lasting = np.maximum(self._lasting, peaks * min(width / self._brief_time, 1))
        self._sizes = np.maximum(self._lasting_sizes(), self._noise(self._state))
        require_no_overflow(self._largest.max(), now)
        if self._spurious_rate * now > math.log(_MOST_SPURIOUS / self.tolerance):
            raise Refusal(
                f"cannot vouch for the response after time {now:.4g}: several elements of a "
                "matrix share an unstable pole, and rounding excites its copies. Give that "
                "matrix as a state space, with ss, so that the pole is there once",
                code="hidden-mode",
            )
        remembered = self._model.remembered
        allowed = self.tolerance * sizes[:remembered]
        self._history.append(now, width, values[:remembered], allowed)
