"""The slack of any diagram within its limits, estimated on fixed grids of frequencies.

The exact Ms is the highest of several peaks, and has a kink where two are equal, which is where an
optimum often lies. These estimates keep the peaks apart, and are smooth enough to differentiate.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._support import TINY, Array
from ...analysis import NyquistGrid, frequency_response
from ..optimal._limits import INSIDE, RINGING_MS, Limits, estimated_slacks, slack_of
from ..variation._delay_error import frequencies, worst_turn
from ._breaks import OpenLoop
from ._problem import OUT_OF_REACH, Key, LoopCandidate

# Above the last frequency where |L| is this large, the grid keeps only one point in so many.
_NEGLIGIBLE, _THINNED = 0.02, 10
# An undamped pole is cut off at this size.
_LARGEST_GAIN = 1e30
# The slack of a loop that is not stable. That of a stable one is above -1 for Ms.
_UNSTABLE_SLACK = -2.0


def _response(loop_gain: Any, omega: Array) -> Array:
    """Return the frequency response, indexed by frequency, output and input."""
    values = frequency_response(loop_gain, omega).frdata
    return np.where(np.isfinite(values), values, _LARGEST_GAIN).transpose(2, 0, 1)


def _grid_for(loop_gain: Any, crossovers: list[float]) -> NyquistGrid:
    """Return the grid for one break. It has no poles, since a root count decides stability."""
    omega = frequencies(loop_gain, crossovers)
    matters = np.abs(_response(loop_gain, omega)).max(axis=(1, 2)) > _NEGLIGIBLE
    places = np.arange(omega.size)
    return NyquistGrid(omega[(places <= places[matters].max(initial=0)) | (places % _THINNED == 0)])


def _at_break(
    grid: NyquistGrid, open_loop: OpenLoop, limits: Limits
) -> tuple[Array, dict[str, Array]]:
    """Return S and the slacks, which hold for any of the delays that may be added."""
    values, added = _response(open_loop.gain, grid.omega), open_loop.added
    if not open_loop.place.has_margins:
        identity = np.eye(values.shape[-1])
        sensitivity = np.linalg.inv(identity + values)
        return sensitivity, {
            name: limits[name] * grid.band_minima(1 / (np.linalg.norm(each, 2, (1, 2)) + TINY)) - 1
            for name, each in (("ms", sensitivity), ("mt", identity - sensitivity))
            if name in limits
        }
    loop_gain = values.ravel()
    if added is None:
        return 1 / (1 + loop_gain), estimated_slacks(grid, loop_gain, limits)
    delays, angle = worst_turn(loop_gain, grid.omega, added)
    worst, *ends = (loop_gain * np.exp(-1j * grid.omega * each) for each in (delays, *added))
    found = estimated_slacks(grid, worst, {k: v for k, v in limits.items() if k in ("ms", "mt")})
    others = {name: limit for name, limit in limits.items() if name not in found}
    shortest, longest = (estimated_slacks(grid, each, others) for each in ends)
    found |= {name: np.append(shortest[name], longest[name]) for name in shortest}
    if "gain_margin" in limits:
        sizes = np.abs(loop_gain[angle == 0])
        between = 1 - limits["gain_margin"] * sizes[sizes < 1].max(initial=0)
        found["gain_margin"] = np.append(found["gain_margin"], between)
    return 1 / (1 + loop_gain), found


class _Estimate(NamedTuple):
    slacks: dict[Key, Array]
    sensitivity: Array  # at every break and frequency, in one row


class Estimates:
    """The estimates on grids that suit the loops of `origin`, which must be stable."""

    def __init__(self, origin: LoopCandidate) -> None:
        assert origin.open_loops is not None
        self._grids = [_grid_for(each.gain, origin.crossovers) for each in origin.open_loops]
        self._with_responses = not origin.rings
        self._estimate = cache(self._new_estimate)
        self._reserves: dict[Key, float] = {}
        self._size = 1
        self.calibrate(origin, INSIDE)

    def calibrate(self, trial: LoopCandidate, reserve: float) -> None:
        """From now on, agree with the exact figures of this trial, and hold back `reserve`."""
        estimate, limits = self._estimate(trial), trial.problem.all_limits
        if estimate is None or trial.measured is None:
            return
        for key, slacks in estimate.slacks.items():
            self._reserves[key] = reserve
            if key[1] is not None:
                exact = slack_of(key[0], trial.measured[key], limits[key[0]])
                self._reserves[key] += slacks.min() - exact
        self._size = 1 + sum(each.size for each in estimate.slacks.values())

    def slack(self, trial: LoopCandidate) -> Array:
        """Return the slack of every constraint. The first stands for stability."""
        estimate = self._estimate(trial)
        if estimate is None:
            return np.full(self._size, _UNSTABLE_SLACK)
        slacks = [slack - self._reserves[key] for key, slack in estimate.slacks.items()]
        return np.concatenate([np.ones(1), *slacks])

    def cost(self, trial: LoopCandidate) -> float:
        """Return the exact cost; inf for a loop that would take too long to simulate."""
        estimate = self._estimate(trial)
        return math.inf if estimate is None or _rings(estimate.sensitivity) else trial.cost

    def change(self, first: LoopCandidate, second: LoopCandidate) -> float:
        """The largest difference in S; inf if a loop is not stable."""
        one, other = self._estimate(first), self._estimate(second)
        if one is None or other is None:
            return math.inf
        return float(np.abs(one.sensitivity - other.sensitivity).max(initial=0))

    def _new_estimate(self, trial: LoopCandidate) -> _Estimate | None:
        if trial.open_loops is None:
            return None
        limits, parts, slacks = trial.problem.all_limits, [np.zeros(0)], dict[Key, Array]()
        for number, (grid, open_loop) in enumerate(zip(self._grids, trial.open_loops, strict=True)):
            try:
                sensitivity, found = _at_break(grid, open_loop, limits)
            except OUT_OF_REACH:
                return None
            parts.append(sensitivity.ravel())
            slacks |= {(name, number): slack for name, slack in found.items()}
        estimate = _Estimate(slacks, np.concatenate(parts))
        if self._with_responses:
            if _rings(estimate.sensitivity) or trial.of_responses is None:
                return None
            for name, each in trial.of_responses.items():
                slacks[name, None] = np.array([slack_of(name, v, limits[name]) for v in each])
        return estimate if all(np.isfinite(each).all() for each in slacks.values()) else None


def _rings(sensitivity: Array) -> bool:
    return bool(np.abs(sensitivity).max(initial=0) > RINGING_MS)
