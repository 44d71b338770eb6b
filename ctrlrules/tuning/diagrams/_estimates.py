"""The room of any diagram within its limits, estimated on fixed grids of frequencies.

The exact Ms is the highest of several peaks, and has a kink where two are equal, which is where an
optimum often lies. These estimates keep the peaks apart, and are smooth enough to differentiate.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._support import TINY, Array
from ...analysis import NyquistGrid, frequency_response
from ..optimal._trials import INSIDE, RINGING_MS
from ..optimal._usage import GridUsage, usage_of
from ..variation._delay_error import frequencies, worst_turn
from ._problem import REFUSALS, Key, Trial

# Above the last frequency where |L| is this large, the grid keeps only one point in so many.
_NEGLIGIBLE, _THINNED = 0.02, 10
# An undamped pole is cut off at this size.
_LARGEST_GAIN = 1e30
# The room of a loop that is not stable. That of a stable one is above -1 for Ms.
_NO_ROOM = -2.0


def _response(loop_gain: Any, omega: Array) -> Array:
    """By frequency, output and input."""
    values = frequency_response(loop_gain, omega).frdata
    return np.where(np.isfinite(values), values, _LARGEST_GAIN).transpose(2, 0, 1)


class _Grid:
    """For one break."""

    def __init__(self, loop_gain: Any, crossovers: list[float]) -> None:
        omega = frequencies(loop_gain, crossovers)
        matters = np.abs(_response(loop_gain, omega)).max(axis=(1, 2)) > _NEGLIGIBLE
        places = np.arange(omega.size)
        last = places[matters].max(initial=0)
        self.omega = omega[(places <= last) | (places % _THINNED == 0)]
        no_tail, unused = np.zeros(self.omega.size, bool), np.zeros(0)
        self._usage = GridUsage(NyquistGrid(self.omega, no_tail, unused, unused))

    def of_matrix(self, sensitivity: Array, limits: Mapping[str, float]) -> dict[str, Array]:
        closed = {"ms": sensitivity, "mt": np.eye(sensitivity.shape[-1]) - sensitivity}
        return {
            name: self._usage.of_peak(1 / (np.linalg.norm(each, 2, (1, 2)) + TINY), limits[name])
            for name, each in closed.items()
            if name in limits
        }

    def of_one(
        self, loop_gain: Array, added: tuple[float, float] | None, limits: Mapping[str, float]
    ) -> dict[str, Array]:
        if added is None:
            return self._usage.usages(loop_gain, limits)
        delays, is_negative = worst_turn(loop_gain, self.omega, added)
        worst, *ends = (loop_gain * np.exp(-1j * self.omega * each) for each in (delays, *added))
        found = self._usage.usages(worst, {k: v for k, v in limits.items() if k in ("ms", "mt")})
        others = {name: limit for name, limit in limits.items() if name not in found}
        shortest, longest = (self._usage.usages(each, others) for each in ends)
        found |= {name: np.append(shortest[name], longest[name]) for name in shortest}
        if "gain_margin" in limits:
            sizes = np.abs(loop_gain[is_negative])
            between = limits["gain_margin"] * sizes[sizes < 1].max(initial=0)
            found["gain_margin"] = np.append(found["gain_margin"], between)
        return found


class _Estimate(NamedTuple):
    usages: dict[Key, Array]
    sensitivity: Array  # at every break and frequency, in one row


class Estimates:
    """On grids that suit the loops of `origin`, whose exact `measured` must be known."""

    def __init__(self, origin: Trial) -> None:
        assert origin.loop_gains is not None
        self._grids = [_Grid(gain, origin.crossovers) for gain in origin.loop_gains]
        self._with_responses = not origin.rings
        self._found: dict[Trial, _Estimate | None] = {}
        self._reserves: dict[Key, float] = {}
        self._size = 1
        self.calibrate(origin, INSIDE)

    def calibrate(self, trial: Trial, reserve: float) -> None:
        """From now on, agree with the exact figures of this trial, and hold back `reserve`."""
        estimate, limits = self._estimate(trial), trial.problem.all_limits
        if estimate is None or trial.measured is None:
            return
        for key, usages in estimate.usages.items():
            error = 0.0
            if key[1] is not None:
                error = usage_of(key[0], trial.measured[key], limits[key[0]]) - usages.max()
            self._reserves[key] = error + reserve
        self._size = 1 + sum(each.size for each in estimate.usages.values())

    def room(self, trial: Trial) -> Array:
        """SLSQP's constraints. None is negative within the limits, and the first is stability."""
        estimate = self._estimate(trial)
        if estimate is None:
            return np.full(self._size, _NO_ROOM)
        rooms = [1 - usage - self._reserves[key] for key, usage in estimate.usages.items()]
        return np.concatenate([np.ones(1), *rooms])

    def cost(self, trial: Trial) -> float:
        """inf for a loop that would take too long to simulate."""
        estimate = self._estimate(trial)
        return math.inf if estimate is None or _rings(estimate.sensitivity) else trial.cost

    def change(self, first: Trial, second: Trial) -> float:
        """The largest difference in S; inf if a loop is not stable."""
        one, other = self._estimate(first), self._estimate(second)
        if one is None or other is None:
            return math.inf
        return float(np.abs(one.sensitivity - other.sensitivity).max(initial=0))

    def _estimate(self, trial: Trial) -> _Estimate | None:
        if trial not in self._found:
            try:
                self._found[trial] = self._new_estimate(trial)
            except REFUSALS:
                self._found[trial] = None
        return self._found[trial]

    def _new_estimate(self, trial: Trial) -> _Estimate | None:
        if trial.loop_gains is None:
            return None
        limits = trial.problem.all_limits
        parts: list[Array] = [np.zeros(0)]
        usages: dict[Key, Array] = {}
        for number, (grid, gain) in enumerate(zip(self._grids, trial.loop_gains, strict=True)):
            values = _response(gain, grid.omega)
            if trial.problem.breaks[number][1].has_margins:
                parts.append(1 / (1 + values.ravel()))
                found = grid.of_one(values.ravel(), trial.added_delays[number], limits)
            else:
                sensitivity = np.linalg.inv(np.eye(values.shape[-1]) + values)
                parts.append(sensitivity.ravel())
                found = grid.of_matrix(sensitivity, limits)
            usages |= {(name, number): usage for name, usage in found.items()}
        estimate = _Estimate(usages, np.concatenate(parts))
        if self._with_responses:
            if _rings(estimate.sensitivity) or trial.of_responses is None:
                return None
            for name, each in trial.of_responses.items():
                usages[name, None] = np.array([usage_of(name, v, limits[name]) for v in each])
        return estimate if all(np.isfinite(each).all() for each in usages.values()) else None


def _rings(sensitivity: Array) -> bool:
    return bool(np.abs(sensitivity).max(initial=0) > RINGING_MS)
