"""The local search of `optimize` for a matrix: rounds of SLSQP within a trust region.

Its coordinates have no units: log kp, log ki and log(1 + td/unit), for each loop.
"""

import math

import numpy as np

from ..._support import Array, slsqp
from ._estimates import Estimates, Trial
from ._starts import Alone

# A round moves each coordinate at most this far, which is a factor of 3 on a gain. One that gains
# nothing is tried again within a third of that, down to the least radius.
_TRUST_RADIUS, _LEAST_RADIUS = 1.1, 0.1
_MOST_ROUNDS = 20
# A round that gains less than this, in the log of the cost or of Ms, is the last.
_WORTH_A_ROUND = 2e-4
# SLSQP's own tolerance, and how far the log of Ms may end beyond its limit.
_TOLERANCE, SLACK = 1e-6, 2e-5
# The search for the limit aims this far inside it.
_AIM_INSIDE = 0.005
# What an unstable loop adds to the objective.
_PENALTY = 20.0
# kp and ki stay between these multiples of the gains that suit each loop alone.
_LEAST, _MOST = np.array([[1e-5], [1e-9]]), 1e3
# The unit of td, times the loop's crossover. A td under the second share of it is as good as none.
_TD_UNIT, _NO_TD = 0.2, 0.02


class Search:
    """Among the controllers with the same count of turns as the gains `stable`."""

    def __init__(self, estimates: Estimates, alone: Alone, stable: Array) -> None:
        problem = estimates.problem
        self.estimates, self.log_limit = estimates, math.log(problem.ms)
        self._td_unit = _TD_UNIT / np.array(alone.crossovers)
        self._rows = 3 if problem.filter_ratio else 2
        self._most = _MOST * alone.gains[:2]
        lowest = np.vstack([_LEAST * alone.gains[:2], 0 * self._td_unit])
        highest = [np.minimum(self._most[0], problem.most_kp), self._most[1], _MOST * self._td_unit]
        self._lowest, self._highest = (
            self._coordinates(lowest),
            self._coordinates(np.array(highest)),
        )
        self._last = Trial(estimates, stable)
        self._turns = self._last.turns

    def _coordinates(self, gains: Array) -> Array:
        return np.log([*gains[:2], 1 + gains[2] / self._td_unit])[: self._rows].ravel()

    def _trial(self, x: Array) -> Trial:
        gains = np.zeros_like(self._last.gains)
        gains[: self._rows] = np.exp(np.clip(x, self._lowest, self._highest)).reshape(
            self._rows, -1
        )
        gains[0] = np.minimum(gains[0], self.estimates.problem.most_kp)
        gains[2] = np.maximum(gains[2] - 1, 0) * self._td_unit
        if not np.array_equal(gains, self._last.gains):
            self._last = Trial(self.estimates, gains)
        return self._last

    def _by_coordinates(self, trial: Trial, slopes: Array) -> Array:
        slopes[..., 2, :] *= trial.gains[2] + self._td_unit
        return slopes[..., : self._rows, :].reshape(*slopes.shape[:-2], -1)

    def _bounds(self, x: Array, radius: float) -> list[tuple[float, float]]:
        lowest, highest = (
            np.maximum(self._lowest, x - radius),
            np.minimum(self._highest, x + radius),
        )
        return list(zip(lowest, highest, strict=True))

    def _start(self, trial: Trial) -> Array:
        return np.clip(self._coordinates(trial.gains), self._lowest, self._highest)

    def _penalty(self, trial: Trial) -> float:
        return 0.0 if trial.turns == self._turns else _PENALTY

    def _room(self, x: Array) -> Array:
        return self.log_limit - self._trial(x).log_peaks

    def _room_slopes(self, x: Array) -> Array:
        trial = self._trial(x)
        return -self._by_coordinates(trial, trial.peak_slopes())

    def excess(self, trial: Trial) -> float:
        """The log of Ms over its limit; inf if the loop is not stable."""
        return math.inf if self._penalty(trial) else math.log(trial.ms) - self.log_limit

    def _less_excess(self, trial: Trial, radius: float) -> Trial:
        """Minimise t subject to room + t ≥ 0. The variables are x, and then t."""
        x, excess = self._start(trial), self.excess(trial)
        by_t = np.ones((self.estimates.bands.size, 1))
        found = slsqp(
            cost=lambda z: z[-1] + self._penalty(self._trial(z[:-1])),
            start=np.append(x, excess),
            bounds=[*self._bounds(x, radius), (-min(_AIM_INSIDE, excess), excess)],
            room=lambda z: self._room(z[:-1]) + z[-1],
            tolerance=_TOLERANCE,
            slopes=(
                lambda z: np.eye(z.size)[-1],
                lambda z: np.hstack([self._room_slopes(z[:-1]), by_t]),
            ),
        )
        return self._trial(found[:-1])

    def _less_cost(self, trial: Trial, radius: float) -> Trial:
        def cost(x: Array) -> float:
            moved = self._trial(x)
            return self._penalty(moved) or moved.cost - trial.cost

        def cost_slopes(x: Array) -> Array:
            return self._by_coordinates(self._trial(x), self._trial(x).cost_slopes())

        x, slopes = self._start(trial), (cost_slopes, self._room_slopes)
        return self._trial(slsqp(cost, x, self._bounds(x, radius), self._room, _TOLERANCE, slopes))

    def into_limit(self, trial: Trial) -> Trial:
        """A controller nearby that meets the limit, or else comes closest."""
        radius = _TRUST_RADIUS
        for _ in range(_MOST_ROUNDS):
            if not SLACK < self.excess(trial) < math.inf or radius < _LEAST_RADIUS:
                break
            moved = self._less_excess(trial, radius)
            gained = self.excess(trial) - self.excess(moved)
            if gained <= 0:
                radius /= 3
                continue
            trial = moved
            if gained < _WORTH_A_ROUND:
                break
        return trial

    def minimum(self, gains: Array) -> Trial:
        """The local optimum; or, if its `excess` is over `SLACK`, the closest to the limit."""
        self._last = Trial(self.estimates, gains)  # the grid may have changed
        trial, radius = self.into_limit(self._last), _TRUST_RADIUS
        for _ in range(_MOST_ROUNDS if self.excess(trial) <= SLACK else 0):
            moved = self.into_limit(self._less_cost(trial, radius))
            gained = trial.cost - moved.cost if self.excess(moved) <= SLACK else -math.inf
            if gained > 0:
                trial = moved
            if gained < -_WORTH_A_ROUND and radius >= 3 * _LEAST_RADIUS:
                radius /= 3
            elif gained < _WORTH_A_ROUND:
                break
        return trial

    def tidied(self, gains: Array) -> Array:
        """Without a td that is as good as none, if the limit allows that."""
        without = gains.copy()
        without[2, gains[2] < _NO_TD * self._td_unit] = 0
        return without if self.excess(Trial(self.estimates, without)) <= SLACK else gains

    def runaways(self, gains: Array) -> Array:
        """The loops whose gains have grown to near the end of their range."""
        return np.flatnonzero((gains[:2] > self._most / 2).any(axis=0))
