"""The margins of the designs that a rule tries out, while it solves for a given margin.

Most trials are far from that aim, and an estimate on a fixed grid tells on which side they lie. The
exact margins are taken where the grid cannot tell, and at every answer.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._support import Array, Refusal
from ..analysis import (
    RESOLVED_LAG,
    LogResponse,
    Margins,
    OpenLoopPoles,
    PlantOnGrid,
    TooManyTurnsError,
    controller_sign,
    count_roots,
    margins,
)
from ..loops import PID, Loop, pid_response
from ..systems import Ratio, SystemLike, exact

# Each sweep that runs out of frequencies takes seconds. After a few, the plant is the cause.
_MOST_REFUSALS = 4
# The grid is this many times finer than the exact sweep's first, and reaches this far below and
# above the plant's corners.
_DENSITY, _BELOW, _ABOVE = 6, 1e6, 1e3
# With an echo but no dead time, a good loop's gain can stay large for many turns. The grid then
# follows the echo up to this phase lag, in steps of so many radians.
_FOLLOWED_ECHO, _ECHO_STEP = 400.0, 0.1
# It holds the whole loop if |L| starts above the first of these, and ends below the second.
_STARTS_ABOVE, _ENDS_BELOW = 30.0, 0.9
# Where a delay outruns the grid, L is only roughly known. It must stay under this share of the
# size at which it would set a margin.
_TAIL_SHARE = 0.9
# At this many times a loop's crossover, its gain must have fallen.
_FAR_BEYOND = 3.0
# A curve that comes closer than this to -1 can come much closer between the grid's points.
_NEAR_THE_EDGE = 0.15
# An estimate of 1/Ms or of 1/gain margin that is this far from its aim lies on the right side.
_CLEARLY = 0.01
# An estimate's zero is found to this share of its bracket, and its slope over this share.
_ESTIMATE_WIDTH, _SLOPE_WIDTH = 1e-7, 1e-4
# From there, the secant method needs two or three exact values.
_SECANT_STEPS = 6


class _GridLoop(NamedTuple):
    gain: Array
    stable: bool
    unresolved_gain: float  # the largest |L| at which the grid does not know the phase


def _plant_on_grid(plant: Ratio) -> PlantOnGrid:
    curve, resolved_lag = LogResponse(plant), RESOLVED_LAG - 1
    (low, high), delay = curve.corners(), curve.longest_delay
    omega = PlantOnGrid.of_model(plant, low / _BELOW, high * _ABOVE, _DENSITY).omega
    if delay and not plant.delay:
        resolved_lag = _FOLLOWED_ECHO
        omega = np.union1d(omega, np.arange(RESOLVED_LAG, resolved_lag, _ECHO_STEP) / delay)
    return PlantOnGrid(omega, np.exp(curve(omega)[0]), OpenLoopPoles.of(plant), delay, resolved_lag)


class TrialLoops:
    """The margins of trial PIDs on one reduced plant. An estimate in doubt is None."""

    def __init__(self, plant: Ratio) -> None:
        self._plant, self._refusals = plant, list[TooManyTurnsError]()
        self._sign = controller_sign(plant)

    def stable_margins(self, gain: SystemLike | Loop, doubtful: bool = False) -> Margins | None:
        """Return the exact margins; None unless the loop is known to be stable.

        If that is `doubtful`, the roots are counted first, which is much quicker than a sweep.
        """
        if len(self._refusals) >= _MOST_REFUSALS:
            raise self._refusals[-1]
        try:
            if doubtful and not count_roots(exact(gain).reduced().plus_one().num).stable:
                return None
            found = margins(gain)
        except Refusal as error:
            if isinstance(error, TooManyTurnsError):
                self._refusals.append(error)
            return None
        return found if found.stable else None

    @cached_property
    def _grid(self) -> PlantOnGrid | None:
        """The plant on a grid; None with a delay in the denominator, whose peaks it would miss."""
        has_peaks = any(each.has_delay for each in self._plant.den)
        return None if has_peaks else _plant_on_grid(self._plant)

    def _whole_loop(self, grid: PlantOnGrid, pid: PID) -> _GridLoop | None:
        """Return the loop on the grid, if that holds all of it that matters."""
        gain = grid.loop_gain(pid_response(pid, 1j * grid.omega))
        unresolved_gain = max(float(grid.tail_gain(gain)), abs(gain[-1]))
        has_right_sign = self._sign * (pid.ki or pid.kp) > 0
        if not (has_right_sign and abs(gain[0]) > _STARTS_ABOVE and unresolved_gain < _ENDS_BELOW):
            return None
        return _GridLoop(gain, bool(grid.is_stable(1 + gain, bool(pid.ki))), unresolved_gain)

    def inverse_ms(self, pid: PID) -> float | None:
        """Return an estimate of 1/Ms, which is 0 for an unstable loop."""
        if not (self._grid and (loop := self._whole_loop(self._grid, pid))):
            return None
        distance = float(self._grid.band_minima(np.abs(1 + loop.gain)).min())
        if distance < _NEAR_THE_EDGE:
            return None
        if not loop.stable:
            return 0.0
        return distance if loop.unresolved_gain < _TAIL_SHARE * (1 - distance) else None

    def inverse_gain_margin(self, pid: PID, aim: float) -> float | None:
        """Return an estimate, which is 1 for an unstable loop. Below `aim`, it may be rough."""
        if not (self._grid and (loop := self._whole_loop(self._grid, pid))):
            return None
        if not loop.stable:
            return 1.0
        size = float(self._grid.inverse_gain_margins(loop.gain).max())
        return size if loop.unresolved_gain < _TAIL_SHARE * max(size, aim) else None

    def largest_phase_margin(self, pid: PID, crossover: float) -> float:
        """Return an upper bound in degrees, from the gain crossovers that the grid follows.

        It is 0 if |L| is still above 1 far beyond the intended `crossover`, after many turns of a
        delay. Only a perfect model could leave such a loop any phase.
        """
        if (grid := self._grid) is None:
            return math.inf
        loop = grid.loop_gain(pid_response(pid, 1j * grid.omega))
        if (np.abs(loop[grid.tail & (grid.omega > _FAR_BEYOND * crossover)]) > 1).any():
            return 0.0
        found, _, crossing = grid.gain_crossovers(loop)
        angles = np.angle(-crossing[found & ~grid.tail[1:]], deg=True)
        return float(np.abs(angles).min(initial=math.inf))


class MarginResidual:
    """The distance of a margin from its aim, as a function of one number with the right sign.

    An `exact` residual of at most `close_enough` ends the search for a zero.
    """

    def __init__(
        self,
        estimate: Callable[[float], float | None],
        exact: Callable[[float], float],
        close_enough: float,
    ) -> None:
        self._estimate, self._exact = cache(estimate), cache(exact)
        self._close_enough = close_enough

    def __call__(self, x: float) -> float:
        estimate = self._estimate(x)
        return estimate if estimate is not None and abs(estimate) > _CLEARLY else self._exact(x)

    def _roughly(self, x: float) -> float:
        estimate = self._estimate(x)
        return self._exact(x) if estimate is None else estimate

    def _secant_zero(self, x: float, a: float, b: float) -> float | None:
        """Return a zero by the secant method from the estimate's slope; None if that fails."""
        step = _SLOPE_WIDTH * (b - a)
        residual, slope = self._exact(x), (self._roughly(x + step) - self._roughly(x)) / step
        for _ in range(_SECANT_STEPS):
            if abs(residual) <= self._close_enough:
                return x
            if not (slope and a <= (moved := x - residual / slope) <= b and moved != x):
                break
            there = self._exact(moved)
            x, residual, slope = moved, there, (there - residual) / (moved - x)
        return None

    def zero_between(self, a: float, b: float, width: float) -> float | None:
        """Return a zero to within `width`, for a < b with opposite signs; None for a jump."""
        if self._roughly(a) * self._roughly(b) < 0:
            x = optimize.brentq(self._roughly, a, b, xtol=_ESTIMATE_WIDTH * (b - a), disp=False)
            if abs(self._roughly(x)) > _CLEARLY:
                return None
            if x + _SLOPE_WIDTH * (b - a) < b and (root := self._secant_zero(x, a, b)) is not None:
                return root
        root = optimize.brentq(self, a, b, xtol=width, disp=False)
        return None if abs(self(root)) > _CLEARLY else root
